"""The adaptive method's levels, and the logarithmic scale on which it measures them.

The paper's levels have equal widths, so most of a home's readings fall in the lowest few. These
levels are narrow where readings are small or common. A level's height is its middle in log units,
so a difference of heights is a ratio of readings, whatever the meter's size. The scale's unit is a
quarter of the base load, which is taken as the second percentile of the non-zero readings.
"""

from functools import cache

import numpy as np

from tegstream.common.arrays import Bools, Floats, Ints, frozen
from tegstream.core.levels import ABOVE_ZERO

_MAX_BANDS = 16  # with finer levels, an epoch has too few steps for each cell of the graph
_MARGIN = 0.4  # how far levels reach beyond the training range, in log units: about × 1.5


def log_edges(values: Floats, n_bins: int) -> Floats:
    """Return the edges between levels for these training values, with one level for exact zero.

    The edges are a compromise between quantiles and equal ratios. Quantiles tell common readings
    apart. Ratios do so for rare ones, down to a quarter of the base load, which is where the
    readings of a meter that has been scaled down will lie.
    """
    unit, readings = _log_scale(values)
    least, most = readings[[len(readings) // 1000, -1 - len(readings) // 1000]]
    low = least - _MARGIN if least < 0 else np.arcsinh(1)
    high = most + _MARGIN if most > 0 else -np.arcsinh(1)
    grid = np.linspace(low, high, 2000)
    blend = (readings.searchsorted(grid) / len(readings) + np.linspace(0, 1, len(grid))) / 2
    inner = np.interp((np.arange(n_bins - 1) + 0.5) / max(n_bins - 1, 1), blend, grid)
    return np.sort(np.concatenate(([0, ABOVE_ZERO], unit * np.sinh(inner))))


def level_heights(edges: Floats, values: Floats) -> Floats:
    """Return the middle of each level, in log units. `values` are the training readings."""
    bounds = np.arcsinh(edges / _log_scale(values)[0])
    middles = (bounds[1:] + bounds[:-1]) / 2
    return np.concatenate(([bounds[0] - _MARGIN], middles, [bounds[-1] + _MARGIN]))


def linear(heights: Floats) -> Floats:
    """Convert heights from log units back to readings, counted in quarters of the base load."""
    return np.sinh(np.minimum(np.maximum(heights, -40), 40))


def is_zero(heights: Floats) -> Bools:
    """Return a mask that marks the level of exact zeros."""
    return np.abs(heights) < 1e-100


def band_width(n_levels: int) -> int:
    """Return how many neighbouring levels are merged into one band, so that bands are few."""
    return -(-n_levels // _MAX_BANDS)


@cache
def band_starts(n_levels: int) -> Ints:
    """The first level of each band."""
    return frozen(np.arange(0, n_levels, band_width(n_levels)))


def bands_of(n_levels: int) -> Ints:
    """The band of each level."""
    return np.arange(n_levels) // band_width(n_levels)


def _log_scale(values: Floats) -> tuple[float, Floats]:
    """Return the scale's unit, and the sorted non-zero readings in log units.

    arcsinh is a logarithm that also takes zero and negative readings.
    """
    readings = np.sort(values[values != 0]) if values.any() else np.array([1e-9])
    rank = len(readings) // 50
    unit = max(float(np.partition(np.abs(readings), rank)[rank]) / 4, 1e-150)
    return unit, np.arcsinh(readings / unit)
