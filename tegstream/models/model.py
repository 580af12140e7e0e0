"""All that training learns about one meter, and how that is written to a model file.

What verdicts need is in `core/model.py`. This adds the time zone, and what cases start from.
"""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from datetime import timedelta
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import astuple

from tegstream.cases.baseline import USE
from tegstream.cases.runs import Limits
from tegstream.common.arrays import Array, frozen
from tegstream.common.times import MICROSECOND, format_duration
from tegstream.core.model import TrainedModel
from tegstream.storage.modelfile import PathLike, as_line, as_numbers, as_text, write_models

_NO_SCORES = frozen(np.zeros(0))


class Span(NamedTuple):
    """Microseconds since 1970: in UTC if `aware`, else on the wall clock."""

    start: int
    end: int
    aware: bool


@dataclass(frozen=True, eq=False, repr=False, slots=True, kw_only=True)
class Model(TrainedModel):
    """Fixed levels, a global graph and a threshold. It never changes.

    Get one from `tegstream.train` or `tegstream.load`.

    Attributes:
        baseline: The training epochs' scores.
        threshold: A score must be above this to be anomalous. The adaptive method starts from
            it, and each verdict gives the threshold in force.
        edges: The `n_bins + 1` bounds between levels.
        epoch_size: Readings per epoch.
        zone: The name of the time zone, where training knew it.
        doubts: Reasons to distrust it, as training gave them.
    """

    zone: str | None
    packed_day: bytes  # see `usual_day`
    limits: Limits
    packed_use: bytes  # what `change` cases start from
    packed_days: bytes  # by which its peers are chosen
    packed_checks: tuple[tuple[str, bytes], ...] = ()  # the states that checks trained, by key
    trained: Span | None  # of its training data, if known
    doubts: tuple[str, ...]
    reading: Mapping[str, Any]  # how its training data was read
    check: int | None = None  # of a model that is `lean`

    @property
    def interval(self) -> timedelta | None:
        """The time between readings, where training had dates."""
        return self.interval_micros * MICROSECOND or None

    @property
    def usual_day(self) -> Array:
        """The mean training reading in each local hour, or NaN. Only reports use it."""
        return np.frombuffer(self.packed_day, "<f4")

    @property
    def check_states(self) -> Mapping[str, bytes]:
        """The encoded states that the baseline and the checks start from, by key."""
        return {USE.key: self.packed_use, **dict(self.packed_checks)} if self.packed_use else {}

    def save(self, path: PathLike) -> None:
        """Write the model file. The path holds either the old file or the whole new one."""
        write_models(path, self.settings.record(), self.reading, 1, [encode_model(None, self)])

    def __reduce__(self) -> tuple[Any, ...]:
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        return partial(Model, **given), ()

    def __deepcopy__(self, memo: object) -> "Model":
        return self

    def __repr__(self) -> str:
        detector = self.metric if self.method == "paper" else self.method
        every = f" every {format_duration(self.interval_micros)}" if self.interval_micros else ""
        return (
            f"<Model {detector}, {self.n_bins} bins, epochs of {self.epoch_size} readings{every}, "
            f"threshold {self.threshold:.4g} at alpha {self.alpha:g}>"
        )


def model_check(model: Model) -> int:
    """A checksum by which saved state knows its model again. How it is made must never change."""
    if model.check is not None:
        return model.check
    parts = model.edges.astype("<f8"), model.counts.astype("<u4"), model.baseline.astype("<f8")
    return zlib.crc32(b"".join(part.tobytes() for part in parts))


def lean(model: Model) -> Model:
    """A model without what `watch` has no use for. It can judge, but not be saved or drawn."""
    model = replace(model, packed_day=b"")
    # One that came from format 1 has no `trained`, and needs its graph to migrate its state.
    if model.method == "paper" or not model.trained:
        return model
    return replace(model, packed_counts=b"", baseline=_NO_SCORES, check=model_check(model))


def encode_model(name: str | None, model: Model) -> bytes:
    counts = model.counts
    cells = np.flatnonzero(counts)
    checks = {key: as_text(state) for key, state in model.packed_checks}
    return as_line(
        {
            "meter": name,
            "epoch_size": model.epoch_size,
            "interval": model.interval_micros,
            "zone": model.zone,
            "threshold": as_numbers(np.array([model.threshold]))[0],
            "edges": model.edges.tolist(),
            "cells": cells.tolist(),
            "counts": counts.ravel()[cells].tolist(),
            "baseline": as_numbers(model.baseline),
            "memory": as_text(model.packed_memory),
            "usual_day": as_text(model.packed_day),
            "limits": astuple(model.limits),
            "use": as_text(model.packed_use),
            "days": as_text(model.packed_days),
            "trained": model.trained,
            "doubts": model.doubts,
        }
        | ({"checks": checks} if checks else {})
    )
