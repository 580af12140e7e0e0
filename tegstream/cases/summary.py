# cython: boundscheck=False
"""The few numbers that stand for an epoch's readings when its use is judged."""

from typing import NamedTuple

import numpy as np

from tegstream.common.arrays import Cells, Floats

FLOOR_QUANTILE = 0.07
PEAK_QUANTILE = 0.98
LARGEST = 1e30  # so that no sum overflows
_LARGEST = LARGEST  # the same, for the compiled loops
_MISSING = float("nan")


class Summary(NamedTuple):
    """An epoch's figures. Without readings, they are all zero."""

    mean: float
    floor: float  # the load that is always on. Exports are left out.
    peak: float
    swing: float  # the mean size of a step from one reading to the next
    readings: int
    exported: float  # what negative readings take off the mean

    @property
    def traits(self) -> tuple[float, ...]:
        """What the baseline follows, none of it negative. The first is a reading's mean size."""
        size = max(self.mean + 2 * self.exported, 0.0)
        return size, self.floor, max(self.peak, 0.0), self.swing, self.exported


def summarise(values: Floats) -> list[Summary]:
    """Summarise each row of readings, in which NaN is a missing one.

    >>> summarise(np.array([[1.0, 3.0, np.nan, 2.0]]))[0][:5]
    (2.0, 1.0, 3.0, 2.0, 3)
    """
    values = np.ascontiguousarray(values, np.float64)
    ordered = np.sort(values, axis=1).data  # missing readings go last
    cells = values.data
    return [_summary(cells, ordered, row) for row in range(len(cells))]


def _summary(values: Cells, ordered: Cells, row: int) -> Summary:
    count = exports = n_steps = 0
    total = swings = exported = 0.0
    before = _MISSING
    for slot in range(values.shape[1]):
        value = _bounded(values[row, slot])
        if value == value:
            count += 1
            exports += value < 0
            total += value
            exported -= min(value, 0.0)
            if before == before:
                n_steps += 1
                swings += abs(value - before)
        before = value
    if not count:
        return Summary(0.0, 0.0, 0.0, 0.0, 0, 0.0)

    # Where there are exports, the smallest imports are those of dawn and dusk, not of the night.
    quantile = FLOOR_QUANTILE + min(exports / count, 0.4)
    floor_place = int(exports + (count - exports) * quantile)
    peak_place = int(count * PEAK_QUANTILE)
    floor = _bounded(ordered[row, min(floor_place, count - 1)])
    peak = _bounded(ordered[row, peak_place])
    swing = swings / max(n_steps, 1)
    return Summary(total / count, max(floor, 0.0), peak, swing, count, exported / count)


def _bounded(value: float) -> float:
    return min(max(value, -_LARGEST), _LARGEST)
