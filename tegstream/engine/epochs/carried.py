"""An epoch that was begun under state format 1, which kept its counts and not its readings.

Those counts are carried as they are, and later readings are counted on top of them. So the epoch
gets the verdict that it would have got before the upgrade.
"""

import numpy as np
from msgspec.structs import replace

from tegstream.common.arrays import Ints
from tegstream.core.counter import Levels
from tegstream.core.counts import NO_LEVEL, Counts, slot_levels
from tegstream.core.graph import Graphs, add_times
from tegstream.core.judge import week_hours
from tegstream.core.levels import MISSING
from tegstream.engine.epochs.due import ClosedEpoch
from tegstream.engine.epochs.open_epochs import OpenEpochs
from tegstream.series.readings import Drops
from tegstream.series.stages.grid import Grid
from tegstream.storage.schema import CarriedGraph, EpochsState


class CarriedEpochs(OpenEpochs):
    """The slots before `sealed_until` were counted earlier, and cannot change."""

    carried: CarriedGraph
    sealed_until: int

    def load(self, state: EpochsState) -> None:
        assert state.carried
        super().load(state)
        self.carried = state.carried
        self.sealed_until = state.first + state.carried.slots
        self.filled += state.carried.slots

    def save(self) -> EpochsState:
        if self.first < self.sealed_until:
            return replace(super().save(), carried=self.carried)
        return super().save()

    def count_by(self, levels: Levels) -> None:
        """The slots are counted afresh, on top of what was carried."""
        super().count_by(levels)
        counter = self.accumulator.earliest
        assert counter
        if self.first >= self.sealed_until:
            return
        graph = Graphs(self._table(levels.count)[None])
        table = np.vstack((graph.edges[0], graph.nodes))
        for row, level in np.argwhere(table).tolist():
            counter.add(row, level, table.item(row, level))
        counter.n_nodes += int(graph.nodes.sum())
        counter.n_edges += int(graph.edges.sum())
        place = self.carried.slots
        if self.carried.previous != MISSING:  # the next reading's edge begins there
            counter.put(place, np.nan)
            counter.slots[place - 1] = self.carried.previous
            counter.put(place, self.values[place])

    def take(self, time: int, offset: int, value: float) -> None:
        Grid.take(self, time, offset, value)

    def put(self, slot: int, offset: int, value: float, time: int) -> None:
        if slot < self.sealed_until:
            self.drop(Drops.EARLY if slot < 0 and self.rules.origin else Drops.REPEAT, time)
        else:
            super().put(slot, offset, value, time)

    def amend(self, time: int, offset: int, value: float) -> None:
        if self.slot_of(time) < self.sealed_until:
            self.drop(Drops.REPEAT, time)
        else:
            super().amend(time, offset, value)

    def as_closed(self) -> ClosedEpoch:
        epoch = super().as_closed()
        if self.first >= self.sealed_until or not epoch.counts:
            return epoch
        return replace(epoch, counts=self._without_slots(epoch, epoch.counts))

    def _without_slots(self, epoch: ClosedEpoch, counts: Counts) -> Counts:
        """Half an epoch's slots would mislead a method, so it gets the rows by time ready made."""
        table = self._table(counts.n_levels)
        first_by_time = len(counts.cells)
        if table.size > first_by_time:
            levels = slot_levels([counts])
            levels[:, : self.carried.slots] = MISSING
            hours = week_hours([epoch])
            add_times(Graphs(table[None]), levels, hours)
        by_time = dict(enumerate(table.ravel()[first_by_time:].tolist(), first_by_time))
        slots = bytes([NO_LEVEL]) * self.size
        return replace(counts, overflow=counts.overflow | by_time, slots=slots)

    def _table(self, n_levels: int) -> Ints:
        table = np.frombuffer(self.carried.counts, "<u4").astype(np.int64).reshape(-1, n_levels)
        if len(table) <= n_levels or not MISSING <= self.carried.previous < n_levels:
            raise ValueError("a graph of another size")
        return table
