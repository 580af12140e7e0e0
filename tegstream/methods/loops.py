# cython: boundscheck=False, wraparound=False, cdivision=True
"""The two loops from readings to graphs. Each array is a stack of epochs of `size` slots, flat.

Call them through `levels.to_levels` and `graph.count_graphs`, which make arrays that fit.
"""

from collections.abc import Sequence


def find_levels(
    values: Sequence[float], size: int, edges: Sequence[float], n_edges: int, levels: memoryview
) -> None:
    """A value's level is the number of its epoch's edges that it reaches; -1 if it is missing."""
    for epoch in range(len(values) // size):
        first_edge = epoch * n_edges if len(edges) > n_edges else 0
        for slot in range(epoch * size, (epoch + 1) * size):
            value = values[slot]
            # A binary search with no branch to mispredict.
            low = first_edge
            left = n_edges
            while left > 1:
                half = left // 2
                low += half * (value >= edges[low + half])
                left -= half
            level = low - first_edge + (value >= edges[low])
            levels[slot] = level if value == value else -1


def count_steps(
    levels: Sequence[int], size: int, n_levels: int, n_rows: int, counts: memoryview
) -> None:
    """Count each reading in its level's column, and the row of the level before it."""
    for epoch in range(len(levels) // size):
        before = n_levels  # the row for a reading that no edge leads to
        for slot in range(epoch * size, (epoch + 1) * size):
            level = levels[slot]
            if level < 0:
                before = n_levels
            else:
                counts[(epoch * n_rows + before) * n_levels + level] += 1
                before = level


def count_times(
    levels: Sequence[int],
    week_hours: Sequence[int],
    size: int,
    n_levels: int,
    n_rows: int,
    counts: memoryview,
) -> None:
    """Count each reading again in the row of its hour, and in that of its weekday."""
    for epoch in range(len(levels) // size):
        first_hour = epoch * n_rows + n_levels + 1
        for slot in range(epoch * size, (epoch + 1) * size):
            level = levels[slot]
            if level >= 0:
                counts[(first_hour + week_hours[slot] % 24) * n_levels + level] += 1
                counts[(first_hour + 24 + week_hours[slot] // 24) * n_levels + level] += 1
