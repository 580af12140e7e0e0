"""The graphs that a meter's readings are counted into: its open epochs', and its window's."""

from tegstream.core.counter import GraphCounter, Levels


class OpenGraphs:
    """The earliest open epoch begins at slot `first`. Later ones are open only with a lateness.

    If it `slides`, the window holds the `size` slots before `window_stop`.
    """

    def __init__(self, levels: Levels, size: int, first: int, slides: bool, stop: int) -> None:
        self.levels = levels
        self.size = size
        self.first = first
        self.earliest = GraphCounter(levels, size)
        self.later: dict[int, GraphCounter] | None = None  # by first slot
        self.window = GraphCounter(levels, size) if slides else None
        self.window_stop = stop

    def put(self, slot: int, value: float) -> None:
        """Count a slot's reading, in place of any that it had."""
        if slot >= self.first + self.size:
            place = slot % self.size
            self._later_counter(slot - place).put(place, value)
        elif slot >= self.first:
            self.earliest.put(slot - self.first, value)
        if self.window is not None and self.window_stop - self.size <= slot < self.window_stop:
            self.window.put(slot - self.window_stop + self.size, value)

    def slide(self, value: float) -> None:
        """Move the window on by one slot, which has this reading."""
        assert self.window is not None
        self.window.slide(value)
        self.window_stop += 1

    def close_earliest(self) -> None:
        self.first += self.size
        if self.later and self.first in self.later:
            self.earliest = self.later.pop(self.first)
        elif self.earliest.n_nodes:
            self.earliest.clear()

    def _later_counter(self, first: int) -> GraphCounter:
        if self.later is None:
            self.later = {}
        if first not in self.later:
            self.later[first] = GraphCounter(self.levels, self.size)
        return self.later[first]
