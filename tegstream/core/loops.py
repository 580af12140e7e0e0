# cython: boundscheck=False, wraparound=False, cdivision=True
"""The compiled inner loops that turn readings into levels, graphs and a metric's shares.

Nothing checks their indexes, so call them through `levels.py`, `graph.py`, `counts.py` and
`metrics/dissimilarity.py`, which make arrays that fit. Most write their result into their last
argument. Where a loop takes a `size`, its arrays are flat, and hold epochs of that many slots, one
after another.
"""

from collections.abc import Sequence

import numpy as np

from tegstream.common.arrays import Cells, Floats, Ints
from tegstream.common.times import DAY, WEEK

# C rounds a negative quotient up, so count from before any date. 1970 began on a Thursday.
_MONDAY_LONG_AGO = 3 * DAY + 1_000_000 * WEEK


def find_levels(
    values: Sequence[float], size: int, edges: Sequence[float], n_edges: int, levels: memoryview
) -> None:
    """Write each value's level: how many of its epoch's edges it reaches, or -1 for NaN."""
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


def add_overflow(overflow: dict[int, int], table: memoryview) -> None:
    """Add to one graph's flat table what a `GraphCounter`'s cells had no room for."""
    for cell, excess in overflow.items():
        table[cell] += excess


def add_counted(cells: bytes, tables: Cells) -> None:
    """Add the cells of `GraphCounter`s to a stack of graphs' tables.

    A counter's last row counts every reading, but that row of a table counts only the readings that
    no edge leads to. So the edges are subtracted from it.
    """
    n_levels = tables.shape[2]
    for epoch in range(len(tables)):
        for row in range(n_levels + 1):
            first = (epoch * (n_levels + 1) + row) * n_levels
            for level in range(n_levels):
                tables[epoch, row, level] += cells[first + level]
        for row in range(n_levels):
            for level in range(n_levels):
                tables[epoch, n_levels, level] -= tables[epoch, row, level]


def gather_shares(counts: Cells, usual: Cells) -> Floats:
    """Return each epoch's edge counts and its reference's as shares, without cells that both lack.

    The result is (2, k, cells), with zeros to fill the shorter rows.
    """
    longest = 0
    for row in range(len(counts)):
        length = 0
        for cell in range(counts.shape[1]):
            length += counts[row, cell] + usual[row, cell] > 0
        longest = max(longest, length)
    found = np.zeros((2, len(counts), longest + 1))
    shares: Cells = found.data
    for row in range(len(counts)):
        _gather_row(counts, usual, row, shares)
    return found


class ShareGatherer:
    """Does what `gather_shares` does, for one graph at a time, and reuses its arrays."""

    def __init__(self, usual: Ints) -> None:
        found = np.zeros((2, 1, usual.size + 1))
        self.p, self.q = found
        self.shares: Cells = found.data
        self.usual: Cells = usual.data
        self.counts: Cells = np.zeros(usual.shape, np.int64).data

    def gather(self, cells: bytes, overflow: dict[int, int]) -> tuple[Floats, Floats]:
        """Return the shares of a counter's edges and the reference's.

        The next call overwrites them.
        """
        for cell in range(self.counts.shape[1]):
            self.counts[0, cell] = cells[cell]
        for cell, excess in overflow.items():
            if cell < self.counts.shape[1]:
                self.counts[0, cell] += excess
        length = _gather_row(self.counts, self.usual, 0, self.shares)
        return self.p[:, :length], self.q[:, :length]


def _gather_row(counts: Cells, usual: Cells, row: int, shares: Cells) -> int:
    """Write one row's shares into `shares`, and return how many cells were kept."""
    length = total = usual_total = 0
    for cell in range(counts.shape[1]):
        count = counts[row, cell]
        usual_count = usual[row, cell]
        shares[0, row, length] = count
        shares[1, row, length] = usual_count
        length += count + usual_count > 0  # with no branch to mispredict
        total += count
        usual_total += usual_count
    for cell in range(length):
        shares[0, row, cell] /= max(total, 1)
        shares[1, row, cell] /= max(usual_total, 1)
    return length


def find_week_hours(local_times: Sequence[int], hours: memoryview) -> None:
    """Write each local time's hour of the week, counted from Monday 00:00."""
    for slot in range(len(local_times)):
        hours[slot] = (local_times[slot] + _MONDAY_LONG_AGO) // 1_000_000 // 3600 % 168


def sum_by_hour(hours: Sequence[int], values: Sequence[float], sums: Cells) -> None:
    """Row 0 gets the sum of the values in each hour of the day, and row 1 their number."""
    for slot in range(len(values)):
        if values[slot] == values[slot]:
            sums[0, hours[slot] % 24] += values[slot]
            sums[1, hours[slot] % 24] += 1
