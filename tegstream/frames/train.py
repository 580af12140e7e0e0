"""A model for each meter of a table."""

import warnings
from dataclasses import replace
from datetime import datetime
from typing import Any

from tegstream.common.errors import DataError, TrainingWarning
from tegstream.core.metrics.registry import MetricChoice
from tegstream.core.settings import DEFAULTS, EpochSize, Settings
from tegstream.frames.history import FrameHistory
from tegstream.models.fleet import Fleet
from tegstream.models.training import Trainer, is_kind_unsaid
from tegstream.series.from_values import as_origin
from tegstream.series.names import Names, split_name
from tegstream.series.registers import IS_REGISTER, fleet_kind, kind_of
from tegstream.series.shaping import shaping_from
from tegstream.series.units import is_rate


def train_fleet(
    readings: Any,
    *,
    meter: str = "meter",
    time: str = "time",
    value: str = "value",
    metric: MetricChoice = DEFAULTS.metric,
    n_bins: int = DEFAULTS.n_bins,
    epoch_size: EpochSize = None,
    alpha: float = DEFAULTS.alpha,
    method: str = DEFAULTS.method,
    min_coverage: float = DEFAULTS.min_coverage,
    origin: datetime | str | None = None,
    **shaping: Any,
) -> Fleet:
    """Learn a model for each meter, as `tegstream train` does.

    Meters that cannot be trained are left out, each with a `TrainingWarning`.

    Args:
        readings: A long DataFrame, such as `tegstream.read` gives; a wide one with a
            DatetimeIndex and a column for each meter; or a mapping of name to Series.
            A long one may have a column `channel`.
        meter, time, value: The columns of a long DataFrame.
        metric, n_bins, epoch_size, alpha, method, min_coverage, origin: As for `train`.
        shaping: `tz`, `valid_range`, `cumulative`, `interval`, `aggregate` or `keep`, as the
            commands take them. The fleet remembers them.
    """
    settings = Settings.checked(metric, n_bins, epoch_size, alpha, method, min_coverage)
    history = FrameHistory(readings, Names(), shaping_from(shaping), meter, time, value)
    found = recognise_registers(history)
    trainer = Trainer(settings, history.shaping, history.memory, history.drops, as_origin(origin))
    fleet = trainer.train_all(history.meters())
    if not fleet:
        raise DataError(f"No meter could be trained. {next(trainer.refusals(), 'There are none.')}")
    found += [*history.drops.sentences(), *trainer.refusals(), *trainer.warnings()]
    for doubt in filter(None, [*found, trainer.drift_warning()]):
        warnings.warn(doubt, TrainingWarning, stacklevel=2)
    return fleet


def recognise_registers(history: FrameHistory) -> list[str]:
    """Have running totals differenced, unless the caller has said. Returns what to tell them."""
    if not is_kind_unsaid(history.shaping, history.memory):
        return []
    kind = fleet_kind(
        kind_of(block) for name, block in history.meters() if not is_rate(split_name(name)[1])
    )
    if kind == "unclear":
        raise DataError(
            "The values mostly rise, so they may be a register's running total. Say which they "
            "are: cumulative=True differences them, and cumulative=False takes them as they stand."
        )
    if kind != "register":
        return []
    history.shaping = replace(history.shaping, cumulative=True)
    history.memory["options"]["cumulative"] = True
    return [f"{IS_REGISTER}, so they are differenced. cumulative=False takes them as they stand."]
