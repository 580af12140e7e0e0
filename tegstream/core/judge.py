"""Judges epochs from their counts, each by its own meter's model.

Numpy is quick only on large arrays, so epochs are stacked, and a method scores a whole stack at
once. An epoch's judgement does not depend on which others share its stack.

`Judge.judge` is the way in. It sets aside the epochs that have too few readings, unpacks the
others' counts into arrays, and calls the method's own `judge`, such as `PaperMethod.judge`. Each
epoch gets an `Outcome`, of which `verdict.py` makes the verdict.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from msgspec import Struct

from tegstream.common.arrays import Array, Ints
from tegstream.core.counts import Counts, as_graphs, slot_levels
from tegstream.core.graph import (
    add_times,
    graph_shape,
    hours_of_week,
    is_complete,
    local_shift,
    notional_time,
)
from tegstream.core.method import Epochs, Judgement, Memory, pack, unpack
from tegstream.core.model import TrainedModel
from tegstream.core.registry import find_method, memory_type
from tegstream.core.settings import Settings

_CELLS_AT_ONCE = 1 << 19  # keeps a stack of epochs in the processor's cache


class CountedEpoch(Struct, kw_only=True):
    """An epoch's graph, with the times that the adaptive method needs. Times are microseconds.

    A window, which is an epoch's worth of slots that ends within an epoch, has the same form.
    """

    counts: Counts | None  # None if it had no value at all, or its meter no model
    start: int
    local_start: int
    interval: int
    is_dated: bool  # if not, slot n is at n intervals, and `local_start` is in notional time
    offsets: bytes  # a byte for each slot: see `local_shift`
    faulty: bool = False  # it had a stuck, zero or backwards stretch, so it is not learned
    looks: float = 0.0  # of a window: how many are judged in each epoch

    @classmethod
    def without_dates(cls, counts: Counts, first: int) -> "CountedEpoch":
        """Make the epoch that begins at slot `first`, in a series that has no dates."""
        size = len(counts.slots)
        return cls(
            counts=counts,
            start=first,
            local_start=notional_time(first, size),
            interval=1,
            is_dated=False,
            offsets=bytes(size),
        )


class Learner(Protocol):
    """What the judge needs of an `Accumulator`.

    The judge replaces `memory` as the method learns.
    """

    model: TrainedModel | None
    memory: bytes


Due = tuple[Learner, CountedEpoch]


class Outcome(NamedTuple):
    """What came of judging one epoch. `graphs` is filled only if the judge `keeps_graphs`."""

    readings: int
    judgement: Judgement | None  # None if the epoch has too few readings
    graphs: tuple[Array, Array] | None = None  # its steps, and those it was compared with


_EMPTY = Outcome(0, None)


class Judge:
    """Judges the epochs of any meters whose models have these settings."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.method = find_method(settings.method)
        self.memory_type = memory_type(settings.method, settings.n_bins)
        self.shape = graph_shape(settings.n_bins, self.method.uses_time)
        self.keeps_graphs = False
        # river scores a reading before it learns it. The second time costs nothing.
        self._last: tuple[object, Outcome, bytes] | None = None

    def judge(self, due: Sequence[Due]) -> list[Outcome]:
        """Judge the epochs, and learn from them. Each meter's epochs must be in order."""
        if len(due) == 1:
            return [self._judge_one(*due[0])]
        outcomes = [_EMPTY] * len(due)
        for places in self._stacks(due):
            stack = self._judge_stack([due[place] for place in places])
            for place, outcome in zip(places, stack, strict=True):
                outcomes[place] = outcome
        return outcomes

    def foresee(self, learner: Learner, epoch: CountedEpoch) -> Judgement | None:
        """Judge the epoch, and learn nothing from it."""
        memory = learner.memory
        outcome = self._judge_one(learner, epoch)
        learner.memory = memory
        return outcome.judgement

    def quick_judge(self, model: TrainedModel) -> Callable[[Counts], Judgement | None] | None:
        """Return a quicker way to judge single windows, with no causes, if the method has one."""
        judge = self.method.quick_judge(model)
        if judge is None:
            return None
        size = model.epoch_size
        least = self.settings.min_coverage

        def judge_if_complete(counts: Counts) -> Judgement | None:
            if is_complete(counts.n_nodes, counts.n_edges, size, least):
                return judge(counts)
            return None

        return judge_if_complete

    def next_threshold(self, learner: Learner) -> float:
        """Return the threshold that the meter's next epoch will be held to."""
        return self.method.threshold(_model(learner), self._memory(learner))

    def accept(self, learner: Learner) -> None:
        """Have the method take the meter's present behaviour as normal."""
        memory = self.method.accept(_model(learner), self._memory(learner))
        learner.memory = pack(memory, self.memory_type)

    def _judge_one(self, learner: Learner, epoch: CountedEpoch) -> Outcome:
        """Judge one epoch, or reuse the last outcome if the very same was asked just before."""
        if epoch.counts is None:
            return _EMPTY
        facts = epoch.counts, epoch.start, epoch.offsets, epoch.faulty, epoch.looks
        given = learner.model, learner.memory, facts
        if self._last is None or self._last[0] != given:
            (outcome,) = self._judge_stack([(learner, epoch)])
            self._last = given, outcome, learner.memory
        _, outcome, learner.memory = self._last
        return outcome

    def _stacks(self, due: Sequence[Due]) -> list[list[int]]:
        """Split `due` into stacks that can be judged at once, and return each as a list of places.

        The stacks must be judged in the order given. If the method learns, a meter's epoch must be
        judged before its next, so those two never share a stack.
        """
        rounds: dict[tuple[int, bool, float, int], list[int]] = defaultdict(list)
        turns: dict[Learner, int] = defaultdict(int)
        learns = bool(self.memory_type.names)
        for place, (learner, epoch) in enumerate(due):
            if epoch.counts is not None:
                is_epoch = not epoch.looks
                rounds[turns[learner], is_epoch, epoch.looks, len(epoch.offsets)].append(place)
                turns[learner] += is_epoch and learns
        stacks = []
        for (*_, size), places in sorted(rounds.items()):
            cells = len(places) * max(self.shape[0] * self.shape[1], size)
            step = math.ceil(len(places) / math.ceil(cells / _CELLS_AT_ONCE))
            stacks += [places[start : start + step] for start in range(0, len(places), step)]
        return stacks

    def _judge_stack(self, stack: Sequence[Due]) -> list[Outcome]:
        """Score those of the epochs that have enough readings. The others get no judgement."""
        size = len(stack[0][1].offsets)
        least = self.settings.min_coverage
        counts = [_counts(epoch) for _, epoch in stack]
        complete = [
            k for k, one in enumerate(counts) if is_complete(one.n_nodes, one.n_edges, size, least)
        ]
        graphs = {k: self._graphs(*stack[k]) for k in complete if self.keeps_graphs}
        judgements = {}
        if complete:
            found = self._score([stack[k] for k in complete])
            judgements = dict(zip(complete, found, strict=True))
        return [
            Outcome(one.n_nodes, judgements.get(k), graphs.get(k)) for k, one in enumerate(counts)
        ]

    def _score(self, stack: Sequence[Due]) -> list[Judgement]:
        """Have the method judge complete epochs, and give each learner its updated memory."""
        learners = [learner for learner, _ in stack]
        models = [_model(learner) for learner in learners]
        epochs = _as_epochs([epoch for _, epoch in stack], self.method.uses_time)
        packed = bytearray().join(one.memory or _model(one).packed_memory for one in learners)
        memory = {}
        if names := self.memory_type.names:
            records = np.frombuffer(packed, self.memory_type)
            memory = {name: records[name] for name in names}
        if looks := stack[0][1].looks:
            return self.method.judge_windows(epochs, models, memory, looks)
        judgements = self.method.judge(epochs, models, memory)
        size = self.memory_type.itemsize
        learned = memoryview(packed)
        for place, learner in enumerate(learners):
            learner.memory = bytes(learned[place * size : (place + 1) * size])
        return judgements

    def _graphs(self, learner: Learner, epoch: CountedEpoch) -> tuple[Array, Array]:
        reference = self.method.reference(_model(learner), self._memory(learner))
        return as_graphs([_counts(epoch)], self.method.uses_time).edges[0], np.array(reference)

    def _memory(self, learner: Learner) -> Memory:
        return unpack(learner.memory or _model(learner).packed_memory, self.memory_type)


def week_hours(epochs: Sequence[CountedEpoch]) -> Ints:
    """Return each slot's local hour from Monday 00:00, in a row for each epoch."""
    quarters = np.frombuffer(b"".join([epoch.offsets for epoch in epochs]), np.uint8)
    shifts = local_shift(quarters.astype(np.int64).reshape(len(epochs), -1))
    size = shifts.shape[1]
    starts = np.array([epoch.start for epoch in epochs])
    intervals = np.array([epoch.interval for epoch in epochs])
    times = starts[:, None] + np.arange(size) * intervals[:, None]
    if epochs[0].is_dated:
        return hours_of_week(times + shifts)
    return hours_of_week(notional_time(times // intervals[:, None], size))


def _model(learner: Learner) -> TrainedModel:
    assert learner.model
    return learner.model


def _counts(epoch: CountedEpoch) -> Counts:
    assert epoch.counts
    return epoch.counts


def _as_epochs(stack: Sequence[CountedEpoch], uses_time: bool) -> Epochs:
    counts = [_counts(epoch) for epoch in stack]
    graphs = as_graphs(counts, uses_time)
    faulty = np.array([epoch.faulty for epoch in stack])
    if not uses_time:
        return Epochs(graphs, np.empty((len(stack), 0), np.int64), None, None, faulty)
    levels = slot_levels(counts)
    hours = week_hours(stack)
    add_times(graphs, levels, hours)
    starts = np.array([epoch.local_start for epoch in stack]) if stack[0].is_dated else None
    return Epochs(graphs, levels, hours, starts, faulty)
