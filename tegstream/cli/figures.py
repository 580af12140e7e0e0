"""Prints the results of `tegstream evaluate`, as tables for people or records for programs."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from tegstream.cases.case import Case
from tegstream.cli.output import print_records, print_table
from tegstream.common.text import counted
from tegstream.core.settings import DEFAULTS
from tegstream.study.delays import Delays
from tegstream.study.evaluation import Evaluation, Measure, Result
from tegstream.study.labels import Score
from tegstream.study.rates import Rate, overall_row
from tegstream.study.runs import RAMP

_NO_RATE = Rate(None, None, None, 0)
_NO_DELAYS = Delays(_NO_RATE, _NO_RATE, None)
_ALARM_FIELDS = "alarm_runs_a_year", "within_an_epoch", "alarm_delay_days"
_FIELDS: dict[Measure, tuple[str, ...]] = {
    "cases": ("cases_a_year", "open_at_end", "case_delay_days"),
    "alarms": _ALARM_FIELDS,
    "alarms without step": tuple(f"{name}_without_step" for name in _ALARM_FIELDS),
}
_CASE_COLUMNS = ("open at end %", "days to a case")

Cases = Mapping[str, Delays]
Measured = Mapping[Measure, Cases]


def print_figures(results: Sequence[Result], evaluation: Evaluation, output_format: str) -> None:
    step = evaluation.plan.step
    measures = [measure for measure in _FIELDS if step or measure == "cases"]
    measured = [
        (result, {measure: evaluation.delays(result.detector, measure) for measure in measures})
        for result in results
    ]
    if output_format != "table":
        print_records((row for pair in measured for row in _records(*pair)), output_format)
        return
    found = [(result, by_measure["cases"]) for result, by_measure in measured]
    # The overall figures come last, where a long output leaves them in sight.
    sets = {overall_row(name): name for name in evaluation.plan.attack_sets}
    for result, cases in found:
        _print_attacks(result, cases, [row for row in result.rates if row not in sets])
    for row, name in sets.items():
        title = "All attacks" if list(sets.values()) == ["first"] else f"The {name} attacks"
        _print_overall(title, row, found)
        if step:
            _print_warnings(step, row, measured)


def print_score(score: Score, cases: Mapping[str, Case], output_format: str) -> None:
    """Print how well the cases rank the meters that were found irregular.

    `cases` has each meter's strongest open case.
    """
    if output_format != "table":
        ranks = [rank for rank in score.ranks.values() if rank]
        listed = ranks if output_format == "json" else " ".join(map(str, ranks))
        print_records([score._asdict() | {"ranks": listed}], output_format)
        return
    rows = [
        (meter, str(rank), cases[meter].kind, f"{cases[meter].evidence:.1f}")
        if rank
        else (meter, "-", "none", "-")
        for meter, rank in score.ranks.items()
    ]
    print_table("Irregular meters", ("meter", "rank", "open case", "evidence"), rows)
    totals = [
        ("irregular, with an open case", f"{score.irregular_open:,} of {score.irregular:,}"),
        ("regular, with one", f"{score.regular_open:,} of {score.meters - score.irregular:,}"),
        ("AUC (0.5 is chance)", "-" if score.auc is None else f"{score.auc:.2f}"),
    ]
    print_table(f"The ranking of {counted(score.meters, 'inspected meter')}", ("", ""), totals)


def _records(result: Result, measured: Measured) -> Iterator[dict[str, Any]]:
    for attack, rates in result.rates.items():
        record = result.detector._asdict() | {"attack": attack, "meters": result.meters}
        figures = rates._asdict()
        for measure, delays in measured.items():
            figures |= zip(_FIELDS[measure], delays.get(attack, _NO_DELAYS), strict=True)
        for name, figure in figures.items():
            if isinstance(figure, Rate):
                keys = name, f"{name}_low", f"{name}_high", f"{name}_of"
                record |= zip(keys, figure, strict=True)
            else:
                record[name] = None if figure is None else round(figure, 2)
        yield record


def _print_attacks(result: Result, cases: Cases, attacks: Sequence[str]) -> None:
    rows = []
    for attack in attacks:
        rates = result.rates[attack]
        name = f"{attack} (apart)" if attack == RAMP else attack
        row = [name, _percent(rates.caught), _percent(rates.held)]
        rows.append(row + _delay_cells(cases[attack]) if cases else row)
    columns = ("attack", "caught %", "held %", *(_CASE_COLUMNS if cases else ()))
    print_table(_label(result), columns, rows)


def _print_overall(title: str, row: str, found: Sequence[tuple[Result, Cases]]) -> None:
    meters = found[0][0].meters
    title += f", on {counted(meters, 'meter')}"
    if meters > 1:
        title += ", with 95% intervals"
    verdict_rows = []
    case_rows = []
    for result, cases in found:
        rates = result.rates[row]
        epochs = f"{rates.false_alarms.cases:,}"
        verdict_rows.append((_label(result), epochs, *map(_percent, rates)))
        if cases:
            honest = cases[row].honest_a_year
            years = f"{honest.cases:,.1f}"
            case_rows.append((_label(result), years, _number(honest), *_delay_cells(cases[row])))
    print_table(title, ("detector", "epochs", "false alarms %", "caught %", "held %"), verdict_rows)
    if case_rows:
        columns = ("detector", "meter-years", "honest cases a year", *_CASE_COLUMNS)
        print_table("Cases, when those attacks last", columns, case_rows)


def _print_warnings(step: str, row: str, measured: Sequence[tuple[Result, Measured]]) -> None:
    ways: dict[Measure, str] = {"alarms without step": "no step", "alarms": f"step {step}"}
    rows = []
    for result, by_measure in measured:
        for measure, way in ways.items():
            if delays := by_measure[measure].get(row):
                label = f"{_label(result)}, {way}"
                rows.append((label, _number(delays.honest_a_year), *_delay_cells(delays, digits=1)))
    columns = "detector", "honest runs of alarms a year", "within an epoch %", "days to an alarm"
    print_table("Alarms, when those attacks begin on a random day", columns, rows)


def _delay_cells(delays: Delays, digits: int = 0) -> list[str]:
    return [_percent(delays.found), "-" if delays.days is None else f"{delays.days:.{digits}f}"]


def _label(result: Result) -> str:
    """The method, and the settings that are not the defaults."""
    method, metric, bins, alpha, epoch = result.detector
    parts = (
        f"{method} {metric}" if metric else method,
        bins not in (None, DEFAULTS.n_bins) and f"{bins} bins",
        alpha not in (None, DEFAULTS.alpha) and f"alpha {alpha:g}",
        epoch and f"epoch {epoch}",
    )
    return ", ".join(part for part in parts if part)


def _percent(rate: Rate) -> str:
    if rate.share is None:
        return "-"
    if rate.low is None or rate.high is None:
        return f"{100 * rate.share:.1f}"
    return f"{100 * rate.share:.1f} ({100 * rate.low:.0f}–{100 * rate.high:.0f})"


def _number(rate: Rate) -> str:
    if rate.low is None or rate.high is None:
        return f"{rate.share:.2f}"
    return f"{rate.share:.2f} ({rate.low:.2f}–{rate.high:.2f})"
