"""`tegstream paper`: runs the tegdet paper's detectors on its data, and compares the results with
the published ones.
"""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from tegstream.cli.output import (
    choose_format,
    format_option,
    notice,
    print_records,
    print_table,
    progress,
)
from tegstream.cli.usage import option
from tegstream.common.errors import DataError

if TYPE_CHECKING:
    from pandas import DataFrame

_FOLDER = click.Path(file_okay=False, path_type=Path)
_MISMATCHES_SHOWN = 10


@click.command()
@option(
    "--data DIR",
    "The folder with training.csv, test_normal.csv and test_anomalous.csv. "
    "Default: download them once, into your cache.",
    "folder",
    type=_FOLDER,
)
@option("--sweep", "Run the 4,000 cases of the sensitivity study.", is_flag=True)
@option(
    "--formulas",
    "Give rows, sweep and heat maps by the printed formulas, not as the authors computed.",
    is_flag=True,
)
@option("--plots DIR", "Draw the paper's figures into DIR.", type=_FOLDER)
@format_option
def paper(
    folder: Path | None, sweep: bool, formulas: bool, plots: Path | None, output_format: str | None
) -> None:
    """Reproduce the results of the tegdet paper (arXiv:2210.08847).

    Runs its 28 detectors on both test sets, and exits with 1 if a confusion matrix differs from
    the published one. CSV and JSON have the authors' columns.

    \b
    Examples:
      tegstream paper
      tegstream paper --plots figures
      tegstream paper --data TEG/dataset/energy --sweep --format csv > sweep.csv
    """
    from tegstream.report import paper_figures, style
    from tegstream.study import download, experiment
    from tegstream.tegdet.variants import AS_PUBLISHED, PRINTED

    if plots:
        style.require_matplotlib()
        plots.mkdir(parents=True, exist_ok=True)
    files = download.local_files(folder, notice) if folder else download.cached_files(notice)
    needs_sweep = bool(sweep or plots)
    data = experiment.load(files, swept=needs_sweep)

    as_published = experiment.run_detectors(data, AS_PUBLISHED)
    printed = experiment.run_detectors(data, PRINTED)
    detectors = printed if formulas else as_published
    swept = None
    if needs_sweep:
        steps = progress(experiment.SWEEP_STEPS, "Sweeping the parameters")
        swept = experiment.run_sweep(data, PRINTED if formulas else AS_PUBLISHED, steps)
    if plots and swept is not None:
        figures = paper_figures.draw(plots, data, as_published, printed, swept, formulas=formulas)
        drawn = list(progress(figures, "Drawing", total=paper_figures.COUNT))
        notice(f"Drew {len(drawn)} figures in {plots}.")

    output_format = choose_format(output_format)
    if output_format == "table":
        _print_detectors(as_published, printed)
        _print_times(detectors)
        if sweep and swept is not None:
            _print_sweep(swept, formulas)
    else:
        rows = swept if sweep and swept is not None else detectors
        print_records((dict(row) for _, row in rows.iterrows()), output_format)
    _check(as_published, None if formulas else swept, to_stdout=output_format == "table")


def _print_detectors(as_published: "DataFrame", printed: "DataFrame") -> None:
    from tegstream.study import experiment, published

    columns = published.matrices(), as_published, printed
    accuracies = [experiment.accuracy(results, "detector") for results in columns]
    print_table(
        "Accuracy on the normal and tampered weeks",
        ["Detector", "Published", "Ours, as the authors", "Ours, by formula"],
        ([name, *(f"{each[name]:.1f}%" for each in accuracies)] for name in published.FLAGGED),
    )


def _print_times(results: "DataFrame") -> None:
    from tegstream.study import experiment, published

    ours = experiment.milliseconds(results, "detector").agg(list(published.TIMES))
    print_table(
        "Milliseconds per detector (the paper's are from the authors' laptop)",
        ["", "Build, paper", "Build, ours", "Predict, paper", "Predict, ours"],
        (
            [name, *(f"{time:.2f}" for time in (theirs[0], build, theirs[1], predict))]
            for (name, theirs), (build, predict) in zip(
                published.TIMES.items(), ours.to_numpy(), strict=True
            )
        ),
    )


def _print_sweep(sweep: "DataFrame", formulas: bool) -> None:
    from tegstream.study import experiment

    for name, values in experiment.RANGES.items():
        accuracy = experiment.accuracy(experiment.at_defaults(sweep, name), "detector", name)
        others = ", ".join(f"{key} {at}" for key, at in experiment.DEFAULTS.items() if key != name)
        print_table(
            f"Accuracy (%) by {name}, at {others}{', printed formulas' * formulas}",
            ["", *map(str, values)],
            (
                [metric, *(f"{accuracy[metric, value]:.0f}" for value in values)]
                for metric in experiment.SWEPT_METRICS
            ),
        )


def _check(as_published: "DataFrame", sweep: "DataFrame | None", *, to_stdout: bool) -> None:
    from tegstream.study import published

    say = click.echo if to_stdout else notice
    wrong, count = published.mismatches(as_published), len(as_published)
    say(
        f"Computed as the authors did, {count - len(wrong)} of {count} "
        "published confusion matrices match."
    )
    for line in wrong[:_MISMATCHES_SHOWN]:
        say(f"  {line}")
    if len(wrong) > _MISMATCHES_SHOWN:
        say(f"  And {len(wrong) - _MISMATCHES_SHOWN} more.")
    sweep_differs = sweep is not None and not published.sweep_matches(sweep)
    if sweep is not None:
        say(f"{'Not all' if sweep_differs else 'All'} {len(sweep):,} matrices of the sweep match.")
    if wrong or sweep_differs:
        raise DataError(
            "The results differ from the paper's. If --data holds other files than the paper's, "
            "leave it out; otherwise this is a fault in tegstream, so please report it."
        )
