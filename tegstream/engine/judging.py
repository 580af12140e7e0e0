"""Judges epochs and windows by their counts, many at a time, each by its own meter's model."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from tegstream.cases.summary import Summary, summarise
from tegstream.common.arrays import Array
from tegstream.core.counts import Counts, as_graphs, slot_levels
from tegstream.core.graph import add_times, graph_shape, is_complete
from tegstream.core.method import Epochs, Judgement, Memory, pack, unpack
from tegstream.core.registry import find_method, memory_type
from tegstream.core.settings import Settings
from tegstream.engine.epochs.due import ClosedEpoch, Window, week_hours
from tegstream.engine.meter import Meter
from tegstream.models.model import Model

_CELLS_AT_ONCE = 1 << 19  # keeps a stack of epochs in the processor's cache

Due = tuple[Meter, ClosedEpoch | Window]


class Outcome(NamedTuple):
    readings: int
    judgement: Judgement | None  # None if it is incomplete
    summary: Summary | None = None  # None for a window
    graphs: tuple[Array, Array] | None = None  # its steps, and those it was compared with


_EMPTY = Outcome(0, None)


class Judge:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.method = find_method(settings.method)
        self.memory_type = memory_type(settings.method, settings.n_bins)
        self.shape = graph_shape(settings.n_bins, self.method.uses_time)
        self.keeps_graphs = False
        # river scores a reading before it learns it. The second time costs nothing.
        self._last: tuple[object, Outcome, bytes] | None = None

    def judge(self, due: Sequence[Due]) -> list[Outcome]:
        """Each meter's are in order. Its memory moves on with its epochs."""
        if len(due) == 1:
            return [self._judge_one(*due[0])]
        outcomes = [_EMPTY] * len(due)
        for places in self._stacks(due):
            stack = self._judge_stack([due[place] for place in places])
            for place, outcome in zip(places, stack, strict=True):
                outcomes[place] = outcome
        return outcomes

    def foresee(self, meter: Meter, item: ClosedEpoch | Window) -> Judgement | None:
        """Judge it, and learn nothing from it."""
        memory = meter.memory
        outcome = self._judge_one(meter, item)
        meter.memory = memory
        return outcome.judgement

    def quick_judge(self, model: Model) -> Callable[[Counts], Judgement | None] | None:
        """A quicker way to judge a model's windows one by one, with no causes, if there is one."""
        judge = self.method.quick_judge(model)
        if judge is None:
            return None
        size = model.epoch_size
        least = self.settings.min_coverage

        def judge_if_complete(counts: Counts) -> Judgement | None:
            return (
                judge(counts) if is_complete(counts.n_nodes, counts.n_edges, size, least) else None
            )

        return judge_if_complete

    def next_threshold(self, meter: Meter) -> float:
        return self.method.threshold(_model(meter), self._memory(meter))

    def accept(self, meter: Meter) -> None:
        meter.memory = pack(
            self.method.accept(_model(meter), self._memory(meter)), self.memory_type
        )

    def _judge_one(self, meter: Meter, item: ClosedEpoch | Window) -> Outcome:
        if item.counts is None:
            return _EMPTY
        readings = (item.values, item.faulty) if isinstance(item, ClosedEpoch) else None
        given = meter.model, meter.memory, item.counts, item.start, item.offsets, readings
        if self._last is None or self._last[0] != given:
            (outcome,) = self._judge_stack([(meter, item)])
            self._last = given, outcome, meter.memory
        _, outcome, meter.memory = self._last
        return outcome

    def _stacks(self, due: Sequence[Due]) -> list[list[int]]:
        """Those of one kind and size. With a memory, each waits for its meter's epoch before."""
        rounds: dict[tuple[int, bool, int, int], list[int]] = defaultdict(list)
        turns: dict[Meter, int] = defaultdict(int)
        for place, (meter, item) in enumerate(due):
            if item.counts is not None:
                is_epoch = isinstance(item, ClosedEpoch)
                grid = meter.epochs
                rounds[turns[meter], is_epoch, grid.step_slots, grid.size].append(place)
                turns[meter] += is_epoch and bool(self.memory_type.names)
        stacks = []
        for (*_, size), places in sorted(rounds.items()):
            cells = len(places) * max(self.shape[0] * self.shape[1], size)
            step = math.ceil(len(places) / math.ceil(cells / _CELLS_AT_ONCE))
            stacks += [places[start : start + step] for start in range(0, len(places), step)]
        return stacks

    def _judge_stack(self, stack: Sequence[Due]) -> list[Outcome]:
        size = stack[0][0].epochs.size
        least = self.settings.min_coverage
        counts = [_counts(item) for _, item in stack]
        complete = [
            k for k, one in enumerate(counts) if is_complete(one.n_nodes, one.n_edges, size, least)
        ]
        graphs = {k: self._graphs(*stack[k]) for k in complete if self.keeps_graphs}
        judgements = {}
        if complete:
            found = self._score([stack[k] for k in complete])
            judgements = dict(zip(complete, found, strict=True))
        summaries = _summaries(stack)
        return [
            Outcome(one.n_nodes, judgements.get(k), summaries[k], graphs.get(k))
            for k, one in enumerate(counts)
        ]

    def _score(self, stack: Sequence[Due]) -> list[Judgement]:
        meters = [meter for meter, _ in stack]
        models = [_model(meter) for meter in meters]
        epochs = _as_epochs(stack, self.method.uses_time)
        packed = bytearray().join(meter.memory or _model(meter).packed_memory for meter in meters)
        memory = {}
        if names := self.memory_type.names:
            records = np.frombuffer(packed, self.memory_type)
            memory = {name: records[name] for name in names}
        if isinstance(stack[0][1], Window):
            looks = meters[0].epochs.size / meters[0].epochs.step_slots
            return self.method.judge_windows(epochs, models, memory, looks)
        judgements = self.method.judge(epochs, models, memory)
        size = self.memory_type.itemsize
        learned = memoryview(packed)
        for place, meter in enumerate(meters):
            meter.memory = bytes(learned[place * size : (place + 1) * size])
        return judgements

    def _graphs(self, meter: Meter, item: ClosedEpoch | Window) -> tuple[Array, Array]:
        reference = self.method.reference(_model(meter), self._memory(meter))
        return as_graphs([_counts(item)], self.method.uses_time).edges[0], np.array(reference)

    def _memory(self, meter: Meter) -> Memory:
        return unpack(meter.memory or _model(meter).packed_memory, self.memory_type)


def _model(meter: Meter) -> Model:
    model = meter.model
    assert model
    return model


def _counts(item: ClosedEpoch | Window) -> Counts:
    assert item.counts
    return item.counts


def _summaries(stack: Sequence[Due]) -> Sequence[Summary | None]:
    """Cases go by the readings themselves, and by epochs alone."""
    values = [item.values for _, item in stack if isinstance(item, ClosedEpoch)]
    if not values:
        return [None] * len(stack)
    return summarise(np.frombuffer(b"".join(values)).reshape(len(values), -1))


def _as_epochs(stack: Sequence[Due], uses_time: bool) -> Epochs:
    items = [item for _, item in stack]
    counts = [_counts(item) for item in items]
    graphs = as_graphs(counts, uses_time)
    faulty = np.array([isinstance(item, ClosedEpoch) and item.faulty for item in items])
    if not uses_time:
        return Epochs(graphs, np.empty((len(stack), 0), np.int64), None, None, faulty)
    dated = stack[0][0].setup.dated
    levels = slot_levels(counts)
    hours = week_hours(items, np.array([meter.epochs.interval for meter, _ in stack]), dated)
    add_times(graphs, levels, hours)
    starts = np.array([item.local_start for item in items]) if dated else None
    return Epochs(graphs, levels, hours, starts, faulty)
