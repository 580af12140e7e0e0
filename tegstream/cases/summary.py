# cython: boundscheck=False
"""Reduces an epoch's readings to the few numbers that checks and the baseline go by.

Four of them are its traits: the mean, the floor, the peak and the swing. The others say how many
readings there were, and whether they look like a live load. Epochs are summarised in stacks, by a
compiled loop.
"""

import math
from typing import NamedTuple

import numpy as np

from tegstream.common.arrays import Cells, Floats

FLOOR_QUANTILE = 0.07
PEAK_QUANTILE = 0.98
LARGEST = 1e30  # traits are kept in single precision
_LARGEST = LARGEST  # the same, for the compiled loops
_MISSING = math.nan

# A staircase has few values, and lies far above and spans far more than the meter's finest step.
STAIR_READINGS = 48
STAIR_VALUES = 12
STAIR_HEIGHT = 20
STAIR_SHARE = 0.85  # of its readings are within that step of the one before


class Summary(NamedTuple):
    """The first four fields are the traits. Without readings, they are all zero."""

    mean: float
    floor: float  # the load that is always on. Exports are left out.
    peak: float
    swing: float  # the mean size of a step from one reading to the next
    readings: int
    variety: int  # distinct values
    staircase: bool  # a few flat stretches, as when a month's total is spread over its hours


def summarise(values: Floats) -> list[Summary]:
    """Summarise each row of readings, in which NaN is a missing one.

    >>> summarise(np.array([[1.0, 3.0, np.nan, 2.0]]))[0][:6]
    (2.0, 1.0, 3.0, 2.0, 3, 3)
    """
    values = np.ascontiguousarray(values, np.float64)
    ordered = np.sort(values, axis=1).data  # missing readings go last
    cells = values.data
    return [_summary(cells, ordered, row) for row in range(len(cells))]


def _summary(values: Cells, ordered: Cells, row: int) -> Summary:
    count = exports = n_steps = 0
    total = swings = 0.0
    before = _MISSING
    for slot in range(values.shape[1]):
        value = _bounded(values[row, slot])
        if value == value:
            count += 1
            exports += value < 0
            total += value
            if before == before:
                n_steps += 1
                swings += abs(value - before)
        before = value
    if not count:
        return Summary(0.0, 0.0, 0.0, 0.0, 0, 0, False)

    # Where there are exports, the smallest imports are those of dawn and dusk, not of the night.
    quantile = FLOOR_QUANTILE + min(exports / count, 0.4)
    floor_place = int(exports + (count - exports) * quantile)
    peak_place = int(count * PEAK_QUANTILE)
    floor = _bounded(ordered[row, min(floor_place, count - 1)])
    peak = _bounded(ordered[row, peak_place])
    # Differences of a register carry rounding noise, which makes no new value.
    noise = 1e-6 * abs(peak)
    variety = 1
    finest = _LARGEST
    before = _bounded(ordered[row, 0])
    for slot in range(1, count):
        value = _bounded(ordered[row, slot])
        variety += value - before > noise
        finest = min(finest, value - before if value - before > noise else _LARGEST)
        before = value
    staircase = (
        count >= STAIR_READINGS
        and 2 < variety <= STAIR_VALUES
        and floor >= STAIR_HEIGHT * finest
        and peak - floor >= 2 * variety * finest
        and _steps_under(values, row, 1.5 * finest) >= STAIR_SHARE * count
    )
    swing = swings / max(n_steps, 1)
    return Summary(total / count, max(floor, 0.0), peak, swing, count, variety, staircase)


def _steps_under(values: Cells, row: int, size: float) -> int:
    steps = 0
    for slot in range(1, values.shape[1]):
        steps += abs(values[row, slot] - values[row, slot - 1]) < size
    return steps


def _bounded(value: float) -> float:
    return min(max(value, -_LARGEST), _LARGEST)
