"""What training learns about one meter."""

import os
from dataclasses import dataclass
from datetime import timedelta
from types import MappingProxyType
from typing import Any

import numpy as np

from tegstream.common.arrays import Array, Floats, Ints, frozen
from tegstream.common.times import MICROSECOND, format_duration
from tegstream.engine.settings import Settings
from tegstream.methods.graph import Graphs
from tegstream.methods.method import Memory

_NO_MEMORY: Memory = MappingProxyType({})


@dataclass(frozen=True, eq=False, repr=False, slots=True)
class Model:
    """Fixed levels, a global graph and a threshold. It never changes.

    Get one from `tegstream.train` or `tegstream.load`.

    Attributes:
        baseline: The training epochs' scores.
        threshold: A score must be above this to be anomalous. The adaptive method starts from
            it, and each verdict gives the threshold in force.
        edges: The `n_bins + 1` bounds between levels.
        epoch_size: Readings per epoch.
        zone: The name of the time zone, where training knew it.
        usual_day: The mean training reading in each local hour, or NaN. Only reports use it.
    """

    settings: Settings
    epoch_size: int
    interval_micros: int
    zone: str | None
    edges: Floats
    counts: Ints
    baseline: Floats
    threshold: float
    memory: Memory
    usual_day: Array

    def __post_init__(self) -> None:
        # A fleet keeps many global graphs in memory, and most fit in 16 bits.
        counts = self.counts.astype(np.uint16 if self.counts.max() < 2**16 else np.int64)
        memory = {name: frozen(np.array(array)) for name, array in self.memory.items()}
        object.__setattr__(self, "counts", frozen(counts))
        object.__setattr__(self, "memory", MappingProxyType(memory) if memory else _NO_MEMORY)
        frozen(self.edges)
        frozen(self.baseline)
        frozen(self.usual_day)

    @property
    def metric(self) -> str:
        return self.settings.metric

    @property
    def n_bins(self) -> int:
        return self.settings.n_bins

    @property
    def alpha(self) -> float:
        return self.settings.alpha

    @property
    def method(self) -> str:
        return self.settings.method

    @property
    def interval(self) -> timedelta | None:
        """The time between readings, where training had dates."""
        return self.interval_micros * MICROSECOND or None

    @property
    def graph(self) -> Graphs:
        return Graphs(self.counts[None])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model file. The path holds either the old file or the whole new one."""
        from tegstream.storage.modelfile import ModelFile

        reading = {"options": {"tz": self.zone}} if self.zone else {}
        ModelFile(self.settings, {None: self}, reading).save(path)

    def __reduce__(self) -> tuple[Any, ...]:
        scalars = self.settings, self.epoch_size, self.interval_micros, self.zone
        arrays = self.edges, self.counts, self.baseline
        return Model, (*scalars, *arrays, self.threshold, dict(self.memory), self.usual_day)

    def __deepcopy__(self, memo: object) -> "Model":
        return self

    def __repr__(self) -> str:
        detector = self.metric if self.method == "paper" else self.method
        every = f" every {format_duration(self.interval_micros)}" if self.interval_micros else ""
        return (
            f"<Model {detector}, {self.n_bins} bins, epochs of {self.epoch_size} readings{every}, "
            f"threshold {self.threshold:.4g} at alpha {self.alpha:g}>"
        )
