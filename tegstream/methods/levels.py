"""From readings to levels.

`n_bins + 1` edges give `n_bins + 2` levels. They are numbered in the order of their values: 0 is
below the first edge, and `n_bins + 1` is at or above the last. The paper calls our level 0
`n_bins`; no metric depends on the order.
"""

import numpy as np

from tegstream.common.arrays import Floats, Ints

MISSING = -1


def equal_width_edges(values: Floats, n_bins: int) -> Floats:
    """The paper's edges.

    >>> equal_width_edges(np.array([1.0, 4.0, 2.5]), 3)
    array([1., 2., 3., 4.])
    """
    low, high = values.min(), values.max()
    step = (high - low) / n_bins or _hair(low)
    edges: Floats = low + np.arange(n_bins + 1) * step
    return edges


def are_of_flat_data(edges: Floats) -> bool:
    return bool(edges[1] == edges[0] + _hair(edges[0]))


def _hair(value: float) -> float:
    """Flat data gets levels this thin, so that a change either way leaves the usual level."""
    return max(abs(value), 1.0) * 1e-9


def to_levels(values: Floats, edges: Floats, meters: Ints | None = None) -> Ints:
    """Each value's level. With `meters`, `edges` has a row per meter."""
    if meters is None or len(edges) == 1:
        levels = _among(values, edges.ravel())
    else:
        levels = _among_rows(values, edges, meters)
    levels[np.isnan(values)] = MISSING
    return levels


def _among(values: Floats, edges: Floats) -> Ints:
    if len(values) < 2000 or len(edges) > 64:
        return edges.searchsorted(values, "right")
    # Counting the edges passed has no branches to mispredict, so it beats a binary search.
    levels = np.zeros(len(values), np.int8)
    for edge in edges.tolist():
        levels += (values >= edge).view(np.int8)
    return levels.astype(np.intp)


def _among_rows(values: Floats, edges: Floats, meters: Ints) -> Ints:
    """A binary search of each value's own row, all in step."""
    flat, remaining = edges.ravel(), edges.shape[1]
    first = meters.astype(np.intp) * remaining
    low = first.copy()
    while remaining > 1:
        half = remaining // 2
        low += (values >= flat.take(low + half)) * half
        remaining -= half
    levels: Ints = low - first + (values >= flat.take(low))
    return levels
