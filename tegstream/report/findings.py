"""Gathers what the page shows: every meter's verdicts, then a closer look at the first few."""

from dataclasses import dataclass

from tegstream.common.errors import DataError
from tegstream.common.notices import BAD_ROWS
from tegstream.common.text import counted
from tegstream.engine.monitor import Monitor
from tegstream.engine.settings import Settings
from tegstream.engine.trace import Trace, trace_meter
from tegstream.engine.training import slot_history
from tegstream.engine.verdict import Verdict
from tegstream.formats.history import History
from tegstream.report.days import check_comparable
from tegstream.report.ranking import Standing, rank
from tegstream.report.words import epoch_noun, unit_label
from tegstream.series.names import meter_title
from tegstream.series.readings import Drops
from tegstream.series.slotted import Slotted


@dataclass(frozen=True)
class Findings:
    settings: Settings
    meters: list[Standing]  # in rank order
    traces: dict[str | None, Trace]  # of the meters shown in detail
    usual: dict[str | None, Slotted]
    unknown: list[str | None]  # meters with no model
    short_trained: int  # meters whose history was too short for alpha
    losses: list[str]
    noun: str
    unit: str


def gather(monitor: Monitor, history: History, top: int, usual: History | None = None) -> Findings:
    """Replay the history, with detail for the `top` meters. A lone meter always has it."""
    settings, known = monitor.fleet.settings, monitor.roster.meters
    verdicts: dict[str | None, list[Verdict]] = {meter.name: [] for meter in known}
    for verdict in monitor.replay(history.blocks()):
        verdicts[verdict.meter].append(verdict)
    monitor.drops.update(history.drops)
    meters = rank(verdicts)
    models = [meter.model for meter in known]

    # Which meters lead is known only now. Replaying them again spares keeping everyone's readings.
    wanted = {meter.name for meter in meters[: top if len(meters) > 1 else 1]}
    traces = {
        name: trace_meter(monitor, name, block)
        for name, block in history.meters()
        if name in wanted
    }
    bad_rows = monitor.notices.totals[BAD_ROWS]
    return Findings(
        settings,
        meters,
        traces,
        _usual_readings(usual, traces, monitor) if usual else {},
        [name for name in history.names.names if name not in verdicts],
        sum(len(model.baseline) * settings.alpha < 100 for model in models if model),
        [f"Skipped {counted(bad_rows, 'bad row')}."] * bool(bad_rows) + monitor.drops.sentences(),
        epoch_noun(models),
        unit_label(history.memory.get("options", {}).get("value")),
    )


def _usual_readings(
    usual: History, traces: dict[str | None, Trace], monitor: Monitor
) -> dict[str | None, Slotted]:
    found = {}
    lone = len(usual.names.names) == len(monitor.roster.meters) == 1
    for own_name, block in usual.meters():
        name = monitor.roster.meters[0].name if lone and None in (own_name, *traces) else own_name
        if name in traces:
            try:
                found[name] = slot_history(
                    usual.shaped(block), monitor.fleet.settings, Drops(), None, usual.options.tz
                )
            except DataError as error:
                raise DataError(f"{meter_title(name)}, in --usual: {error}") from None
            check_comparable(found[name], traces[name].readings)
    for name in traces:
        if name not in found:
            message = (
                f"{meter_title(name)} is not in --usual, so its usual day comes from the feed."
            )
            monitor.notices.warn("meters not in --usual", message)
    return found
