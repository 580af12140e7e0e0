"""The few numbers that stand for an epoch's readings."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tegstream.common.arrays import Floats

FLOOR_QUANTILE = 0.07
PEAK_QUANTILE = 0.98
LARGEST = 1e30  # traits are kept in single precision
_LARGEST = LARGEST  # the same, for the compiled loops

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
    ordered = np.sort(values, axis=1)  # missing readings go last
    return [_summary(values[row].data, ordered[row].data) for row in range(len(values))]


def _summary(values: Sequence[float], ordered: Sequence[float]) -> Summary:
    count = exports = n_steps = 0
    total = swings = 0.0
    before = math.nan
    for slot in range(len(values)):
        value = _bounded(values[slot])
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
    floor = _bounded(ordered[min(int(exports + (count - exports) * quantile), count - 1)])
    peak = _bounded(ordered[int(count * PEAK_QUANTILE)])
    variety = 1
    finest = _LARGEST
    for slot in range(1, count):
        rise = _bounded(ordered[slot]) - _bounded(ordered[slot - 1])
        # Differences of a register carry rounding noise, which makes no new value.
        if rise > 1e-6 * abs(peak):
            variety += 1
            finest = min(finest, rise)
    staircase = (
        count >= STAIR_READINGS
        and 2 < variety <= STAIR_VALUES
        and floor >= STAIR_HEIGHT * finest
        and peak - floor >= 2 * variety * finest
        and np.count_nonzero(np.abs(np.diff(values)) < 1.5 * finest) >= STAIR_SHARE * count
    )
    swing = swings / max(n_steps, 1)
    return Summary(total / count, max(floor, 0.0), peak, swing, count, variety, bool(staircase))


def _bounded(value: float) -> float:
    return _LARGEST if value > _LARGEST else -_LARGEST if value < -_LARGEST else value
