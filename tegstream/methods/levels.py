"""From readings to levels.

`n_bins + 1` edges give `n_bins + 2` levels. They are numbered in the order of their values: 0 is
below the first edge, and `n_bins + 1` is at or above the last. The paper calls our level 0
`n_bins`; no metric depends on the order.
"""

import numpy as np

from tegstream.common.arrays import Floats, Ints

MISSING = -1
ABOVE_ZERO = float(np.finfo(np.float64).tiny)  # the edge that closes a level of exact zeros


def to_levels(values: Floats, edges: Floats) -> Ints:
    """Each value's level. `edges` is one row for all values, or a row for each row of values."""
    if values.size < 2000 and (edges.ndim == 1 or len(edges) == 1):
        levels: Ints = edges.ravel().searchsorted(values, "right")
    else:
        # Counting the edges passed has no branches to mispredict, so it beats a binary search.
        passed = np.zeros(values.shape, np.uint8)
        for edge in edges.tolist() if edges.ndim == 1 else edges.T[..., None]:
            passed += (values >= edge).view(np.uint8)
        levels = passed.astype(np.intp)
    levels[np.isnan(values)] = MISSING
    return levels


def flat_width(value: float) -> float:
    """Flat data gets levels this thin, so that a change either way leaves the usual level."""
    return max(abs(value), 1.0) * 1e-9


def are_of_flat_data(edges: Floats) -> bool:
    return bool(edges[1] == edges[0] + flat_width(edges[0]))
