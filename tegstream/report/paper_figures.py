"""The paper's figures, drawn from our results, with heat maps in place of its 3D surfaces.

`tegstream paper` runs the experiments in `study/experiment.py`, and passes their tables to `draw`.
"""

from collections.abc import Iterator
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from tegstream.report import style
from tegstream.storage.atomic import replacing
from tegstream.study import experiment, published
from tegstream.study.experiment import DEFAULTS, RANGES, SWEPT_METRICS, Data

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Normalize
    from matplotlib.figure import Figure
    from matplotlib.image import AxesImage

_PAIRS = list(combinations(DEFAULTS, 2))
COUNT = 3 + len(_PAIRS)
_LABELS = {
    "n_obs_per_period": "Readings per epoch (n_obs_per_period)",
    "n_bins": "Levels (n_bins)",
    "alpha": "Significance level in % (alpha)",
}
_READINGS_PER_DAY = 48


def draw(
    folder: Path,
    data: Data,
    as_published: pd.DataFrame,
    printed: pd.DataFrame,
    sweep: pd.DataFrame,
    *,
    formulas: bool,
) -> Iterator[Path]:
    """Write each figure into the folder as a PNG file, and yield its path.

    `as_published` and `printed` are the detectors' results, computed as the authors did and by the
    paper's printed formulas. `formulas` says that `sweep` was computed in the second way.
    """
    how = "by the printed formulas" if formulas else "computed as the authors did"
    drawings = {
        "week": (5, partial(_week, data)),
        "accuracy": (8.5, partial(_accuracy_by_metric, as_published, printed)),
        **{f"accuracy_{x}_{y}": (5, partial(_accuracy_maps, sweep, x, y, how)) for x, y in _PAIRS},
        "times": (9, partial(_times, sweep)),
    }
    for name, (height, drawing) in drawings.items():
        path = folder / f"{name}.png"
        with style.figure(11, height) as figure, replacing(path) as file:
            drawing(figure)
            figure.savefig(file, format="png")
        yield path


def _week(data: Data, figure: "Figure") -> None:
    figure.suptitle("The first week of the two test sets")
    days = np.arange(7 * _READINGS_PER_DAY) / _READINGS_PER_DAY
    panels = figure.subplots(2, sharex=True, sharey=True)
    weeks = ("Normal", data.normal, style.BLUE), ("Tampered", data.anomalous, style.VERMILION)
    for axes, (title, values, colour) in zip(panels, weeks, strict=True):
        axes.plot(days, values[: len(days)], color=colour)
        axes.set(title=title, ylabel="kWh per half hour", xlim=(0, 7))
    panels[-1].set_xlabel("Days")


def _accuracy_by_metric(
    as_published: pd.DataFrame, printed: pd.DataFrame, figure: "Figure"
) -> None:
    figure.suptitle("Accuracy of each detector on the normal and tampered weeks")
    ours = experiment.accuracy(as_published, "detector").sort_values(kind="stable")
    by_formula = experiment.accuracy(printed, "detector")[ours.index]
    theirs = experiment.accuracy(published.matrices(), "detector")[ours.index]
    axes, rows = figure.subplots(), np.arange(len(ours))
    shown = [
        axes.barh(rows, ours, 0.7, color=style.BLUE, label="Ours, computed as the authors did"),
        axes.scatter(theirs, rows, 130, "white", edgecolors=style.INK, label="Published", zorder=3),
        axes.scatter(
            by_formula,
            rows,
            22,
            style.VERMILION,
            marker="D",
            label="Ours, printed formulas",
            zorder=4,
        ),
    ]
    for row, value in enumerate(ours):
        colour = "white" if value > 6 else style.INK
        axes.text(1, row - 0.04, f"{value:.0f}%", va="center", color=colour, size=9)
    axes.set_yticks(rows, list(ours.index))
    axes.set(xlabel="Accuracy (%)", xlim=(0, 102), ylim=(-0.7, len(ours) - 0.3))
    axes.grid(False, axis="y")
    figure.legend(handles=shown, loc="outside lower center", ncols=3)


def _accuracy_maps(sweep: pd.DataFrame, x: str, y: str, how: str, figure: "Figure") -> None:
    from matplotlib.colors import Normalize

    (fixed,) = DEFAULTS.keys() - {x, y}
    figure.suptitle(f"Accuracy at {fixed} = {DEFAULTS[fixed]}, {how}. The default is boxed.")
    accuracy = experiment.accuracy(experiment.at_defaults(sweep, x, y), "detector", y, x)
    panels = figure.subplots(1, len(SWEPT_METRICS))
    for axes, metric in zip(panels, SWEPT_METRICS, strict=True):
        # Chance is 50%. One scale for all maps lets the reader compare them.
        image = _heat_map(axes, metric, accuracy.xs(metric).unstack(), Normalize(50, 100), ".0f")
    figure.colorbar(image, ax=panels, label="Accuracy (%)", extend="min", pad=0.02)


def _times(sweep: pd.DataFrame, figure: "Figure") -> None:
    from matplotlib.colors import LogNorm

    figure.suptitle("Times on this machine, from one run. The default is boxed.")
    times = experiment.milliseconds(sweep, "detector", "n_bins", "n_obs_per_period")
    stages = {"time2build": "build the model", "time2predict": "predict"}
    rows = figure.subplots(len(stages), len(SWEPT_METRICS))
    for panels, (column, stage) in zip(rows, stages.items(), strict=True):
        scale = LogNorm(times[column].min(), times[column].max())
        for axes, metric in zip(panels, SWEPT_METRICS, strict=True):
            grid = times[column].xs(metric).unstack()
            image = _heat_map(axes, f"{metric}: time to {stage}", grid, scale, ".1f")
        ticks = [step * 10.0**power for power in range(-2, 4) for step in (1, 2, 5)]
        bar = figure.colorbar(image, ax=panels, ticks=ticks, format="{x:g}", pad=0.02)
        bar.set_label("Milliseconds (log scale)")
        bar.minorticks_off()


def _heat_map(
    axes: "Axes", title: str, grid: pd.DataFrame, scale: "Normalize", digits: str
) -> "AxesImage":
    from matplotlib.patches import Rectangle

    image = axes.imshow(grid, style.HEAT, norm=scale, origin="lower", aspect="auto")
    for (row, column), value in np.ndenumerate(grid.to_numpy()):
        colour = "white" if scale(value) < 0.55 else "black"
        axes.text(
            column, row, format(value, digits), ha="center", va="center", color=colour, size=8
        )
    x, y = str(grid.columns.name), str(grid.index.name)
    corner = RANGES[x].index(DEFAULTS[x]) - 0.5, RANGES[y].index(DEFAULTS[y]) - 0.5
    axes.add_patch(Rectangle(corner, 1, 1, fill=False, edgecolor=style.VERMILION, linewidth=2))
    axes.set_xticks(range(grid.shape[1]), list(grid.columns), size=9)
    axes.set_yticks(range(grid.shape[0]), list(grid.index), size=9)
    axes.set(title=title, xlabel=_LABELS[x], ylabel=_LABELS[y])
    axes.grid(False)
    return image
