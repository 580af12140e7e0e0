"""What training learns about one meter, and its line in a model file."""

import json
import re
import struct
import zlib
from binascii import a2b_base64
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np

from tegstream.common.arrays import Array, Floats, Ints, frozen
from tegstream.common.times import MICROSECOND, find_zone, format_duration
from tegstream.engine.settings import MAX_EPOCH_SIZE, Settings, whole_number
from tegstream.methods.change import Use, unknown_use
from tegstream.methods.graph import HOURS, Graphs, graph_shape, readings_per_day
from tegstream.methods.levels import are_of_flat_data
from tegstream.methods.limits import UNKNOWN_LIMITS, Limits, usual_limits
from tegstream.methods.method import Memory, pack, unpack
from tegstream.methods.packing import pack_counts, unpack_counts
from tegstream.methods.registry import find_method, memory_type
from tegstream.storage import format1
from tegstream.storage.modelfile import (
    PathLike,
    as_line,
    as_numbers,
    as_text,
    parse_line,
    write_models,
)
from tegstream.storage.schema import decode, encode

_NAME = re.compile(rb'\{"meter":(null|"(?:[^"\\]|\\.)*"),')
_KEYS_SINCE_FORMAT_2 = {"limits", "use", "trained", "doubts"}
_KEYS = {"meter", "epoch_size", "interval", "zone", "threshold", "edges", "cells", "counts"}
_KEYS |= {"baseline", "memory", "usual_day", *_KEYS_SINCE_FORMAT_2}
_UNKNOWN_DAY = np.full(HOURS, np.nan, "<f4").tobytes()


class Span(NamedTuple):
    """Microseconds since 1970: in UTC if `aware`, else on the wall clock."""

    start: int
    end: int
    aware: bool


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
        doubts: Reasons to distrust it, as training gave them.
    """

    settings: Settings
    epoch_size: int
    interval_micros: int
    zone: str | None
    edges: Floats
    packed_counts: bytes  # see `pack_counts`
    baseline: Floats
    threshold: float
    packed_memory: bytes  # what the method starts from
    packed_day: bytes
    limits: Limits
    packed_use: bytes  # what `change` cases start from
    trained: Span | None  # of its training data, if known
    doubts: tuple[str, ...]
    reading: Mapping[str, Any]  # how its training data was read

    def __post_init__(self) -> None:
        frozen(self.edges)
        frozen(self.baseline)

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
    def counts(self) -> Ints:
        """The global graph."""
        return frozen(unpack_counts(self.packed_counts).reshape(-1, self.n_bins + 2))

    @property
    def usual_day(self) -> Array:
        """The mean training reading in each local hour, or NaN. Only reports use it."""
        return np.frombuffer(self.packed_day, "<f4")

    @property
    def graph(self) -> Graphs:
        return Graphs(self.counts[None])

    @property
    def memory(self) -> Memory:
        return unpack(self.packed_memory, memory_type(self.method, self.n_bins))

    def save(self, path: PathLike) -> None:
        """Write the model file. The path holds either the old file or the whole new one."""
        write_models(path, self.settings.record(), self.reading, 1, [encode_model(None, self)])

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, tuple(getattr(self, field.name) for field in fields(self))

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
    """Tells saved state whether a meter's model is still the same. It can never change."""
    parts = model.edges.astype("<f8"), model.counts.astype("<u4"), model.baseline.astype("<f8")
    return zlib.crc32(b"".join(part.tobytes() for part in parts))


def encode_model(name: str | None, model: Model) -> bytes:
    counts = model.counts
    cells = np.flatnonzero(counts)
    limits = model.limits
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
            "limits": [limits.zero, limits.stuck, limits.backwards, limits.top],
            "use": as_text(model.packed_use),
            "trained": model.trained,
            "doubts": model.doubts,
        }
    )


def meter_of(line: bytes) -> str | None:
    """Whose a line is, without reading the rest of it."""
    found = _NAME.match(line)
    name: str | None = json.loads(found[1]) if found else json.loads(line)["meter"]
    return name


def decode_model(
    line: bytes, settings: Settings, reading: Mapping[str, Any]
) -> tuple[str | None, Model]:
    """A line of either format. A damaged one raises ValueError, TypeError or LookupError."""
    record = parse_line(line)
    if _KEYS_SINCE_FORMAT_2.isdisjoint(record):
        model = _from_format_1(_as_model(record, _Start(), settings, reading), record)
    elif record.keys() == _KEYS:
        model = _as_model(record, _start_of(record), settings, reading)
    else:
        raise ValueError("unknown or absent keys")
    if len(model.packed_memory) != memory_type(settings.method, settings.n_bins).itemsize:
        raise ValueError("memory of another size")
    if not isinstance(record["meter"], str | None):
        raise TypeError("the meter's name is not text")
    return record["meter"], model


class _Start(NamedTuple):
    """What format 1 lacks, or keeps in another form."""

    memory: bytes = b""
    limits: Limits = UNKNOWN_LIMITS
    use: bytes = b""
    trained: Span | None = None
    doubts: tuple[str, ...] = ()


def _as_array(numbers: list[float], kind: str) -> Array:
    """Twice as fast as `np.array`, and it takes nothing but numbers of that kind."""
    try:
        return np.frombuffer(struct.pack(f"{len(numbers)}{kind}", *numbers), kind)
    except struct.error:
        raise TypeError("not a list of such numbers") from None


def _as_model(
    record: dict[str, Any], start: _Start, settings: Settings, reading: Mapping[str, Any]
) -> Model:
    shape = graph_shape(settings.n_bins, find_method(settings.method).uses_time)
    counts = np.zeros(shape, np.int64)
    counts.ravel()[_as_array(record["cells"], "q")] = _as_array(record["counts"], "q")
    edges = _as_array(record["edges"], "d").copy()
    threshold = float(record["threshold"])
    day = a2b_base64(record["usual_day"]) if "usual_day" in record else _UNKNOWN_DAY
    if len(edges) != settings.n_bins + 1 or len(day) != len(_UNKNOWN_DAY):
        raise ValueError("parts of another size")
    has_steps = counts.min() >= 0 < counts[: shape[1]].max()
    if not (has_steps and (edges[1:] >= edges[:-1]).all() and threshold == threshold):
        raise ValueError("inconsistent model")
    if record["zone"] is not None:
        find_zone(record["zone"])
    return Model(
        settings,
        whole_number("epoch_size", record["epoch_size"], 2, MAX_EPOCH_SIZE),
        whole_number("interval", record["interval"], 0, 2**50),
        record["zone"],
        edges,
        pack_counts(counts),
        np.fromiter(record["baseline"], np.float64, len(record["baseline"])),
        threshold,
        start.memory,
        day,
        start.limits,
        start.use,
        start.trained,
        start.doubts,
        reading,
    )


def _start_of(record: dict[str, Any]) -> _Start:
    zero, stuck, backwards, top = record["limits"]
    counts = (whole_number("limit", limit, 1, 2**62) for limit in (zero, stuck, backwards))
    use = a2b_base64(record["use"])
    decode(use, Use)
    start, end, aware = record["trained"] or (0, 0, False)
    return _Start(
        memory=a2b_base64(record["memory"]),
        limits=Limits(next(counts), next(counts), next(counts), float(top)),
        use=use,
        trained=record["trained"] and Span(int(start), int(end), bool(aware)),
        doubts=tuple(map(str, record["doubts"])),
    )


def _from_format_1(model: Model, record: dict[str, Any]) -> Model:
    """Such a model knows no limits of its own, and of the meter's use only the mean."""
    old = format1.model_memory(record["memory"], model.method, model.n_bins)
    method = find_method(model.method)
    memory = method.migrate(model, old)
    per_day = readings_per_day(model.interval_micros, model.epoch_size)
    nodes = model.graph.nodes[0]
    negative = nodes[: (model.edges <= 0).sum()].sum() > 0 or model.edges[0] < 0
    limits = usual_limits(per_day, bool(negative), float(model.edges[-1]))
    if are_of_flat_data(model.edges) or np.count_nonzero(nodes) == 1:
        limits = Limits(UNKNOWN_LIMITS.zero, UNKNOWN_LIMITS.stuck, limits.backwards, limits.top)
    known = model.usual_day[~np.isnan(model.usual_day)]
    return replace(
        model,
        threshold=method.threshold(model, memory),
        packed_memory=pack(memory, memory_type(model.method, model.n_bins)),
        limits=limits,
        packed_use=encode(unknown_use(float(known.mean()) if len(known) else np.nan)),
    )
