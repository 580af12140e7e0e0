"""Counts a meter's readings into a graph as they come, and gives a verdict as each epoch ends.

Readings are numbered from 0, and each number is a slot. An epoch is a run of `size` slots.

`update` is the whole method for readings that come in order. The engine above has readings that
come late, twice or never, and many meters to judge at once. So it calls the same steps apart: `put`
for each reading, `close_earliest` at the end of an epoch, and `Judge` for many epochs together.
"""

from tegstream.core.counter import GraphCounter, Levels
from tegstream.core.judge import CountedEpoch, Judge
from tegstream.core.model import TrainedModel
from tegstream.core.verdict import Verdict, verdict_of


class Accumulator:
    """One meter's model, what its method has learned since, and the graphs of its open epochs.

    Attributes:
        model: None until the meter has one. Nothing is counted before `begin` is called.
        memory: What the adaptive method has learned. It is empty while it is the model's own.
        first: The slot at which the earliest open epoch begins.
        earliest: That epoch's graph. Later ones are open only while it waits for late readings.
        window: If asked for, the graph of the `size` slots before the slot `window_stop`.

    >>> from tegstream import train
    >>> accumulator = Accumulator(train([1, 2, 3, 2] * 20, epoch_size=4))
    >>> [accumulator.update(value) for value in [3, 3, 3]]
    [None, None, None]
    >>> accumulator.earliest.n_nodes, accumulator.earliest.n_edges
    (3, 2)
    >>> accumulator.update(3).status
    'anomalous'
    """

    def __init__(self, model: TrainedModel | None = None) -> None:
        self.model = model
        self.memory = b""
        self.size = 0
        self.first = 0
        self.next_slot = 0
        self.earliest: GraphCounter | None = None
        self.later: dict[int, GraphCounter] | None = None  # by first slot
        self.window: GraphCounter | None = None
        self.window_stop = 0
        if model is not None:
            self.begin(Levels(model.edges), model.epoch_size, 0)

    def begin(self, levels: Levels, size: int, first: int) -> None:
        """Start counting with an empty graph, in the epoch whose first slot is `first`."""
        self.size = size
        self.first = self.next_slot = first
        self.earliest = GraphCounter(levels, size)
        self.later = self.window = None

    def begin_window(self, stop: int) -> None:
        """Also keep the graph of the latest epoch's worth of slots, which `slide` moves on."""
        assert self.earliest is not None
        self.window = GraphCounter(self.earliest.levels, self.size)
        self.window_stop = stop

    def update(self, value: float) -> Verdict | None:
        """Count the next reading, which is NaN if missing. Return a verdict if it ends an epoch."""
        assert self.model is not None and self.earliest is not None
        first, slot = self.first, self.next_slot
        self.put(slot, value)
        self.next_slot += 1
        if self.next_slot < first + self.size:
            return None
        epoch = CountedEpoch.without_dates(self.earliest.counts(), first)
        self.close_earliest()
        (outcome,) = Judge(self.model.settings).judge([(self, epoch)])
        return verdict_of(outcome, first, self.size, start=first, end=slot)

    def put(self, slot: int, value: float) -> None:
        """Count a reading in its epoch and in the window, in place of any that its slot had."""
        if self.earliest is None:
            return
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
        """Forget the earliest open epoch's graph, and make the next epoch the earliest."""
        if self.earliest is None:
            return
        self.first += self.size
        if self.later and self.first in self.later:
            self.earliest = self.later.pop(self.first)
        elif self.earliest.n_nodes:
            self.earliest.clear()

    def release(self) -> None:
        """Drop the model, the memory and the graphs, once no more readings will come."""
        self.model = self.earliest = self.later = self.window = None
        self.memory = b""

    def _later_counter(self, first: int) -> GraphCounter:
        assert self.earliest is not None
        if self.later is None:
            self.later = {}
        if first not in self.later:
            self.later[first] = GraphCounter(self.earliest.levels, self.size)
        return self.later[first]
