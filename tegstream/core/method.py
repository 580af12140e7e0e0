"""What the engine and a detection method give each other."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

import numpy as np

from tegstream.common.arrays import Array, Bools, Floats, Ints
from tegstream.core.counts import Counts
from tegstream.core.graph import Graphs

# What a method learns as it goes: the fields of its `memory_type`, by name.
Memory = Mapping[str, Array]


@dataclass(frozen=True, slots=True)
class Cause:
    """One way in which an epoch differs from its reference.

    Attributes:
        kind: "level": the share of readings in a range. "transition": of steps from one range
            to another. "steadiness": of steps that stay in their level. "peak": of readings at
            their day's highest level. "hours": of readings in a range, within a part of the day.
        low: The readings concerned are at least this; None is an open end.
        high: They are under this; None is an open end.
        observed: The share in this epoch, from 0 to 1.
        expected: The share in the reference.
        text: All this as a sentence.
        hours: For "hours", the local hours at which that part of the day begins and ends.
    """

    kind: Literal["level", "transition", "steadiness", "peak", "hours", "days", "repeat"]
    low: float | None
    high: float | None
    observed: float
    expected: float
    text: str
    hours: tuple[int, int] | None = None

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True, slots=True)
class Epochs:
    """A stack of k complete epochs of one size.

    Attributes:
        graphs: Their counts.
        levels: (k, size): each slot's level, or MISSING. Empty unless the method uses time.
        week_hours: (k, size): each slot's local hour from Monday 00:00, if the method uses time.
        starts: When each began, in local microseconds; None without dates.
        faulty: Whether a stuck, zero or backwards stretch touched it.
    """

    graphs: Graphs
    levels: Ints
    week_hours: Ints | None
    starts: Ints | None
    faulty: Bools

    def __len__(self) -> int:
        return len(self.levels)

    def __getitem__(self, index: Array | slice) -> "Epochs":
        return Epochs(
            self.graphs[index],
            self.levels[index],
            None if self.week_hours is None else self.week_hours[index],
            None if self.starts is None else self.starts[index],
            self.faulty[index],
        )


class Trained(Protocol):
    """What a method may know of a meter's `Model`."""

    def __hash__(self) -> int: ...
    @property
    def metric(self) -> str: ...
    @property
    def n_bins(self) -> int: ...
    @property
    def alpha(self) -> float: ...
    @property
    def epoch_size(self) -> int: ...
    @property
    def interval_micros(self) -> int: ...
    @property
    def edges(self) -> Floats: ...
    @property
    def counts(self) -> Ints: ...
    @property
    def baseline(self) -> Floats: ...
    @property
    def threshold(self) -> float: ...


class Training(NamedTuple):
    epochs: Epochs  # the complete ones, in order
    edges: Floats
    values: Floats  # all of its readings
    interval: int  # 0 without dates


class Fit(NamedTuple):
    baseline: Floats
    threshold: float
    memory: Memory


class Judgement(NamedTuple):
    """An epoch is anomalous exactly when its score is above its threshold."""

    score: float
    threshold: float
    p_value: float
    causes: tuple[Cause, ...]


class Method(Protocol):
    name: str
    uses_time: bool  # whether graphs carry `hours` and `days`
    min_epochs: int

    def level_edges(self, values: Floats, n_bins: int) -> Floats:
        """`n_bins + 1` non-decreasing edges for these training values, none of them NaN."""

    def memory_type(self, n_bins: int) -> np.dtype[np.void]:
        """One meter's memory as a little-endian record. Its layout is part of the file formats."""

    def fit(self, history: Training, metric: str, alpha: float) -> Fit:
        """The baseline, the threshold and the first memory."""

    def judge(self, epochs: Epochs, models: Sequence[Trained], memory: Memory) -> list[Judgement]:
        """Judge k epochs, each by its own model; all models share their settings.

        `memory` holds a copy of each epoch's meter's memory, stacked, to be updated in place.
        A method that has memory gets at most one epoch per meter in a call. An epoch's
        judgement must not depend on the others in the stack, to the last bit.
        """

    def judge_windows(
        self, windows: Epochs, models: Sequence[Trained], memory: Memory, looks: float
    ) -> list[Judgement]:
        """Score windows just as epochs, but learn nothing. There are `looks` in an epoch."""

    def quick_judge(self, model: Trained) -> Callable[[Counts], Judgement] | None:
        """What gives one complete window's judgement sooner, without its causes; or None."""

    def threshold(self, model: Trained, memory: Memory) -> float:
        """The threshold for one meter's next epoch."""

    def reference(self, model: Trained, memory: Memory) -> Array:
        """The (L, L) edge weights that one meter's next epoch will be compared with."""

    def accept(self, model: Trained, memory: Memory) -> Memory:
        """One meter's memory, once its present behaviour is taken as normal."""


def pack(memory: Memory, record: np.dtype[np.void]) -> bytes:
    """One meter's memory as it is kept between epochs, and in files."""
    packed = np.zeros((), record)
    for name in record.names or ():
        packed[name] = memory[name]
    return packed.tobytes()


def unpack(packed: bytes, record: np.dtype[np.void]) -> Memory:
    """One meter's memory, read-only."""
    if not record.names:
        return {}
    fields = np.frombuffer(packed, record).reshape(())
    return {name: fields[name] for name in record.names}
