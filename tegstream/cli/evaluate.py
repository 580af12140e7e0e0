"""`tegstream evaluate`."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import click

from tegstream.cli.options import files_argument
from tegstream.cli.output import (
    choose_format,
    format_option,
    notice,
    print_records,
    print_table,
    progress,
)
from tegstream.cli.reading import open_history, reading_options
from tegstream.cli.summary import report_losses
from tegstream.common.errors import DataError
from tegstream.common.notices import Notices
from tegstream.common.text import counted
from tegstream.engine.settings import Settings
from tegstream.formats.options import ReadOptions
from tegstream.methods.metrics import metric_names
from tegstream.methods.registry import METHOD_NAMES
from tegstream.series.inputs import as_origin
from tegstream.series.readings import Drops
from tegstream.study.evaluation import Evaluation, Result
from tegstream.study.rates import OVERALL, Rate
from tegstream.study.trial import ATTACK_STARTS, RAMP, TEST_EPOCHS, Plan

_DEFAULTS = Settings()


def _grid_option(
    flag: str, name: str, kind: "click.ParamType[Any]", default: Sequence[object], text: str
) -> Callable[[Any], Any]:
    """An option that takes several values, repeated or with commas between."""

    def split(context: click.Context, option: click.Parameter, given: Sequence[str]) -> list[Any]:
        items = [item.strip() for listed in given for item in listed.split(",")]
        return [kind.convert(item, option, context) for item in items] or list(default)

    return click.option(flag, name, metavar="A,B...", multiple=True, callback=split, help=text)


@click.command()
@files_argument
@_grid_option("--method", "methods", click.STRING, METHOD_NAMES, "Default: paper,adaptive.")
@_grid_option(
    "--metric",
    "metrics",
    click.STRING,
    [_DEFAULTS.metric],
    "For the paper's method; 'all' is every one. Default: Clark.",
)
@_grid_option("--bins", "bins", click.INT, [_DEFAULTS.n_bins], "Numbers of levels. Default: 30.")
@_grid_option("--alpha", "alphas", click.FLOAT, [_DEFAULTS.alpha], "Percentages. Default: 5.")
@_grid_option(
    "--epoch",
    "epochs",
    click.STRING,
    [None],
    "Such as 336 or 1d. Default: a week with dates, else 336.",
)
@click.option(
    "--min-coverage",
    default=_DEFAULTS.min_coverage,
    help="The share of its readings that an epoch needs. Default: 0.9.",
)
@click.option(
    "--train",
    metavar="N",
    type=click.IntRange(2),
    help="Epochs to train on. Default: 52, or two thirds of a shorter history.",
)
@click.option(
    "--test",
    metavar="N",
    type=click.IntRange(ATTACK_STARTS[0] + 1),
    default=TEST_EPOCHS,
    help="The most epochs to replay after those. Default: 26.",
)
@click.option("--partial", is_flag=True, help="Also count scored epochs that lack some readings.")
@click.option(
    "--seed",
    metavar="N",
    type=click.IntRange(0),
    default=0,
    help="For attacks and intervals. Default: 0.",
)
@click.option(
    "--origin", metavar="DATE", help="When epoch 0 begins. Default: each meter's first Monday."
)
@format_option
@reading_options
def evaluate(
    files: tuple[str, ...],
    train: int | None,
    test: int,
    partial: bool,
    seed: int,
    origin: str | None,
    output_format: str | None,
    flags: ReadOptions,
    notices: Notices,
    **grid: Any,
) -> None:
    """Measure false alarms and detection on your own history. - is stdin.

    Trains on each meter's first epochs, and replays the rest untouched and under eleven
    simulated attacks. Every combination of the listed settings is tried, beside Min-Avg: an
    alarm when an epoch's mean is below every training epoch's.

    \b
    Examples:
      tegstream evaluate dataset/training.csv
      tegstream evaluate meters/*.csv --metric Clark,Hellinger --alpha 2,5,10 --format csv
    """
    if "all" in map(str.casefold, grid["metrics"]):
        grid["metrics"] = metric_names()
    evaluation, start = Evaluation(Plan(train, test, seed, partial), **grid), as_origin(origin)
    with open_history(files, flags, notices) as history:
        n_meters = len(history.names.names)
        for name, block in progress(history.meters(), "Evaluating", n_meters):
            try:
                evaluation.add(
                    name, history.shaped(block), history.drops, start, history.options.tz
                )
            except DataError as error:
                if n_meters == 1:
                    raise
                notice(f"Meter {name!r} was left out. {error}")
        del history.drops[Drops.EARLY]  # the trial's own choice, and no fault of the data
        report_losses(notices, history.drops)
    if not (results := list(evaluation.results())):
        raise DataError("No meter could be evaluated.")
    if evaluation.doubts:
        (name, doubt), *others = evaluation.doubts.items()
        whom = f" for meter {name!r}" + f" and {len(others):,} more" * bool(others)
        notice(f"Warning{whom * (n_meters > 1)}: {doubt}")

    if (output_format := choose_format(output_format)) == "table":
        _print_tables(results)
    else:
        print_records(_records(results), output_format)
    notice("Attacks are simulated, and untouched epochs are assumed honest.")


def _records(results: Sequence[Result]) -> Iterator[dict[str, Any]]:
    for detector, meters, by_attack in results:
        for attack, rates in by_attack.items():
            record = detector._asdict() | {"attack": attack, "meters": meters}
            for name, (share, low, high, cases) in rates._asdict().items():
                record |= {
                    name: share,
                    f"{name}_low": low,
                    f"{name}_high": high,
                    f"{name}_of": cases,
                }
            yield record


def _print_tables(results: Sequence[Result]) -> None:
    """The overall figures come last, where a long output leaves them in sight."""
    for result in results:
        rows = [
            (f"{name} (apart)" if name == RAMP else name, _cell(rates.caught), _cell(rates.held))
            for name, rates in result.rates.items()
            if name != OVERALL
        ]
        print_table(_label(result), ("attack", "caught %", "held %"), rows)
    meters = results[0].meters
    print_table(
        f"All attacks, on {counted(meters, 'meter')}" + ", with 95% intervals" * (meters > 1),
        ("detector", "epochs", "false alarms %", "caught %", "held %"),
        [
            (_label(result), f"{rates.false_alarms.cases:,}", *map(_cell, rates))
            for result in results
            for rates in [result.rates[OVERALL]]
        ],
    )


def _label(result: Result) -> str:
    """The method, and the settings that are not the defaults."""
    method, metric, bins, alpha, epoch = result.detector
    parts = (
        f"{method} {metric}" if metric else method,
        bins not in (None, _DEFAULTS.n_bins) and f"{bins} bins",
        alpha not in (None, _DEFAULTS.alpha) and f"alpha {alpha:g}",
        epoch and f"epoch {epoch}",
    )
    return ", ".join(part for part in parts if part)


def _cell(rate: Rate) -> str:
    if rate.share is None:
        return "-"
    if rate.low is None or rate.high is None:
        return f"{100 * rate.share:.1f}"
    return f"{100 * rate.share:.1f} ({100 * rate.low:.0f}–{100 * rate.high:.0f})"
