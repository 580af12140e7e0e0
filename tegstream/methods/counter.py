# cython: boundscheck=False, wraparound=False
"""The graph of one epoch, counted reading by reading: step 2 of `paper`, as a stream."""

import math
from collections.abc import Sequence

from tegstream.methods.counts import NO_LEVEL, Counts
from tegstream.methods.graph import graph_shape

_NO_LEVEL = NO_LEVEL  # the same, for the compiled loops
_INFINITE = math.inf


class GraphCounter:
    """Counts the nodes and edges of `size` slots. A reading takes constant time.

    `bounds` lie between the levels. `Counts` describes the other attributes.

    >>> import numpy as np
    >>> from tegstream.methods.counts import as_graphs
    >>> def show(counter):
    ...     graph = as_graphs([counter.counts()])
    ...     print("nodes", graph.nodes[0].tolist(), "edges", graph.edges[0].tolist())
    >>> counter = GraphCounter(np.array([1.0, 2.0]).data, size=3)
    >>> counter.put(0, 0.5)
    >>> counter.put(2, 2.5)
    >>> show(counter)  # no edge crosses the gap
    nodes [1, 0, 1] edges [[0, 0, 0], [0, 0, 0], [0, 0, 0]]
    >>> counter.put(1, 1.5)
    >>> show(counter)  # a late reading adds its node and two edges
    nodes [1, 1, 1] edges [[0, 1, 0], [0, 0, 1], [0, 0, 0]]
    >>> counter.slide(2.5)
    >>> show(counter)  # the newest edge comes, and the oldest goes
    nodes [0, 1, 2] edges [[0, 0, 0], [0, 0, 1], [0, 0, 1]]
    """

    def __init__(self, bounds: Sequence[float], size: int, uses_time: bool = False) -> None:
        n_rows, self.n_levels = graph_shape(len(bounds) - 1, uses_time)
        self.bounds = bounds
        self.size = size
        self.uses_time = uses_time
        self.n_nodes = 0
        self.n_edges = 0
        self.cells = bytearray(n_rows * self.n_levels)
        self.overflow: dict[int, int] = {}
        self.levels = bytearray([_NO_LEVEL]) * size
        self.week_hours = bytearray(size if uses_time else 0)
        self.oldest = 0  # the last two are rings, which begin here

    def put(self, place: int, value: float, week_hour: int = 0) -> None:
        """Count a slot's reading, in place of any that it had. NaN leaves the slot empty."""
        self._put_level(place, self._level_of(value), week_hour)

    def slide(self, value: float, week_hour: int = 0) -> None:
        """Take away the first slot, and add one after the last."""
        self._put_level(0, _NO_LEVEL, 0)
        self.oldest = self._in_ring(1)
        self.put(self.size - 1, value, week_hour)

    def counts(self) -> Counts:
        """A copy of them as they are now."""
        levels = week_hours = b""
        if self.uses_time:
            levels = bytes(self.levels[self.oldest :] + self.levels[: self.oldest])
            week_hours = bytes(self.week_hours[self.oldest :] + self.week_hours[: self.oldest])
        graph = self.n_levels, self.n_nodes, self.n_edges, bytes(self.cells), self.overflow.copy()
        return Counts(*graph, levels, week_hours)

    def counts_if_slid(self, value: float, week_hour: int) -> Counts:
        """What `slide` would make of them. Nothing is changed."""
        first_level = self.levels[self.oldest]
        first_hour = self.week_hours[self.oldest] if self.uses_time else 0
        self.slide(value, week_hour)
        counts = self.counts()
        self._put_level(self.size - 1, _NO_LEVEL, 0)
        self.oldest = self._in_ring(self.size - 1)
        self._put_level(0, first_level, first_hour)
        return counts

    def _put_level(self, place: int, level: int, week_hour: int) -> None:
        self._count(place, -1)
        self.levels[self._in_ring(place)] = level
        if self.uses_time:
            self.week_hours[self._in_ring(place)] = week_hour
        self._count(place, 1)

    def _count(self, place: int, change: int) -> None:
        """Add or take away a slot's node, and its edges to the slots on either side."""
        level = self.levels[self._in_ring(place)]
        if level == _NO_LEVEL:
            return
        self.add(self.n_levels, level, change)
        self.n_nodes += change
        before = self.levels[self._in_ring(place - 1)] if place > 0 else _NO_LEVEL
        if before != _NO_LEVEL:
            self.add(before, level, change)
            self.n_edges += change
        after = self.levels[self._in_ring(place + 1)] if place + 1 < self.size else _NO_LEVEL
        if after != _NO_LEVEL:
            self.add(level, after, change)
            self.n_edges += change
        if self.uses_time:
            week_hour = self.week_hours[self._in_ring(place)]
            self.add(self.n_levels + 1 + week_hour % 24, level, change)
            self.add(self.n_levels + 1 + 24 + week_hour // 24, level, change)

    def add(self, row: int, level: int, change: int) -> None:
        cell = row * self.n_levels + level
        count = self.cells[cell] + change
        low_byte = count & 255
        self.cells[cell] = low_byte
        if count != low_byte:
            self.overflow[cell] = self.overflow.get(cell, 0) + count - low_byte

    def _in_ring(self, place: int) -> int:
        index = self.oldest + place
        return index if index < self.size else index - self.size

    def _level_of(self, value: float) -> int:
        """How many bounds it reaches, by a binary search with no branch to mispredict."""
        if not abs(value) < _INFINITE:
            return _NO_LEVEL
        low = 0
        left = self.n_levels - 1
        while left > 1:
            half = left // 2
            low += half * (value >= self.bounds[low + half])
            left -= half
        return low + (value >= self.bounds[low])
