"""The few numbers that stand for an epoch's readings."""

from typing import NamedTuple

import numpy as np

from tegstream.common.arrays import Array, Floats, Ints

FLOOR_QUANTILE = 0.07
PEAK_QUANTILE = 0.98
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
    values = np.clip(values, -LARGEST, LARGEST, dtype=np.float64, order="C")
    ordered = np.sort(values, axis=1)  # missing readings go last
    steps = np.abs(np.diff(values, axis=1))
    means, counts = _means(values)
    swings, _ = _means(steps)
    exports = np.count_nonzero(ordered < 0, axis=1)
    # Where there are exports, the smallest imports are those of dawn and dusk, not of the night.
    quantiles = FLOOR_QUANTILE + np.minimum(exports / np.maximum(counts, 1), 0.4)
    floors = _pick(ordered, exports + (counts - exports) * quantiles)
    peaks = _pick(ordered, counts * PEAK_QUANTILE)
    # Differences of a register carry rounding noise, which makes no new value.
    rises = np.diff(ordered, axis=1)
    is_new = rises > 1e-6 * np.abs(peaks)[:, None]
    varieties = np.count_nonzero(is_new, axis=1) + (counts > 0)

    staircases = (counts >= STAIR_READINGS) & (varieties > 2) & (varieties <= STAIR_VALUES)
    if len(rows := np.flatnonzero(staircases)):
        finest = np.where(is_new[rows], rises[rows], np.inf).min(axis=1)
        level = np.count_nonzero(steps[rows] < 1.5 * finest[:, None], axis=1)
        staircases[rows] = (
            (level >= STAIR_SHARE * counts[rows])
            & (floors[rows] >= STAIR_HEIGHT * finest)
            & (peaks[rows] - floors[rows] >= 2 * varieties[rows] * finest)
        )
    columns = means, np.maximum(floors, 0), peaks, swings, counts, varieties, staircases
    return list(map(Summary, *(column.tolist() for column in columns)))


def _means(rows: Floats) -> tuple[Floats, Ints]:
    """Each row's mean, and how many numbers it has."""
    missing = np.isnan(rows)
    counts = rows.shape[1] - np.count_nonzero(missing, axis=1)
    if missing.any():
        rows = np.where(missing, 0, rows)
    return rows.sum(axis=1) / np.maximum(counts, 1), counts


def _pick(ordered: Floats, ranks: Array) -> Floats:
    columns = np.minimum(ranks.astype(np.intp), ordered.shape[1] - 1)
    picked = ordered[np.arange(len(ordered)), columns]
    return np.where(np.isnan(picked), 0, picked)
