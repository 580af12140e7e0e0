"""Finds the levels of many readings at once. A level is a range of values, and a graph's node.

`n_bins + 1` edges give `n_bins + 2` levels. They are numbered in the order of their values: 0 is
below the first edge, and `n_bins + 1` is at or above the last. The paper calls our level 0
`n_bins`; no metric depends on the order.
"""

import numpy as np

from tegstream.common.arrays import Floats, Ints
from tegstream.core.loops import find_levels

MISSING = -1
ABOVE_ZERO = float(np.finfo(np.float64).tiny)  # the edge that closes a level of exact zeros


def to_levels(values: Floats, edges: Floats) -> Ints:
    """Return each value's level, or MISSING for NaN.

    `edges` is one row for all the values, or has a row for each row of values.
    """
    levels = np.empty(values.shape, np.int64)
    if values.size:
        flat = np.ascontiguousarray(values, np.float64).ravel()
        size = values.size if edges.ndim == 1 else values.size // len(edges)
        find_levels(flat.data, size, edges.ravel().data, edges.shape[-1], levels.ravel().data)
    return levels


def flat_width(value: float) -> float:
    """Return the width of the levels for training readings that all have this one value.

    It is so small that a change either way leaves the usual level.
    """
    return max(abs(value), 1.0) * 1e-9


def are_of_flat_data(edges: Floats) -> bool:
    """Return whether these edges come from training readings that were all the same."""
    return bool(edges[1] == edges[0] + flat_width(edges[0]))
