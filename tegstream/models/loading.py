"""Makes a `Model` from its line in a model file, of any version. See docs/formats.md.

Every part is checked here, so that a damaged file is refused when it is loaded and not in the
middle of a run. What an older version lacks is given a default, or worked out from the rest.
"""

import json
import re
import struct
from binascii import a2b_base64
from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from tegstream.cases.baseline import Baseline, TrainedDays, Use
from tegstream.cases.check import Kept
from tegstream.cases.limits import usual_limits
from tegstream.cases.runs import NO_LIMIT, Limits
from tegstream.common.arrays import Array
from tegstream.common.records import decode, encode
from tegstream.common.times import find_zone
from tegstream.core.graph import HOURS, graph_shape, readings_per_day
from tegstream.core.levels import are_of_flat_data
from tegstream.core.model import pack_counts
from tegstream.core.registry import find_method, memory_type
from tegstream.core.settings import MAX_EPOCH_SIZE, Settings, whole_number
from tegstream.models.model import Model, Span
from tegstream.storage.modelfile import as_text, parse_line
from tegstream.storage.old import adaptive1, format1, use3

_NAME = re.compile(rb'\{"meter":(null|"(?:[^"\\]|\\.)*"),')
_KEYS_SINCE_FORMAT_2 = {"limits", "use", "trained", "doubts"}
_KEYS = {"meter", "epoch_size", "interval", "zone", "threshold", "edges", "cells", "counts"}
_KEYS |= {"baseline", "memory", "usual_day", "days", "checks", *_KEYS_SINCE_FORMAT_2}
_UNKNOWN_IN_FORMAT_1 = {"memory": "", "limits": [1, 1, 1, 0], "trained": None, "doubts": []}
_UNKNOWN_IN_FORMAT_1["use"] = as_text(encode(Use()))
_UNKNOWN_DAY = np.full(HOURS, np.nan, "<f4").tobytes()


def meter_of(line: bytes) -> str | None:
    """The name of the meter that a line is for, without reading the rest of it."""
    found = _NAME.match(line)
    name: str | None = json.loads(found[1]) if found else json.loads(line)["meter"]
    return name


def decode_model(
    line: bytes, settings: Settings, reading: Mapping[str, Any]
) -> tuple[str | None, Model]:
    """A line of any format. A damaged one raises ValueError, TypeError or LookupError."""
    record = parse_line(line)
    record.setdefault("days", "")  # since format 3
    record.setdefault("checks", {})  # since format 4, and only if a check has trained a state
    if _KEYS_SINCE_FORMAT_2.isdisjoint(record):
        model = _from_format_1(_as_model(record | _UNKNOWN_IN_FORMAT_1, settings, reading), record)
    elif record.keys() == _KEYS:
        model = _as_model(record, settings, reading)
    else:
        raise ValueError("unknown or absent keys")
    if len(model.packed_memory) != memory_type(settings.method, settings.n_bins).itemsize:
        raise ValueError("memory of another size")
    if not isinstance(record["meter"], str | None):
        raise TypeError("the meter's name is not text")
    return record["meter"], model


@lru_cache(maxsize=256)
def _shared(value: Hashable) -> Any:
    """One object for the equal values of a fleet's models."""
    return value


def _as_array(numbers: list[float], kind: str) -> Array:
    """Twice as fast as `np.array`, and it takes nothing but numbers of that kind."""
    try:
        return np.frombuffer(struct.pack(f"{len(numbers)}{kind}", *numbers), kind)
    except struct.error:
        raise TypeError("not a list of such numbers") from None


def _as_model(record: dict[str, Any], settings: Settings, reading: Mapping[str, Any]) -> Model:
    shape = graph_shape(settings.n_bins, find_method(settings.method).uses_time)
    counts = np.zeros(shape, np.int64)
    counts.ravel()[_as_array(record["cells"], "q")] = _as_array(record["counts"], "q")
    edges = _as_array(record["edges"], "d")  # not copied, so that a fleet's lie close together
    threshold = float(record["threshold"])
    day = a2b_base64(record["usual_day"]) if "usual_day" in record else _UNKNOWN_DAY
    if len(edges) != settings.n_bins + 1 or len(day) != len(_UNKNOWN_DAY):
        raise ValueError("parts of another size")
    has_steps = counts.min() >= 0 < counts[: shape[1]].max()
    if not (has_steps and (edges[1:] >= edges[:-1]).all() and threshold == threshold):
        raise ValueError("inconsistent model")
    if record["zone"] is not None:
        find_zone(record["zone"])
    zero, stuck, backwards, top, silent, stops = [*record["limits"], 0, False][:6]
    usual, high = map(float, record["limits"][6:] or (_mean_size(day), top))
    limits = [whole_number("limit", limit, 1, NO_LIMIT) for limit in (zero, stuck, backwards)]
    use = use3.upgraded(a2b_base64(record["use"]))
    decode(use, Use)
    if days := a2b_base64(record["days"]):
        decode(days, TrainedDays)
    start, end, aware = record["trained"] or (0, 0, False)
    return Model(
        settings=settings,
        epoch_size=_shared(whole_number("epoch_size", record["epoch_size"], 2, MAX_EPOCH_SIZE)),
        interval_micros=_shared(whole_number("interval", record["interval"], 0, 2**50)),
        zone=_shared(record["zone"]),
        edges=edges,
        packed_counts=pack_counts(counts),
        baseline=np.fromiter(record["baseline"], np.float64, len(record["baseline"])),
        threshold=threshold,
        packed_memory=a2b_base64(record["memory"]),
        packed_day=day,
        limits=Limits(
            limits[0], limits[1], limits[2], float(top), int(silent), bool(stops), usual, high
        ),
        packed_use=use,
        packed_days=days,
        packed_checks=_trained_states(record["checks"]),
        trained=_shared(Span(int(start), int(end), bool(aware))) if record["trained"] else None,
        doubts=tuple(map(str, record["doubts"])),
        reading=reading,
    )


def _mean_size(day: bytes) -> float:
    """The mean size of a reading, for a model from before its limits held that."""
    hours = np.frombuffer(day, np.float32)
    known = np.abs(hours[np.isfinite(hours)], dtype=np.float64)
    return float(known.mean()) if len(known) else 0.0


def _trained_states(texts: dict[str, str]) -> tuple[tuple[str, bytes], ...]:
    """The state of a check that this release lacks is kept as it is, and never used."""
    states = {key: a2b_base64(text) for key, text in texts.items()}
    for kept in Kept.all if states else ():
        if kept.key in states:
            decode(states[kept.key], kept.record)  # so that damage is found now
    return tuple(states.items())


def _from_format_1(model: Model, record: dict[str, Any]) -> Model:
    """Fill in a model of format 1, which had no limits, and of the meter's use only the mean."""
    if model.method == "adaptive":
        memory = adaptive1.migrate(model, format1.model_memory(record["memory"]))
        model = replace(model, packed_memory=memory)
    per_day = readings_per_day(model.interval_micros, model.epoch_size)
    nodes = model.node_counts
    negative = nodes[: (model.edges <= 0).sum()].sum() > 0 or model.edges[0] < 0
    limits = usual_limits(per_day, bool(negative), float(model.edges[-1]))
    if are_of_flat_data(model.edges) or np.count_nonzero(nodes) == 1:
        limits = Limits(NO_LIMIT, NO_LIMIT, limits.backwards, limits.top)
    known = model.usual_day[~np.isnan(model.usual_day)]
    return replace(
        model,
        threshold=find_method(model.method).threshold(model, model.memory),
        limits=limits,
        packed_use=encode(Use(Baseline.of_mean(float(known.mean()) if len(known) else 0.0))),
    )
