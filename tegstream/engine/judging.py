"""Judges closed epochs, many at a time, each by its own meter's model and memory."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tegstream.common.arrays import Array
from tegstream.engine.counting import Sheet, count
from tegstream.engine.epochs import ClosedEpoch, local_shift
from tegstream.engine.meter import Meter
from tegstream.engine.model import Model
from tegstream.engine.settings import Settings
from tegstream.methods.change import Summary, summarise
from tegstream.methods.graph import graph_shape, is_complete
from tegstream.methods.levels import MISSING
from tegstream.methods.method import Epochs, Judgement, Memory, pack, unpack
from tegstream.methods.registry import find_method, memory_type
from tegstream.storage.schema import CarriedGraph

_CELLS_AT_ONCE = 1 << 19  # keeps a stack of epochs in the processor's cache


class Outcome(NamedTuple):
    readings: int
    judgement: Judgement | None  # None if the epoch is incomplete
    summary: Summary | None
    local_start: int | None
    graphs: tuple[Array, Array] | None = None  # its steps, and those it was compared with


_EMPTY = Outcome(0, None, None, None)


class Judge:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.method = find_method(settings.method)
        self.memory_type = memory_type(settings.method, settings.n_bins)
        self.shape = graph_shape(settings.n_bins, self.method.uses_time)
        self.keeps_graphs = False
        # river scores an epoch before it learns it. The second time costs nothing.
        self._last: tuple[object, Outcome, bytes] | None = None

    def judge(self, closed: Sequence[tuple[Meter, ClosedEpoch]]) -> list[Outcome]:
        """Each meter's epochs are in order. Its memory moves on with them."""
        if len(closed) == 1:
            return [self._judge_one(*closed[0])]
        outcomes = [_EMPTY] * len(closed)
        for places in self._stacks(closed):
            stack = self._judge_stack([closed[place] for place in places])
            for place, outcome in zip(places, stack, strict=True):
                outcomes[place] = outcome
        return outcomes

    def foresee(self, meter: Meter, epoch: ClosedEpoch) -> Judgement | None:
        """Judge an epoch, and learn nothing from it."""
        memory = meter.memory
        outcome = self._judge_one(meter, epoch)
        meter.memory = memory
        return outcome.judgement

    def next_threshold(self, meter: Meter) -> float:
        return self.method.threshold(_model(meter), self._memory(meter))

    def accept(self, meter: Meter) -> None:
        meter.memory = pack(
            self.method.accept(_model(meter), self._memory(meter)), self.memory_type
        )

    def _judge_one(self, meter: Meter, epoch: ClosedEpoch) -> Outcome:
        if not epoch.values:
            return _EMPTY
        given = meter.model, meter.memory, epoch._replace(row=0, ongoing=[])
        if self._last is None or self._last[0] != given:
            (outcome,) = self._judge_stack([(meter, epoch)])
            self._last = given, outcome, meter.memory
        _, outcome, meter.memory = self._last
        return outcome

    def _stacks(self, closed: Sequence[tuple[Meter, ClosedEpoch]]) -> list[list[int]]:
        """Epochs of one size. With a memory, each of a meter's epochs waits for the one before."""
        rounds: dict[tuple[int, int], list[int]] = defaultdict(list)
        turns: dict[int, int] = defaultdict(int)
        for place, (meter, epoch) in enumerate(closed):
            if epoch.values:
                rounds[turns[epoch.row], meter.epochs.size].append(place)
                turns[epoch.row] += bool(self.memory_type.names)
        stacks = []
        for (_, size), places in sorted(rounds.items()):
            cells = len(places) * max(self.shape[0] * self.shape[1], size)
            step = math.ceil(len(places) / math.ceil(cells / _CELLS_AT_ONCE))
            stacks += [places[start : start + step] for start in range(0, len(places), step)]
        return stacks

    def _judge_stack(self, stack: Sequence[tuple[Meter, ClosedEpoch]]) -> list[Outcome]:
        meters = [meter for meter, _ in stack]
        sheet = _sheet(stack, self.method.uses_time)
        edges = np.array([_model(meter).edges for meter in meters])
        epochs = count(sheet, edges, self.method.uses_time)
        for place, (_, epoch) in enumerate(stack):
            if epoch.carried:
                _add_carried(epochs, place, epoch.carried)
        readings, steps = (sizes.tolist() for sizes in epochs.graphs.sizes())
        size = sheet.values.shape[1]
        least = self.settings.min_coverage
        places = [k for k in range(len(stack)) if is_complete(readings[k], steps[k], size, least)]

        judgements: list[Judgement | None] = [None] * len(stack)
        graphs: list[tuple[Array, Array] | None] = [None] * len(stack)
        for place in places if self.keeps_graphs else ():
            reference = self.method.reference(_model(meters[place]), self._memory(meters[place]))
            graphs[place] = epochs.graphs.edges[place].copy(), np.array(reference)
        if places:
            scored = epochs if len(places) == len(stack) else epochs[np.array(places)]
            found = self._score(scored, [meters[place] for place in places])
            for place, judgement in zip(places, found, strict=True):
                judgements[place] = judgement
        summaries = summarise(sheet.values)
        return list(map(Outcome, readings, judgements, summaries, sheet.starts(), graphs))

    def _score(self, epochs: Epochs, meters: Sequence[Meter]) -> list[Judgement]:
        models = [_model(meter) for meter in meters]
        names = self.memory_type.names
        if not names:
            return self.method.judge(epochs, models, {})
        packed = bytearray().join(meter.memory or _model(meter).packed_memory for meter in meters)
        records = np.frombuffer(packed, self.memory_type)
        judgements = self.method.judge(epochs, models, {name: records[name] for name in names})
        size = self.memory_type.itemsize
        learned = memoryview(packed)
        for place, meter in enumerate(meters):
            meter.memory = bytes(learned[place * size : (place + 1) * size])
        return judgements

    def _memory(self, meter: Meter) -> Memory:
        return unpack(meter.memory or _model(meter).packed_memory, self.memory_type)


def _model(meter: Meter) -> Model:
    model = meter.model
    assert model
    return model


def _sheet(stack: Sequence[tuple[Meter, ClosedEpoch]], uses_time: bool) -> Sheet:
    values = np.frombuffer(b"".join([epoch.values for _, epoch in stack])).reshape(len(stack), -1)
    numbers = np.array([epoch.number for _, epoch in stack])
    faulty = np.array([epoch.faulty for _, epoch in stack])
    if not stack[0][0].setup.dated:
        return Sheet(numbers, values, None, faulty)
    if not uses_time:
        starts = np.array([[epoch.start + local_shift(epoch.offsets[0])] for _, epoch in stack])
        return Sheet(numbers, values, starts, faulty)
    intervals = np.array([[meter.epochs.interval] for meter, _ in stack])
    local_times = intervals * np.arange(values.shape[1])
    local_times += np.array([[epoch.start] for _, epoch in stack])
    if stack[0][0].setup.rules.clock == "aware":
        quarters = np.frombuffer(b"".join([epoch.offsets for _, epoch in stack]), np.uint8)
        local_times += local_shift(quarters.astype(np.int64).reshape(values.shape))
    return Sheet(numbers, values, local_times, faulty)


def _add_carried(epochs: Epochs, place: int, carried: CarriedGraph) -> None:
    """Join the counts that state format 1 kept to those of the readings since."""
    counts = epochs.graphs.counts[place]
    counts += np.frombuffer(carried.counts, "<u4").reshape(counts.shape)
    following = epochs.levels[place, carried.slots]
    if MISSING not in (carried.previous, following):
        counts[epochs.graphs.n_levels, following] -= 1
        counts[carried.previous, following] += 1
    epochs.in_slots[place] = False
