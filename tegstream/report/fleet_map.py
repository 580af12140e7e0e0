"""Draws a fleet as a heat map, with a row for each meter and time running to the right.

A cell's colour gives the epoch's verdict, or the case that covers it. In a large fleet, several
meters share a row, which shows the gravest of their colours.
"""

from collections.abc import Sequence
from datetime import datetime

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from tegstream.common.arrays import Array
from tegstream.core.verdict import Verdict
from tegstream.report.ranking import Standing
from tegstream.report.style import GREY, PURPLE, figure
from tegstream.report.timeline import NARROW, day_number, label_time_axis, legend_above
from tegstream.report.words import shortened

MOST_NAMED = 50
MOST_ROWS = 500
_COLUMNS = 1000
_RARE = 0.01  # a p-value

# Where epochs share a pixel, the later kind shows.
_KINDS = {
    "No verdict": "#FFFFFF",
    "Normal": "#DCEBF5",
    "Incomplete": "#B4B4B4",
    "Flagged": "#E07B1A",
    "Flagged, rarer than 1 in 100": "#6B2400",
    "Closed case": "#CDB3D9",
    "Open case": PURPLE,
}
_CLOSED_CASE, _OPEN_CASE = 5, 6


def draw_fleet(meters: Sequence[Standing], width: float = 10) -> Figure:
    """Draw the map. `meters` must be in rank order, and at least one must have a verdict."""
    count, named = len(meters), len(meters) <= MOST_NAMED
    cells, left, right = _cells(meters)
    height = (1.1 if width > NARROW else 1.7) + (0.17 * count + 0.2 if named else 6)
    with figure(width, height) as drawing:
        axes = drawing.subplots()
        colours = ListedColormap(list(_KINDS.values()))
        bottom = len(cells) * rows_per_line(count) + 0.5
        axes.imshow(
            colours(cells),
            aspect="auto",
            interpolation="nearest",  # with "none", PDF viewers blur the rows
            extent=(left, right, bottom, 0.5),
        )
        axes.grid(False)
        if named:
            room = 24 if width > NARROW else 13
            names = [shortened(meter.name, room) for meter in meters]
            axes.set_yticks(range(1, count + 1), names, fontsize=8.5, parse_math=False)
            axes.tick_params(axis="y", length=0)
            _part_cells(axes, meters, left, right, most_cells=10 * width)
        else:
            ticks = MaxNLocator(steps=[1, 2, 5, 10]).tick_values(0, count)
            axes.set_yticks([1, *(tick for tick in ticks if 1 < tick <= count)])
        axes.set_ylabel("" if named else "Meter's rank")
        axes.set(xlim=(left, right), ylim=(count + 0.5, 0.5))
        start = next(meter.verdicts[0].start for meter in meters if meter.verdicts)
        label_time_axis(axes, start if isinstance(start, datetime) else None, "Epoch", width)
        keys = [
            Patch(facecolor=colour, edgecolor=GREY, linewidth=0.5, label=label)
            for kind, (label, colour) in enumerate(_KINDS.items())
            if (cells == kind).any()
        ]
        if width > NARROW:
            legend_above(axes, 7, handles=keys[::-1])
        else:
            drawing.legend(handles=keys[::-1], loc="outside upper left", ncols=2, fontsize=9)
        return drawing


def rows_per_line(count: int) -> int:
    """Return how many meters share each row of the map, in a fleet of `count` meters."""
    return -(-count // MOST_ROWS)


def _cells(meters: Sequence[Standing]) -> tuple[Array, float, float]:
    """Return the map's pixels as places in `_KINDS`, and the times at its left and right ends.

    Meters' epochs begin at different times, so all are painted on one grid of narrow columns.
    """
    ends = np.array([_bounds(meter)[[0, -1]] for meter in meters if meter.verdicts])
    starts = [_place(meter, case.since) for meter in meters for case in meter.cases]
    left, right = ends.min(), ends.max()
    # A case may lie before the first epoch that was judged, or after the last.
    left = np.nanmin([left, *starts])
    right = max(right, np.nanmax([left, *starts]) + (right - left) / 100)
    shared = rows_per_line(len(meters))
    cells = np.zeros((-(-len(meters) // shared), _COLUMNS), np.int64)
    for row, meter in enumerate(meters):
        line = cells[row // shared]
        for case in meter.cases:
            until = right if case.until is None else _place(meter, case.until)
            places = (np.array([_place(meter, case.since), until]) - left) / (right - left)
            if places[1] > 0 and places[0] < 1:
                first, stop = (places.clip(0, 1) * _COLUMNS).astype(int)
                kind = _OPEN_CASE if case.until is None else _CLOSED_CASE
                line[first : stop + 1] = line[first : stop + 1].clip(kind)
        if not meter.verdicts:
            continue
        columns = ((_bounds(meter) - left) / (right - left) * _COLUMNS).round().astype(int)
        kinds = np.array([_kind(verdict) for verdict in meter.verdicts])
        painted = np.zeros(_COLUMNS, np.int64)
        painted[columns[0] : columns[-1]] = np.repeat(kinds, np.diff(columns))
        np.maximum.at(painted, np.minimum(columns[:-1], _COLUMNS - 1), kinds)  # under a pixel wide
        np.maximum(line, painted, out=line)
    return cells, left, right


def _part_cells(
    axes: Axes, meters: Sequence[Standing], left: float, right: float, most_cells: float
) -> None:
    axes.hlines(np.arange(len(meters) + 1) + 0.5, left, right, color="white", linewidth=1.2)
    for rank, meter in enumerate(meters, 1):
        if meter.verdicts and np.diff(bounds := _bounds(meter))[0] > (right - left) / most_cells:
            axes.vlines(bounds, rank - 0.5, rank + 0.5, color="white", lw=0.5, rasterized=True)


def _bounds(meter: Standing) -> Array:
    """Return where on the time axis each of the meter's epochs begins, and the last one ends."""
    first, last = meter.verdicts[0], meter.verdicts[-1]
    ends: tuple[float, float] = first.epoch, last.epoch + 1
    if isinstance(first.start, datetime):
        ends = day_number(first.start), day_number(last.end)
    return np.linspace(*ends, len(meter.verdicts) + 1)


def _place(meter: Standing, moment: datetime | int) -> float:
    if isinstance(moment, datetime):
        return day_number(moment)
    sizes = [verdict.readings + verdict.missing for verdict in meter.verdicts[:1]]
    return moment / sizes[0] if sizes else np.nan


def _kind(verdict: Verdict) -> int:
    if verdict.status == "anomalous":
        return 4 if (verdict.p_value or 0) < _RARE else 3
    return 1 if verdict.status == "normal" else 2
