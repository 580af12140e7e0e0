# cython: boundscheck=False, wraparound=False, cdivision=True
"""Counts the graph of one epoch, reading by reading. This is step 2 of `paper.py`, as a stream.

`Levels` finds a reading's level. `GraphCounter` then adds one to that level's node, and one to the
edge from the level of the reading before. It also keeps each slot's level, so that a reading can
come late, be replaced, or leave a sliding window, without anything being counted afresh.
"""

import math

from tegstream.common import prefetch
from tegstream.common.arrays import Floats
from tegstream.core.counts import NO_LEVEL, Counts

_NO_LEVEL = NO_LEVEL  # the same, for the compiled loops
_INFINITE = math.inf
_BOUNDS_IN_A_LINE = 8  # of the processor's cache
_GROUP = 6  # bounds; about the root of their usual number


class Levels:
    """A model's fixed levels, given by the bounds between them."""

    def __init__(self, bounds: Floats) -> None:
        self.bounds = bounds
        self.count = len(bounds) + 1

    def prefetch(self) -> None:
        """Ask the processor to bring the bounds into its cache."""
        for line in range(self.count // _BOUNDS_IN_A_LINE + 1):
            prefetch.number(self.bounds, line * _BOUNDS_IN_A_LINE)

    def of(self, value: float) -> int:
        """Return the value's level, which is the number of bounds that it reaches.

        NaN and infinity get NO_LEVEL. The search first finds a group of bounds, and then looks
        within it. Unlike those of a binary search, its comparisons need not wait for one another.
        """
        if not abs(value) < _INFINITE:
            return _NO_LEVEL
        n_bounds = self.count - 1
        low = 0
        for group in range(n_bounds // _GROUP):
            low += _GROUP * (value >= self.bounds[(group + 1) * _GROUP - 1])
        level = low
        for place in range(low, min(low + _GROUP - 1, n_bounds)):
            level += value >= self.bounds[place]
        return level


class GraphCounter:
    """Counts the nodes and edges of `size` slots. A reading takes constant time.

    `Counts` describes the attributes.

    >>> import numpy as np
    >>> from tegstream.core.counts import as_graphs
    >>> def show(counter):
    ...     graph = as_graphs([counter.counts()])
    ...     print("nodes", graph.nodes[0].tolist(), "edges", graph.edges[0].tolist())
    >>> counter = GraphCounter(Levels(np.array([1.0, 2.0])), size=3)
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

    def __init__(self, levels: Levels, size: int) -> None:
        self.levels = levels
        self.size = size
        self.n_nodes = 0
        self.n_edges = 0
        self.cells = bytearray((levels.count + 1) * levels.count)
        self.overflow: dict[int, int] = {}
        self.slots = bytearray([_NO_LEVEL]) * size
        self.oldest = 0  # `slots` is a ring, which begins here

    def put(self, place: int, value: float) -> None:
        """Count a slot's reading, in place of any that it had. NaN leaves the slot empty."""
        self._put_level(place, self.levels.of(value))

    def slide(self, value: float) -> None:
        """Take away the first slot, and add one after the last."""
        self._put_level(0, _NO_LEVEL)
        self.oldest = self._in_ring(1)
        self.put(self.size - 1, value)

    def clear(self) -> None:
        """Empty the graph. That is done in place, so a fleet's counters stay together in memory."""
        self.cells[:] = bytes(len(self.cells))
        self.slots[:] = bytes([_NO_LEVEL]) * self.size
        self.overflow.clear()
        self.n_nodes = self.n_edges = self.oldest = 0

    def prefetch(self, place: int) -> None:
        """Ask the processor to cache the counts that a reading at `place` will change."""
        count = self.levels.count
        before = min(self.slots[self._in_ring(place - 1)], count)
        prefetch.byte(self.cells, before * count)
        prefetch.byte(self.cells, (before + 1) * count - 1)
        prefetch.byte(self.cells, count * count)
        prefetch.byte(self.cells, (count + 1) * count - 1)
        self.levels.prefetch()

    def counts(self) -> Counts:
        """Return a copy of the counts and of the slots' levels, as they are now."""
        return self._with_slots(bytes(self.slots[self.oldest :] + self.slots[: self.oldest]))

    def counts_without_slots(self) -> Counts:
        """Return a copy of the node and edge counts alone, which is quicker in a long epoch."""
        return self._with_slots(b"")

    def counts_if_slid(self, value: float) -> Counts:
        """Return the counts that `slide(value)` would give, and leave the counter as it was."""
        first_level = self.slots[self.oldest]
        self.slide(value)
        counts = self.counts()
        self._put_level(self.size - 1, _NO_LEVEL)
        self.oldest = self._in_ring(self.size - 1)
        self._put_level(0, first_level)
        return counts

    def _with_slots(self, slots: bytes) -> Counts:
        sizes = self.levels.count, self.n_nodes, self.n_edges
        return Counts(*sizes, bytes(self.cells), self.overflow.copy(), slots)

    def _put_level(self, place: int, level: int) -> None:
        if self.slots[self._in_ring(place)] != _NO_LEVEL:
            self._count(place, -1)
        self.slots[self._in_ring(place)] = level
        if level != _NO_LEVEL:
            self._count(place, 1)

    def _count(self, place: int, change: int) -> None:
        """Add or take away a slot's node, and its edges to the slots on either side."""
        level = self.slots[self._in_ring(place)]
        self.add(self.levels.count, level, change)
        self.n_nodes += change
        before = self.slots[self._in_ring(place - 1)] if place > 0 else _NO_LEVEL
        if before != _NO_LEVEL:
            self.add(before, level, change)
            self.n_edges += change
        after = self.slots[self._in_ring(place + 1)] if place + 1 < self.size else _NO_LEVEL
        if after != _NO_LEVEL:
            self.add(level, after, change)
            self.n_edges += change

    def add(self, row: int, level: int, change: int) -> None:
        """Change one count. What does not fit in its byte is kept in `overflow`."""
        cell = row * self.levels.count + level
        count = self.cells[cell] + change
        low_byte = count & 255
        self.cells[cell] = low_byte
        if count != low_byte:
            self.overflow[cell] = self.overflow.get(cell, 0) + count - low_byte

    def _in_ring(self, place: int) -> int:
        index = self.oldest + place
        return index if index < self.size else index - self.size
