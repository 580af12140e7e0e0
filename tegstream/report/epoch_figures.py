"""Draws the two charts that set one epoch beside what is usual.

One shows its average day. The other shows its graph as a heat map, in which a cell is the share of
the steps from one level to another.
"""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from tegstream.common.arrays import Array, Floats
from tegstream.core.graph import HOURS
from tegstream.core.levels import ABOVE_ZERO
from tegstream.core.verdict import Verdict
from tegstream.engine.trace import Trace
from tegstream.report.days import Cycle, UsualDay, average_days
from tegstream.report.style import BLUE, GREY, INK, VERMILION, figure
from tegstream.report.timeline import legend_above
from tegstream.report.words import in_unit, percent

_HEIGHT = 3.1
_TICKS = 6
_MOST_LEVELS = 42
# One hue, so that rare steps fade towards the white of those that never came.
_INKS = ListedColormap(colormaps["Blues"](np.linspace(0.15, 1, 128)))


def draw_day(trace: Trace, verdict: Verdict, usual: UsualDay, unit: str) -> Figure:
    """Draw the average day of the verdict's epoch, over the usual day and its spread."""
    meter, noun = trace.readings, trace.noun
    cycle = Cycle.of(meter)
    length = HOURS if cycle.daily else cycle.readings
    places = (np.arange(cycle.parts) + 0.5) * length / cycle.parts
    with figure(4.5, _HEIGHT) as drawing:
        axes = drawing.subplots()
        day = average_days(meter, [verdict.epoch]).to_numpy()[0]
        colour = VERMILION if verdict.status == "anomalous" else BLUE
        marker = "o" if np.isfinite(day).sum() < 13 else ""
        axes.plot(places, day, color=colour, lw=2, marker=marker, label=f"This {noun}", zorder=3)
        axes.plot(places, usual.mean, "--", color=INK, label="Usual")
        if usual.spread:
            label = f"8 in 10 usual {noun}s"
            axes.fill_between(places, *usual.spread, color=GREY, alpha=0.25, lw=0, label=label)
        axes.set(xlim=(0, length), ylabel=in_unit("Mean reading", unit))
        axes.update_datalim([(0, 0)])
        axes.autoscale_view(scalex=False)
        hours = range(0, HOURS + 1, 6)
        if not cycle.daily:
            axes.xaxis.set_major_locator(MaxNLocator(7, integer=True))
            axes.set_xlabel(f"Readings into the {noun}")
        elif meter.interval:
            axes.set_xticks(hours, [f"{hour:02}:00" for hour in hours])
            axes.set_xlabel("Time of day")
        else:
            axes.set_xticks(hours)
            axes.set_xlabel(f"Hour, taking {cycle.readings:,} readings as a day")
        legend_above(axes, 3)
        return drawing


def draw_graph(trace: Trace, verdict: Verdict, unit: str) -> Figure:
    """Draw the graph of the verdict's epoch, beside the graph that it was compared with."""
    assert trace.model
    # Neighbouring levels are merged where there are too many to see.
    n_levels = trace.model.n_bins + 2
    starts = np.arange(0, n_levels, -(-n_levels // _MOST_LEVELS))
    steps, reference = (
        np.add.reduceat(np.add.reduceat(graph.astype(np.float64), starts), starts, axis=1)
        for graph in trace.graphs[verdict.epoch]
    )
    shares = [graph / graph.sum() for graph in (steps, reference)]
    # What would come under once in five epochs is left white, unless that is nearly all.
    least = min(0.2 / steps.sum(), shares[1].max() / 20)
    used = np.flatnonzero(sum((s >= least).sum(axis=0) + (s >= least).sum(axis=1) for s in shares))
    first, stop = max(used[0] - 1, 0), min(used[-1] + 2, len(steps))
    scale = LogNorm(least, max(10 * least, *(share.max() for share in shares)))
    places, labels = _ticks(trace.model.edges[starts[1:] - 1], used, first, stop)
    with figure(5.5, _HEIGHT) as drawing:
        panels = drawing.subplots(1, 2, sharey=True)
        for axes, share, title in zip(panels, shares, (f"This {trace.noun}", "Usual"), strict=True):
            image = axes.imshow(
                np.ma.masked_less(share[first:stop, first:stop].T, least),
                cmap=_INKS,
                norm=scale,
                origin="lower",
                extent=(first, stop, first, stop),
                interpolation="nearest",  # with "none", PDF viewers blur the cells
                aspect="auto",
            )
            axes.plot([first, stop], [first, stop], ":", color=GREY, linewidth=0.8)
            _point_at_crowd(axes, share)
            axes.set_title(title, fontsize=10)
            axes.set_xticks(
                places, labels, fontsize=8.5, rotation=45, ha="right", rotation_mode="anchor"
            )
            axes.set_yticks(places, labels, fontsize=8.5)
            axes.spines[:].set_visible(True)
            axes.grid(False)
        drawing.supxlabel(in_unit("From one reading", unit), fontsize=10)
        panels[0].set_ylabel("To the next reading")
        as_percent = FuncFormatter(lambda share, _: f"{100 * share:g}%")
        bar = drawing.colorbar(
            image, ax=panels, label="Share of steps", format=as_percent, pad=0.02
        )
        bar.ax.yaxis.set_minor_locator(NullLocator())
        bar.ax.tick_params(labelsize=8.5)
        return drawing


def _point_at_crowd(axes: Axes, share: Floats) -> None:
    """Point an arrow at a cell that holds most steps, as a dead meter's does.

    It is easily missed.
    """
    if share.max() > 0.8:
        source, target = divmod(int(share.argmax()), len(share))
        low = target < np.mean(axes.get_ylim())
        axes.annotate(
            f"{percent(share.max())} of steps",
            (source + 0.5, target + 0.5),
            (0.5, 0.88 if low else 0.08),
            textcoords="axes fraction",
            ha="center",
            fontsize=9,
            arrowprops={"arrowstyle": "->", "color": VERMILION, "shrinkB": 4},
            bbox={"facecolor": "white", "linewidth": 0, "pad": 1},
        )


def _ticks(edges: Floats, used: Array, first: int, stop: int) -> tuple[list[float], list[str]]:
    """Return the places and labels of ticks: a few bounds, and the open-ended levels if used."""
    places = np.arange(max(first, 1), min(stop, len(edges)) + 1)
    places = places[edges[places - 1] != ABOVE_ZERO]
    places = places[:: -(-len(places) // _TICKS)]
    top = "≥", edges[-1]
    if np.ptp(edges) < 1e-6 * max(abs(edges[0]), 0.1):  # a flat meter's levels are hair-thin
        places, top = places[:1], (">", edges[0])
    bounds = edges[places - 1].tolist()
    for digits in range(2, 17):  # as many as tell them apart
        labels = [f"{float(f'{bound:.{digits}g}'):.15g}" for bound in bounds]
        if len(set(labels)) == len(set(bounds)) and (len(bounds) > 1 or digits > 5):
            break
    ticks: dict[float, str] = dict(zip(places.tolist(), labels, strict=True))
    for level, sign, edge in ((0, "<", edges[0]), (len(edges), *top)):
        if level in used:
            room = (stop - first) / 10
            ticks = {at: label for at, label in ticks.items() if abs(at - level - 0.5) > room}
            ticks[level + 0.5] = f"{sign} {float(f'{edge:.{digits}g}'):.15g}"
    return list(ticks), list(ticks.values())
