"""The graphs that a meter's readings are counted into: its open epochs', and its window's."""

from collections.abc import Sequence

import numpy as np

from tegstream.methods.counter import GraphCounter
from tegstream.methods.graph import Graphs
from tegstream.methods.levels import MISSING
from tegstream.storage.schema import CarriedGraph


class OpenGraphs:
    """The earliest open epoch begins at slot `first`. Later ones are open only with a lateness.

    If it `slides`, the window holds the `size` slots before `window_stop`.
    """

    def __init__(
        self,
        bounds: Sequence[float],
        uses_time: bool,
        size: int,
        first: int,
        slides: bool,
        window_stop: int,
    ) -> None:
        self.size = size
        self.first = first
        self.earliest = GraphCounter(bounds, size, uses_time)
        self.later: dict[int, GraphCounter] | None = None  # by first slot
        self.window = self._new_counter() if slides else None
        self.window_stop = window_stop

    def put(self, slot: int, value: float, week_hour: int) -> None:
        """Count a slot's reading, in place of any that it had."""
        if slot >= self.first + self.size:
            place = slot % self.size
            self._later_counter(slot - place).put(place, value, week_hour)
        elif slot >= self.first:
            self.earliest.put(slot - self.first, value, week_hour)
        if self.window is not None and self.window_stop - self.size <= slot < self.window_stop:
            self.window.put(slot - self.window_stop + self.size, value, week_hour)

    def slide(self, value: float, week_hour: int) -> None:
        """Move the window on by one slot, which has this reading."""
        assert self.window is not None
        self.window.slide(value, week_hour)
        self.window_stop += 1

    def carry_over(self, carried: CarriedGraph) -> None:
        """Begin with what state format 1 had counted of the earliest epoch."""
        counter = self.earliest
        table = np.frombuffer(carried.counts, "<u4").astype(np.int64).reshape(-1, counter.n_levels)
        if table.size != len(counter.cells) or not MISSING <= carried.previous < counter.n_levels:
            raise ValueError("a graph of another size")
        graph = Graphs(table[None])
        counter.n_nodes, counter.n_edges = (size.item() for size in graph.sizes())
        table[counter.n_levels] = graph.nodes[0]
        for row, level in np.argwhere(table).tolist():
            counter.add(row, level, table.item(row, level))
        if carried.previous != MISSING:  # the next reading's edge begins there
            counter.levels[carried.slots - 1] = carried.previous

    def close_earliest(self) -> None:
        self.first += self.size
        if self.later and self.first in self.later:
            self.earliest = self.later.pop(self.first)
        elif self.earliest.n_nodes:
            self.earliest = self._new_counter()

    def _later_counter(self, first: int) -> GraphCounter:
        if self.later is None:
            self.later = {}
        if first not in self.later:
            self.later[first] = self._new_counter()
        return self.later[first]

    def _new_counter(self) -> GraphCounter:
        return GraphCounter(self.earliest.bounds, self.size, self.earliest.uses_time)
