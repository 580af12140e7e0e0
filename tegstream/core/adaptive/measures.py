# cython: boundscheck=False, cdivision=True
"""Measures a stack of epochs, giving each the outline that `outline.py` describes.

`outlines` calls one compiled loop for each group of measures, and each loop fills its own columns
of the result. What cannot be measured in an epoch is NaN.

A reading is known here only by its level. `heights` gives each level's middle in log units, and
`values` gives the same on a linear scale, in quarters of the base load. See `scale.py`.
"""

import math

import numpy as np

from tegstream.common.arrays import Bools, Cells, Floats, Ints
from tegstream.core.adaptive import outline
from tegstream.core.adaptive.groups import band_means, fill_short, mean, mean_of_ranks
from tegstream.core.adaptive.outline import PARTS
from tegstream.core.adaptive.scale import is_zero, linear
from tegstream.core.graph import DAYS, HOURS, Graphs
from tegstream.core.method import Epochs

# The places in an outline.
(
    USE, LOWEST, BASE, LOW, MIDDLE, RIPPLE, SWING, DULL_DAYS,
    PEAKS, ZEROS, VARIETY, CONTRAST, STEPS, SMOOTHNESS, STILL_DAYS, NOVELTY,
) = range(len(outline.MEASURES))  # fmt: skip
FIRST_DAY = outline.BY_DAY.start
FIRST_FLOOR = outline.FLOORS.start
FIRST_HOUR = outline.ROUTINE.start

# Percentiles at which bands end.
_DAY_CUTS = np.array([5.0, 10, 25, 75, 85, 95, 100])
_FLOOR_CUT = np.array([25.0])
_LOWEST_CUT = np.array([2.0])


def outlines(
    epochs: Epochs, nodes: Ints, heights: Floats, dark: Bools, zeros: Floats, repeats: Floats
) -> Floats:
    """Return the outline of each epoch. Every argument has a row for each epoch.

    `dark` marks the hours that are free of export. `zeros` is the share of readings that are zero,
    and `repeats` the share that are at their level of a day before.
    """
    found = np.empty((len(epochs), outline.OUTLINE))
    values = linear(heights)
    hours = epochs.graphs.hours
    lowest = band_means(nodes[:, None].data, heights.data, _LOWEST_CUT.data)
    _of_levels(nodes.data, values.data, lowest.data, zeros.data, found.data)
    days = band_means(_dark_days(epochs, dark).data, heights.data, _DAY_CUTS.data)
    _of_days(days.data, found.data)
    parts = _dark_parts(hours.data, dark.view(np.uint8).data)
    _of_floors(band_means(parts.data, heights.data, _FLOOR_CUT.data).data, found.data)
    _of_hours(hours.data, nodes.data, heights.data, found.data)
    _of_steps(epochs.levels.data, heights.data, values.data, found.data)
    moves, steps = moves_by_day(epochs)
    _of_stillness(moves.data, steps.data, repeats.data, found.data)
    return found


def dark_hours(total: Graphs, heights: Floats) -> Bools:
    """Return which hours of the day show a meter's load, with no solar export to hide it.

    Those are the hours that lie more than two hours from any in which it exported in training. The
    margin is for dusk, and for days that are longer than the training's. If that leaves under a
    sixth of the readings, all 24 hours are used.
    """
    by_hour = total.hours[0]
    exported = by_hour[:, (heights < 0) & ~is_zero(heights)].sum(axis=-1)
    exports = exported > 0.02 * by_hour.sum(axis=-1)
    near = (np.arange(HOURS)[:, None] + np.arange(-2, 3)) % HOURS
    dark: Bools = ~exports[near].any(axis=-1)
    return dark if by_hour[dark].sum() >= by_hour.sum() / 6 else np.ones(HOURS, np.bool_)


def moves_by_day(epochs: Epochs) -> tuple[Floats, Floats]:
    """Count, for each epoch and weekday, the steps that change level, and all the steps."""
    levels: Cells = epochs.levels.data
    week_hours: Cells = _week_hours(epochs).data
    found = np.zeros((2, len(levels), DAYS))
    counts: Cells = found.data
    for row in range(len(levels)):
        for slot in range(1, levels.shape[1]):
            if levels[row, slot] >= 0 and levels[row, slot - 1] >= 0:
                day = week_hours[row, slot] // 24
                counts[0, row, day] += levels[row, slot] != levels[row, slot - 1]
                counts[1, row, day] += 1
    return found[0], found[1]


def repeat_shares(epochs: Epochs, per_day: Ints) -> Floats:
    """Return each epoch's share of readings that are at the same level as a day before."""
    levels: Cells = epochs.levels.data
    lags: Cells = per_day.data
    found = np.empty(len(levels))
    shares: Cells = found.data
    for row in range(len(levels)):
        lag = lags[row]
        pairs = same = 0
        for slot in range(lag, levels.shape[1]):
            if levels[row, slot] >= 0 and levels[row, slot - lag] >= 0:
                pairs += 1
                same += levels[row, slot] == levels[row, slot - lag]
        shares[row] = mean(same, pairs)
    return found


def _of_levels(nodes: Cells, values: Cells, lowest: Cells, zeros: Cells, found: Cells) -> None:
    for row in range(len(nodes)):
        size = used = squares = 0.0
        for level in range(nodes.shape[1]):
            count = nodes[row, level]
            size += count
            used += count * abs(values[row, level])
            squares += count * count
        found[row, USE] = math.asinh(used / size)
        found[row, LOWEST] = abs(lowest[row, 0, 0])
        found[row, ZEROS] = math.sqrt(zeros[row] + 0.005)
        found[row, VARIETY] = math.log(size * size / squares)


def _of_days(bands: Cells, found: Cells) -> None:
    bases: Cells = np.empty(DAYS).data
    lows: Cells = np.empty(DAYS).data
    ranges: Cells = np.empty(DAYS).data
    for row in range(len(bands)):
        middles = ripples = swings = peaks = heights = 0.0
        for day in range(DAYS):
            base = bands[row, day, 0]
            low = bands[row, day, 2]
            middle = bands[row, day, 3]
            high = bands[row, day, 4]
            top = bands[row, day, 6]
            bases[day] = base
            lows[day] = low
            ranges[day] = top - low
            middles += middle
            base_value = _linear(base)
            ripples += math.log(abs(_linear(low) - base_value) + 0.2)
            swings += math.log(abs(_linear(top) - base_value) + 0.2)
            peaks += top - high
            found[row, FIRST_DAY + day] = (low + 2 * middle + high) / 4
            heights += found[row, FIRST_DAY + day]
        for day in range(DAYS):
            found[row, FIRST_DAY + day] -= heights / DAYS
        found[row, BASE] = mean_of_ranks(bases, 1, 4)  # the lowest day may have had a power cut
        found[row, LOW] = mean_of_ranks(lows, 2, 5)
        found[row, MIDDLE] = middles / DAYS
        found[row, RIPPLE] = ripples / DAYS
        found[row, SWING] = swings / DAYS
        found[row, DULL_DAYS] = math.log(mean_of_ranks(ranges, 0, 2) + 0.05)
        found[row, PEAKS] = math.log(peaks / DAYS + 0.05)


def _of_floors(floors: Cells, found: Cells) -> None:
    ordered: Cells = np.empty(PARTS).data
    for row in range(len(floors)):
        for part in range(PARTS):
            ordered[part] = floors[row, part, 0]
        lower_half = mean_of_ranks(ordered, 0, PARTS // 2)
        for part in range(PARTS):
            found[row, FIRST_FLOOR + part] = floors[row, part, 0] - lower_half


def _of_hours(hours: Cells, nodes: Cells, heights: Cells, found: Cells) -> None:
    """Fill in the contrast between the hours of the day, and the routine.

    The routine is made of the readings' ranks, so it says when use is high, but not how high.
    """
    n_levels = nodes.shape[1]
    ranks: Cells = np.empty(n_levels).data
    sizes: Cells = np.empty(HOURS).data
    rank_sums: Cells = np.empty(HOURS).data
    for row in range(len(hours)):
        size = total = 0.0
        for level in range(n_levels):
            ranks[level] = size + nodes[row, level] / 2.0
            size += nodes[row, level]
            total += nodes[row, level] * heights[row, level]
        squares = 0.0
        for hour in range(HOURS):
            in_hour = height_sum = rank_sum = 0.0
            for level in range(n_levels):
                count = hours[row, hour, level]
                in_hour += count
                height_sum += count * heights[row, level]
                rank_sum += count * ranks[level]
            sizes[hour] = in_hour
            rank_sums[hour] = rank_sum - in_hour * size / 2
            excess = height_sum - in_hour * total / size
            squares += excess * excess / max(in_hour, 1)
        found[row, CONTRAST] = math.log(math.sqrt(squares / size) + 0.02)
        for hour in range(0, HOURS, 2):
            rank = _blurred(rank_sums, hour) / max(_blurred(sizes, hour), 1)
            found[row, FIRST_HOUR + hour // 2] = rank / size


def _blurred(by_hour: Cells, hour: int) -> float:
    """Add an hour's neighbours to its figure, so that dinner an hour late is still dinner."""
    before = by_hour[(hour + HOURS - 1) % HOURS]
    after = by_hour[(hour + 1) % HOURS]
    return float(before + 2 * by_hour[hour] + after)


def _of_steps(levels: Cells, heights: Cells, values: Cells, found: Cells) -> None:
    for row in range(len(levels)):
        n_near = n_far = 0
        log_sizes = near = far = 0.0
        for slot in range(1, levels.shape[1]):
            level = levels[row, slot]
            before = levels[row, slot - 1]
            earlier = levels[row, slot - 3] if slot >= 3 else -1
            if level >= 0 and before >= 0:
                n_near += 1
                near += abs(heights[row, level] - heights[row, before])
                log_sizes += math.log(abs(values[row, level] - values[row, before]) + 0.5)
            if level >= 0 and earlier >= 0:
                n_far += 1
                far += abs(heights[row, level] - heights[row, earlier])
        found[row, STEPS] = mean(log_sizes, n_near)
        found[row, SMOOTHNESS] = math.log((mean(far, n_far) + 0.01) / (mean(near, n_near) + 0.01))


def _of_stillness(moves: Cells, steps: Cells, repeats: Cells, found: Cells) -> None:
    restless: Cells = np.empty(DAYS).data
    sizes: Cells = np.empty(DAYS).data
    for row in range(len(moves)):
        for day in range(DAYS):
            sizes[day] = steps[row, day]
            restless[day] = math.log(moves[row, day] / max(sizes[day], 1) + 0.03)
        fill_short(restless, sizes)
        found[row, STILL_DAYS] = mean_of_ranks(restless, 0, 2)
        found[row, NOVELTY] = math.log(1.02 - repeats[row])


def _dark_days(epochs: Epochs, dark: Bools) -> Ints:
    """Count the readings by weekday and level, without the hours in which export hides the load."""
    if dark.all():
        return epochs.graphs.days
    sunny = ~dark.all(axis=-1)
    levels = epochs.levels[sunny]
    weekdays, hours = np.divmod(_week_hours(epochs)[sunny], HOURS)
    kept = np.take_along_axis(dark[sunny], hours, axis=-1) & (levels >= 0)
    days = epochs.graphs.days.copy()
    cells = (np.arange(len(levels))[:, None] * DAYS + weekdays) * days.shape[-1] + levels
    counts = np.bincount(cells[kept], minlength=len(levels) * days[0].size)
    days[sunny] = counts.reshape(len(levels), DAYS, -1)
    return days


def _dark_parts(hours: Cells, dark: Cells) -> Ints:
    """Count the readings of the dark hours by part of the day and by level."""
    found = np.zeros((len(hours), PARTS, hours.shape[2]), np.int64)
    parts: Cells = found.data
    for row in range(len(hours)):
        for hour in range(HOURS):
            part = hour * PARTS // HOURS
            for level in range(hours.shape[2] if dark[row, hour] else 0):
                parts[row, part, level] += hours[row, hour, level]
    return found


def _week_hours(epochs: Epochs) -> Ints:
    assert epochs.week_hours is not None  # the engine gives them to a method that uses time
    return epochs.week_hours


def _linear(height: float) -> float:
    return math.sinh(min(max(height, -40.0), 40.0))
