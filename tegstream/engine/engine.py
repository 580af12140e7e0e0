"""The one engine behind every verdict. It runs any number of meters, a block at a time.

Invariants, per meter (a row of `table`):

- `position` is the next free slot, so the open epoch is `position // size`.
- `counts` is the open epoch's graph; `previous` is the level at `position - 1`, or MISSING.
- The columns `memory.*` hold what the method has learned since training.
- How readings are cut into blocks, and which meters share a block, changes no verdict.
"""

from collections.abc import Callable
from datetime import UTC, datetime, tzinfo
from typing import Any

import numpy as np

from tegstream.common.arrays import Array, Ints, Runs
from tegstream.common.times import find_zone, from_micros
from tegstream.engine.grid import Grid
from tegstream.engine.model import Model
from tegstream.engine.settings import Settings
from tegstream.engine.verdict import Status, Verdict
from tegstream.engine.warmup import Warmup
from tegstream.methods.graph import Graphs, count_cells, graph_shape, is_complete, stack
from tegstream.methods.levels import MISSING, to_levels
from tegstream.methods.method import Judgement, Memory, find_method
from tegstream.series.readings import Drops, Readings

_CELLS_AT_ONCE = 1 << 20  # bounds the memory for the epochs that one block closes

# Told of each scored epoch: its verdict, its (L, L) edges, and those it was compared with.
Observer = Callable[[Verdict, Array, Array], None]


class Engine:
    """`zone` overrides the models' own for the times in verdicts."""

    def __init__(
        self, settings: Settings, origin: datetime | None = None, zone: str | None = None
    ) -> None:
        self.settings, self.zone = settings, zone
        self.method = find_method(settings.method)
        self.shape = graph_shape(settings.n_bins, self.method.uses_time)
        self.drops = Drops()
        self.grid = Grid(settings, self.drops, origin)
        self.grid.zone = find_zone(zone) if zone else None
        self.table = self.grid.table
        self.table.add_column("previous", np.array(0, np.int64))
        self.table.add_column("counts", np.zeros(self.shape[0] * self.shape[1], np.uint16))
        self.table.add_column("edges", np.zeros(settings.n_bins + 1))
        self.names: list[str | None] = []
        self.models: list[Any] = []  # a Model, or None while warming up
        self.warmups: dict[int, Warmup] = {}
        self.tried_training: set[int] = set()  # for the caller to report and clear
        self.first_labels: dict[int, object] = {}
        self.observer: Observer | None = None

    def add(self, name: str | None, source: Model | Warmup, interval: int = 0) -> int:
        """Begin a meter and return its row. `interval` serves where no model gives one."""
        row = len(self.names)
        self.names.append(name)
        self.models.append(None)
        if isinstance(source, Model):
            self.grid.start(row, source.interval_micros or interval, source.epoch_size)
            self.install(row, source)
        else:
            self.grid.start(row, interval, 0)
            self.warmups[row] = source
        self.table["previous"][row] = MISSING
        return row

    def install(self, row: int, model: Model) -> None:
        self.models[row] = model
        self.table["edges"][row] = model.edges
        if model.epoch_size > np.iinfo(self.table["counts"].dtype).max:
            self.table["counts"] = self.table["counts"].astype(np.uint32)
        for name, array in model.memory.items():
            if f"memory.{name}" not in self.table:
                self.table.add_column(f"memory.{name}", array)
            self.table[f"memory.{name}"][row] = array

    def update(self, block: Readings) -> list[Verdict]:
        """Count readings whose `meters` are rows. Verdicts come by meter, then epoch."""
        if not len(block):
            return []
        block, slots = self.grid.place(block)
        if self.warmups and len(block):
            block, slots = self._warm_up(block, slots)
        return self._count(block, slots) if len(block) else []

    def open_readings(self, row: int | None = None) -> int:
        """How many readings, missing or not, wait in a meter's open epoch, or in all of them."""
        rows = slice(len(self.names)) if row is None else slice(row, row + 1)
        held = self.grid.held.values() if row is None else [self.grid.held.get(row, [])]
        taken = self.table["position"][rows] % np.maximum(self.table["size"][rows], 1)
        return int(taken.sum()) + sum(map(len, held))

    def open_epoch(self, rows: Any) -> Any:
        """The number of the epoch that a meter is in, for one row or an array of them."""
        return self.table["position"][rows] // np.maximum(self.table["size"][rows], 1)

    def shown_zone(self, row: int) -> tzinfo | None:
        """The zone of a meter's times in verdicts; None unless they are known instants."""
        if self.grid.clock != "aware":
            return None
        model = self.models[row]
        return self.grid.zone or (find_zone(model.zone) if model and model.zone else UTC)

    def next_threshold(self, row: int) -> float:
        return self.method.threshold(self.models[row], self._memory(row))

    def judge(self, rows: Ints, epochs: Graphs, *, learn: bool = True) -> list[Judgement]:
        """Judge complete epochs. Without `learn`, no meter's memory changes."""
        models = [self.models[row] for row in rows.tolist()]
        memory = {name: self.table[f"memory.{name}"][rows] for name in models[0].memory}
        judgements = self.method.judge(epochs, models, memory)
        if learn:
            for name, array in memory.items():
                self.table[f"memory.{name}"][rows] = array
        return judgements

    def verdict(
        self, row: int, epoch: int, readings: int, judgement: Judgement | None, labels: Any
    ) -> Verdict:
        """`labels` are the first and last reading's; None stands for a position."""
        model = self.models[row]
        start: Any = epoch * model.epoch_size
        end: Any = start + model.epoch_size
        if self.grid.clock in ("naive", "aware"):
            origin, interval = self.table["origin"].item(row), self.table["interval"].item(row)
            zone = self.shown_zone(row)
            start = from_micros(origin + start * interval, zone)
            end = from_micros(origin + end * interval, zone)
        else:
            start = start if labels[0] is None else labels[0]
            end = end - 1 if labels[1] is None else labels[1]
        head = self.names[row], epoch, start, end, readings, model.epoch_size - readings
        if judgement is None:
            return Verdict(*head, None, None, None, "incomplete", ())
        score, threshold, p_value, causes = judgement
        status: Status = "anomalous" if score > threshold else "normal"
        return Verdict(*head, score, threshold, p_value, status, causes)

    def _warm_up(self, block: Readings, slots: Ints) -> tuple[Readings, Ints]:
        """Hand readings to the meters that are warming up, and return the rest."""
        rest = np.ones(len(block), np.bool_)
        local_times = self.grid.local_times(block, slots)
        for row, part in Runs.of(block.meters).slices():
            start, size = part.start, self.table["size"].item(row)
            while warmup := self.warmups.get(row):
                deadline = warmup.until * size
                stop = start + int(slots[start : part.stop].searchsorted(deadline))
                taken = slice(start, stop)
                warmup.add(*(a[taken].tolist() for a in (block.values, slots, local_times)))
                rest[taken], start = False, stop
                self.table["position"][row] = position = min(
                    slots.item(part.stop - 1) + 1, deadline
                )
                if position < deadline:
                    break
                interval = self.table["interval"].item(row) if block.dated else 0
                self.tried_training.add(row)
                if model := warmup.train(self.settings, interval, size, self.zone):
                    del self.warmups[row]
                    self.install(row, model)
        return block[rest], slots[rest]

    def _count(self, block: Readings, slots: Ints) -> list[Verdict]:
        table, runs = self.table, Runs.of(block.meters)
        rows, lasts = runs.keys, runs.stops - 1
        size, position = table["size"][rows], table["position"][rows]
        epochs = slots // runs.spread(size)

        # Number each meter's epochs from its open one, passing over those with no reading.
        begins = epochs != runs.preceding(epochs, position // size)
        nth = begins.cumsum()
        nth -= runs.spread(nth[runs.starts] - begins[runs.starts])
        n_closed = nth[lasts] + ((slots[lasts] + 1) % size == 0)
        if n_closed.sum() * table["counts"].shape[1] > _CELLS_AT_ONCE and len(block) > 1:
            pieces = int(n_closed.sum()) * table["counts"].shape[1] // _CELLS_AT_ONCE + 1
            step = max(1, len(block) // pieces)
            parts = (slice(start, start + step) for start in range(0, len(block), step))
            return [verdict for part in parts for verdict in self._count(block[part], slots[part])]

        n_levels = self.shape[1]
        levels = to_levels(block.values, table["edges"], block.meters)
        sources = runs.preceding(levels, table["previous"][rows])
        linked = (slots == runs.preceding(slots, position - 1) + 1) & ~begins
        linked[runs.starts] &= position % size != 0
        sources[~linked | (sources == MISSING)] = n_levels
        local_times = self.grid.local_times(block, slots) if self.method.uses_time else None
        cells = count_cells(levels, sources, n_levels, local_times)
        present, closing = levels != MISSING, nth < runs.spread(n_closed)

        verdicts = []
        labels = self._labels(block, slots)
        if n_closed.any():
            firsts = n_closed.cumsum() - n_closed
            graph_of, chosen = runs.spread(firsts) + nth, closing & present
            graphs = stack([c[chosen] for c in cells], graph_of[chosen], n_closed.sum(), self.shape)
            closers, carried = rows[n_closed > 0], firsts[n_closed > 0]
            graphs.counts[carried] += table["counts"][closers].reshape(-1, *self.shape)
            table["counts"][closers] = 0
            numbers = np.repeat(position // size, n_closed)
            numbers[graph_of[closing]] = epochs[closing]
            now_open = np.repeat((slots[lasts] + 1) // size, n_closed)
            verdicts = self._close(np.repeat(rows, n_closed), numbers, now_open, graphs, labels)

        chosen, counts = present & ~closing, table["counts"]
        first_cells = block.meters[chosen].astype(np.intp) * counts.shape[1]
        for places in cells:
            np.add.at(counts.reshape(-1), first_cells + places[chosen], counts.dtype.type(1))
        table["previous"][rows], table["position"][rows] = levels[lasts], slots[lasts] + 1
        return verdicts

    def _labels(self, block: Readings, slots: Ints) -> dict[tuple[int, int], tuple[Any, Any]]:
        """The first and last label of each (row, epoch) that the block ends."""
        if block.dated:
            return {}
        ended = {}
        size = self.table["size"][block.meters]
        for index in np.flatnonzero((slots + 1) % size < 2).tolist():
            row = block.meters.item(index)
            label = None if block.labels is None else block.labels.item(index)
            epoch, place = divmod(slots.item(index), size.item(index))
            if place:
                ended[row, epoch] = self.first_labels.pop(row, None), label
            elif label is not None:
                self.first_labels[row] = label
        return ended

    def _close(
        self, rows: Ints, numbers: Ints, now_open: Ints, graphs: Graphs, labels: dict[Any, Any]
    ) -> list[Verdict]:
        readings, edges = graphs.sizes()
        size, coverage = self.table["size"][rows], self.settings.min_coverage
        complete = np.flatnonzero(is_complete(readings, edges, size, coverage))
        rounds = [complete] if len(complete) else []
        if rounds and self.models[rows[0]].memory:  # each epoch builds on the meter's last
            ranks = Runs.of(rows[complete]).ranks()
            rounds = [complete[ranks == rank] for rank in range(ranks.max() + 1)]
        judgements: dict[int, Judgement] = {}
        references: dict[int, Array] = {}
        for picked in rounds:
            if self.observer:
                references |= {k: self._reference(rows.item(k)) for k in picked.tolist()}
            chosen = graphs if len(picked) == len(graphs) else graphs[picked]
            judgements.update(zip(picked.tolist(), self.judge(rows[picked], chosen), strict=True))

        verdicts = []
        following = np.where(np.diff(rows, append=-1) == 0, np.roll(numbers, -1), now_open)
        columns = (column.tolist() for column in (rows, numbers, following, readings))
        for k, (row, epoch, after, count) in enumerate(zip(*columns, strict=True)):
            verdict = self.verdict(row, epoch, count, judgements.get(k), labels.get((row, epoch)))
            verdicts.append(verdict)
            verdicts += [self.verdict(row, n, 0, None, None) for n in range(epoch + 1, after)]
            if self.observer and k in references:
                self.observer(verdict, graphs.edges[k].copy(), references[k])
        return verdicts

    def _reference(self, row: int) -> Array:
        return np.array(self.method.reference(self.models[row], self._memory(row)))

    def _memory(self, row: int) -> Memory:
        return {name: self.table[f"memory.{name}"][row] for name in self.models[row].memory}
