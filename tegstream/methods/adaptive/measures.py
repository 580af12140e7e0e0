"""What the adaptive method measures in an epoch.

Every array has a row per epoch, and no row's result may depend on the others, to the last bit. So
floats are summed only along a contiguous last axis, and matrix products, whose order of summing
varies, are only taken of whole numbers, which makes them exact.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from tegstream.common.arrays import Array, Bools, Floats, Ints
from tegstream.methods.adaptive.scale import is_zero, linear, merging
from tegstream.methods.graph import DAYS, HOURS, Graphs
from tegstream.methods.method import Epochs

# Nearly all are logarithms, so that a difference is a ratio.
MEASURES = (
    "use",  # the mean size of a reading
    "lowest",  # the size of the lowest 2% of readings; at a solar home, its greatest export
    "base",  # a day's lowest 5%, on the lower days but not the lowest
    "low",  # a day's 10th to 25th percentiles
    "middle",  # its 25th to 75th
    "ripple",  # from a day's base up to its low readings: the fridge
    "swing",  # from a day's base up to its highest 5%
    "dull days",  # the same as a ratio, on the two days where it is least
    "peaks",  # from a day's 75th to 85th percentiles up to its highest 5%
    "zeros",  # the share of readings that are zero
    "variety",  # how many levels are in use
    "contrast",  # between the hours of the mean day
    "steps",  # the typical size of a step
    "smoothness",  # how much further three steps go than one
    "still days",  # the share of steps that leave their level, on the two days with fewest
    "novelty",  # the share of readings that are not at their level of a day before
)
USE = MEASURES.index("use")
PARTS = 8  # of a day

# An outline is all that is measured in one epoch: the measures, and then three profiles.
BY_DAY = slice(len(MEASURES), len(MEASURES) + DAYS)  # each weekday's height, against the epoch's
FLOORS = slice(BY_DAY.stop, BY_DAY.stop + PARTS)  # each part's lowest quarter, against the day's
ROUTINE = slice(FLOORS.stop, FLOORS.stop + HOURS // 2)  # the mean rank of every second hour
OUTLINE = ROUTINE.stop

_TICKS = 1024  # in a log unit
_DAY_CUTS = np.array([5, 10, 25, 75, 85, 95, 100])  # percentiles, which part a day into bands
_BETWEEN_CUTS = np.eye(len(_DAY_CUTS)) - np.eye(len(_DAY_CUTS), k=-1)
_BAND_TICKS = (_BETWEEN_CUTS @ _DAY_CUTS * _TICKS)[:, None]
_IN_PART = np.eye(PARTS).repeat(HOURS // PARTS, axis=1)
# Every second hour with its neighbours, so that dinner an hour late is still dinner.
_BLUR = (np.eye(HOURS) * 2 + np.roll(np.eye(HOURS), 1, 0) + np.roll(np.eye(HOURS), -1, 0))[:, ::2]


class Counts(NamedTuple):
    """Epochs' counts by level, as floats, and what each level stands for."""

    hours: Floats  # (k, 24, levels)
    days: Floats  # (k, 7, levels)
    nodes: Floats
    size: Floats  # (k, 1): the number of readings
    heights: Floats  # in log units
    ticks: Floats  # the same in whole ticks
    values: Floats  # in quarters of the base load

    @classmethod
    def of(cls, graphs: Graphs, heights: Floats) -> "Counts":
        """`heights` has a row for each epoch, or one for all."""
        days = graphs.days.astype(np.float64)
        nodes = np.ones(DAYS) @ days
        size = nodes.sum(axis=-1, keepdims=True)
        hours = graphs.hours.astype(np.float64)
        return cls(hours, days, nodes, size, heights, np.rint(heights * _TICKS), linear(heights))

    def uses(self) -> Floats:
        """The mean size of each epoch's readings, in log units."""
        uses: Floats = np.arcsinh((self.nodes * np.abs(self.values)).sum(axis=-1) / self.size[:, 0])
        return uses

    def zeros(self) -> Floats:
        """The share of each epoch's readings that are zero."""
        zeros: Floats = (self.nodes * is_zero(self.heights)).sum(axis=-1) / self.size[:, 0]
        return zeros


def outlines(epochs: Epochs, counts: Counts, dark: Bools, zeros: Floats, repeats: Floats) -> Floats:
    """Each epoch's outline, with NaN for what cannot be measured in it."""
    found, by_day = of_days(_dark_days(epochs, counts, dark), counts.ticks)
    found |= _of_steps(epochs, counts)
    found["contrast"], routine = _of_hours(counts)
    found["use"] = counts.uses()
    found["zeros"] = np.sqrt(zeros + 0.005)
    found["novelty"] = np.log(1.02 - repeats)
    found["variety"] = -np.log(np.square(counts.nodes / counts.size).sum(axis=-1))
    lowest, _ = _mean_of_lowest(counts.nodes[:, None], counts.ticks, 2)
    found["lowest"] = np.abs(lowest[:, 0])

    floors = _fill_short(
        *_mean_of_lowest(_IN_PART * dark[:, None] @ counts.hours, counts.ticks, 25)
    )
    floors -= _mean(np.sort(floors)[:, : PARTS // 2])[:, None]
    measures = np.array([found[name] for name in MEASURES]).T
    return np.ascontiguousarray(np.concatenate((measures, by_day, floors, routine), axis=-1))


def banded_steps(graphs: Graphs) -> Floats:
    """The graph between bands of levels, flattened."""
    merge = merging(graphs.n_levels)
    steps: Floats = (merge.T @ graphs.edges.astype(np.float64) @ merge).reshape(len(graphs), -1)
    return steps


def dark_hours(total: Graphs, heights: Floats) -> Bools:
    """The hours that are over two from any in which the meter exports, or else all 24.

    The margin is for dusk, and for days that are longer than those of the training.
    """
    by_hour = total.hours[0]
    exports = by_hour[:, (heights < 0) & ~is_zero(heights)].sum(axis=-1) > 0.02 * by_hour.sum(
        axis=-1
    )
    dark: Bools = ~np.any([np.roll(exports, shift) for shift in range(-2, 3)], axis=0)
    return dark if by_hour[dark].sum() >= by_hour.sum() / 6 else np.ones(HOURS, np.bool_)


def _dark_days(epochs: Epochs, counts: Counts, dark: Bools) -> Floats:
    """Counts by weekday and level, without the hours in which export hides the load."""
    if dark.all():
        return counts.days
    dark = np.broadcast_to(dark, (len(epochs), HOURS))
    rows = np.flatnonzero(~dark.all(axis=-1))
    levels = epochs.levels[rows]
    weekdays, hours = np.divmod(_week_hours(epochs)[rows], HOURS)
    kept = np.take_along_axis(dark[rows], hours, axis=-1) & (levels >= 0)
    days = counts.days.copy()
    cells = (np.arange(len(rows))[:, None] * DAYS + weekdays) * days.shape[-1] + levels
    days[rows] = np.bincount(cells[kept], minlength=days[rows].size).reshape(len(rows), DAYS, -1)
    days[rows[~epochs.in_slots[rows]]] = 0
    return days


def of_days(days: Floats, ticks: Floats) -> tuple[dict[str, Floats], Floats]:
    """The measures that come from counts by weekday, and each weekday's height."""
    running = days @ _running_sum(days.shape[-1])
    sizes = running[:, None, :, -1]
    taken = np.minimum(100 * running[:, None], (sizes * _DAY_CUTS[:, None])[..., None])
    sums = _summed_ticks(taken.reshape(len(days), -1, days.shape[-1]), ticks)
    sums = _BETWEEN_CUTS @ sums.reshape(len(days), -1, DAYS)
    bands = _fill_short(sums / (np.maximum(sizes, 1) * _BAND_TICKS), sizes)
    _, _, low, middle, high, _, top = bands.transpose(1, 0, 2)

    chosen = bands.take([0, 2, 6], axis=1)  # base, low and top
    ordered = np.sort(chosen)
    values = linear(chosen)
    above_base = _mean(np.log(np.abs(values[:, 1:] - values[:, :1]) + 0.2))
    found = {
        # The lowest day may have had a power cut.
        "base": _mean(ordered[:, 0, 1:4]),
        "low": _mean(ordered[:, 1, 2:5]),
        "middle": _mean(middle),
        "ripple": above_base[:, 0],
        "swing": above_base[:, 1],
        "dull days": np.log(_mean(np.sort(top - low)[:, :2]) + 0.05),
        "peaks": np.log(_mean(top - high) + 0.05),
    }
    by_day = (low + 2 * middle + high) / 4
    return found, by_day - _mean(by_day)[:, None]


def _of_hours(counts: Counts) -> tuple[Floats, Floats]:
    """The contrast and the routine, which is made of ranks: they ignore how much, and keep when."""
    nodes, size = counts.nodes, counts.size
    per_level = np.ones((len(nodes), 3, nodes.shape[-1]))
    per_level[:, 1] = counts.ticks
    per_level[:, 2] = 2 * nodes.cumsum(axis=-1) - nodes - size
    sums = per_level @ counts.hours.transpose(0, 2, 1)
    sizes, tick_sums = sums[:, 0], sums[:, 1]
    overall = tick_sums.sum(axis=-1, keepdims=True) / size
    squares = np.square(tick_sums - sizes * overall) / np.maximum(sizes, 1)
    contrast = np.log(np.sqrt(squares.sum(axis=-1) / size[:, 0]) / _TICKS + 0.02)
    blurred = sums @ _BLUR
    return contrast, blurred[:, 2] / np.maximum(blurred[:, 0], 1) / (2 * size)


def _of_steps(epochs: Epochs, counts: Counts) -> dict[str, Floats]:
    """The measures that need the order of the readings."""
    levels = epochs.levels
    present = (levels >= 0) & epochs.in_slots[:, None]
    places = levels + np.arange(0, counts.heights.size, counts.heights.shape[-1])[:, None]
    heights = counts.heights.astype(np.float32).take(places)
    values = counts.values.astype(np.float32).take(places)

    linked = present[:, 1:] & present[:, :-1]
    far_linked = present[:, 3:] & present[:, :-3]
    one_step = _mean_where(np.abs(heights[:, 1:] - heights[:, :-1]), linked)
    three_steps = _mean_where(np.abs(heights[:, 3:] - heights[:, :-3]), far_linked)
    moves, steps = moves_by_day(epochs, linked)
    restless = _fill_short(np.log(moves / np.maximum(steps, 1) + 0.03), steps)
    return {
        "steps": _mean_where(np.log(np.abs(values[:, 1:] - values[:, :-1]) + 0.5), linked),
        "smoothness": np.log((three_steps + 0.01) / (one_step + 0.01)),
        "still days": _mean(np.sort(restless)[:, :2]),
    }


def moves_by_day(epochs: Epochs, linked: Bools) -> tuple[Ints, Ints]:
    """For each weekday, the `linked` steps that leave their level, and all of them."""
    moved = linked & (epochs.levels[:, 1:] != epochs.levels[:, :-1])
    kinds = linked.view(np.int8) + moved  # a gap, a stay or a move
    cells = np.arange(0, len(epochs) * DAYS * 3, DAYS * 3)[:, None] + kinds
    cells += _week_hours(epochs)[:, 1:] // HOURS * 3
    counts = np.bincount(cells.ravel(), minlength=len(epochs) * DAYS * 3).reshape(-1, DAYS, 3)
    return counts[..., 2], counts[..., 1] + counts[..., 2]


def repeat_shares(epochs: Epochs, per_day: Ints) -> Floats:
    """The share of readings that are at their level of a day before."""
    levels = epochs.levels
    present = levels >= 0
    shares = np.full(len(levels), np.nan)
    for lag in set(per_day.tolist()):
        same = _mean_where(
            levels[:, lag:] == levels[:, :-lag], present[:, lag:] & present[:, :-lag]
        )
        np.copyto(shares, same, where=epochs.in_slots & (per_day == lag))
    return shares


def _week_hours(epochs: Epochs) -> Ints:
    assert epochs.week_hours is not None  # the engine gives them to a method that uses time
    return epochs.week_hours


def _mean_of_lowest(counts: Floats, ticks: Floats, percent: int) -> tuple[Floats, Floats]:
    """For (k, groups, levels) counts: the mean height of each group's lowest, and its size."""
    running = counts @ _running_sum(counts.shape[-1])
    sizes = running[..., -1]
    sums = _summed_ticks(np.minimum(100 * running, percent * sizes[..., None]), ticks)
    return sums / (np.maximum(sizes, 1) * (percent * _TICKS)), sizes


def _summed_ticks(running: Floats, ticks: Floats) -> Floats:
    """Sum by parts: a level's drop to the next counts for all the readings up to that level."""
    drops = ticks.copy()
    drops[:, :-1] -= ticks[:, 1:]
    sums: Floats = (running @ drops[..., None])[..., 0]
    return sums


@cache
def _running_sum(n_levels: int) -> Floats:
    """A product with this is a cumulative sum, several times faster than numpy's."""
    return np.triu(np.ones((n_levels, n_levels)))


def _fill_short(values: Floats, sizes: Array) -> Floats:
    """A day, or a part, with at most half the readings of the fullest takes the others' mean."""
    full = 2 * sizes > sizes.max(axis=-1, keepdims=True)
    if full.all():
        return values
    return np.where(full, values, _mean_where(values, full)[..., None])


def _mean_where(values: Array, used: Bools) -> Floats:
    """NaN where nothing is used."""
    count = np.add.reduce(used, axis=-1, dtype=np.int32)
    mean: Floats = np.add.reduce(values * used, axis=-1) / np.where(count, count, np.nan)
    return mean


def _mean(values: Floats) -> Floats:
    mean: Floats = np.add.reduce(values, axis=-1) / values.shape[-1]
    return mean
