"""The few numbers that stand for an epoch's readings."""

from typing import NamedTuple

import numpy as np

from tegstream.common.arrays import Floats

FLOOR_QUANTILE = 0.07
PEAK_QUANTILE = 0.98
NOISE = 1e-6  # of the peak. The rounding in a register's differences makes no new value.
LARGEST = 1e30  # traits are kept in single precision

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
    size = values.shape[1]
    ordered = np.sort(values)  # missing readings go last
    peaks = ordered[:, int(size * PEAK_QUANTILE)]
    with np.errstate(all="ignore"):
        steps = values[:, 1:] - values[:, :-1]
        swings = np.add.reduce(np.abs(steps, steps), 1).tolist()
        rises = np.subtract(ordered[:, 1:], ordered[:, :-1], steps)
        varieties = np.add.reduce(rises > NOISE * peaks[:, None], 1, np.int32).tolist()
        totals = np.add.reduce(values, 1).tolist()
    lowest = ordered[:, 0].tolist()
    floors = ordered[:, int(size * FLOOR_QUANTILE)].tolist()

    summaries = []
    for row, peak in enumerate(peaks.tolist()):
        variety = varieties[row] + 1
        may_be_stairs = size >= STAIR_READINGS and variety <= STAIR_VALUES and floors[row] > 0
        if lowest[row] >= 0 and totals[row] <= LARGEST and not may_be_stairs:
            swing = swings[row] / (size - 1 or 1)
            summary = Summary(totals[row] / size, floors[row], peak, swing, size, variety, False)
        else:
            summary = _summarise_one(values[row], ordered[row])
        summaries.append(summary)
    return summaries


def _summarise_one(values: Floats, ordered: Floats) -> Summary:
    """The slower way, for an epoch with gaps, exports, huge readings or few values."""
    count = int(ordered.searchsorted(np.nan))
    if not count:
        return Summary(0.0, 0.0, 0.0, 0.0, 0, 0, False)
    ordered = ordered[:count]
    if ordered[0] < -LARGEST or ordered[-1] > LARGEST:
        values = values.clip(-LARGEST, LARGEST)
        ordered = ordered.clip(-LARGEST, LARGEST)
    steps = np.abs(values[1:] - values[:-1])
    if count < len(values):
        steps = steps[~np.isnan(steps)]

    # Where there are exports, the smallest imports are those of dawn and dusk, not of the night.
    exports = int(ordered.searchsorted(0))
    quantile = FLOOR_QUANTILE + min(exports / count, 0.4)
    floor = ordered.item(exports + int((count - exports) * quantile)) if exports < count else 0.0
    peak = ordered.item(int(count * PEAK_QUANTILE))

    rises = ordered[1:] - ordered[:-1]
    rises = rises[rises > NOISE * abs(peak)]
    variety = len(rises) + 1
    staircase = False
    if count >= STAIR_READINGS and 2 < variety <= STAIR_VALUES:
        finest = float(rises.min())
        staircase = (
            floor >= STAIR_HEIGHT * finest
            and peak - floor >= 2 * variety * finest
            and int(np.count_nonzero(steps < 1.5 * finest)) >= STAIR_SHARE * count
        )
    mean = float(ordered.sum()) / count
    swing = float(steps.sum()) / max(len(steps), 1)
    return Summary(mean, floor, peak, swing, count, variety, staircase)
