"""Model files: JSON Lines, with a header and then a line per meter. See docs/formats.md."""

import base64
import hashlib
import json
import os
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from functools import cache
from typing import Any, BinaryIO

import numpy as np

from tegstream.common.arrays import Array
from tegstream.common.errors import DataError, UsageError, suggest
from tegstream.common.times import find_zone
from tegstream.engine.model import Model
from tegstream.engine.settings import MAX_EPOCH_SIZE, Settings, whole_number
from tegstream.engine.training import Slotted, fit
from tegstream.methods.graph import HOURS, graph_shape
from tegstream.methods.method import find_method
from tegstream.storage.atomic import replacing

FORMAT = "tegstream-model"
VERSION = 1
_MAX_LINE = 1 << 26
_DAMAGE = (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError)


@dataclass(frozen=True)
class ModelFile:
    """Models by meter, where None names a lone meter, and how their training data was read."""

    settings: Settings
    models: dict[str | None, Model]
    reading: dict[str, Any] = field(default_factory=dict)
    digest: str = ""  # identifies the models of a loaded file

    @property
    def settings_record(self) -> dict[str, Any]:
        return asdict(self.settings)

    def save(self, path: str | os.PathLike[str]) -> None:
        header = {
            "format": FORMAT,
            "version": VERSION,
            "meters": len(self.models),
            "settings": self.settings_record,
            "reading": self.reading,
        }
        with replacing(path) as file:
            file.write(_line(header))
            file.writelines(encode_model(name, model) for name, model in self.models.items())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "ModelFile":
        with open(path, "rb") as file:
            lines = _lines(file)
            header = _header(next(lines, b""), path)
            number, digest, models = 1, hashlib.sha256(), {}
            try:
                settings = decode_settings(header["settings"], path)
                digest.update(_line(header["settings"]))
                for number, line in enumerate(lines, 2):  # noqa: B007
                    name, models[name] = decode_model(line, settings)
                    digest.update(line)
                expected, reading = int(header["meters"]), dict(header["reading"])
            except DataError:
                raise
            except _DAMAGE:
                raise DataError(
                    f"{path} is truncated or damaged at line {number}. "
                    "Restore it from a copy, or train again."
                ) from None
        if len(models) != expected:
            raise DataError(
                f"{path} is truncated or damaged: it has {len(models)} of its {expected} meters. "
                "Restore it from a copy, or train again."
            )
        return cls(settings, models, reading, digest.hexdigest())


def load(path: str | os.PathLike[str], *, meter: str | None = None) -> Model:
    """Read a model file. For a fleet's file, `meter` says which model. No code is run."""
    models = ModelFile.load(path).models
    if meter is None and len(models) == 1:
        return next(iter(models.values()))
    if meter not in models:
        names = [name for name in models if name is not None]
        problem = f"has no meter {meter!r}" if meter else f"holds {len(models)} meters"
        choice = f" Pass meter= one of {names[:5]}." if names else " Leave meter= out."
        raise UsageError(f"{path} {problem}.{suggest(str(meter), names) or choice}")
    return models[meter]


def encode_model(name: str | None, model: Model) -> bytes:
    cells = np.flatnonzero(model.counts)
    memory = {key: _to_base64(array) for key, array in model.memory.items()}
    return _line(
        {
            "meter": name,
            "epoch_size": model.epoch_size,
            "interval": model.interval_micros,
            "zone": model.zone,
            "threshold": _plain(np.array([model.threshold]))[0],
            "edges": model.edges.tolist(),
            "cells": cells.tolist(),
            "counts": model.counts.ravel()[cells].tolist(),
            "baseline": _plain(model.baseline),
            "memory": memory,
            "usual_day": _to_base64(model.usual_day),
        }
    )


def decode_model(line: bytes, settings: Settings) -> tuple[str | None, Model]:
    record = json.loads(line)
    shape = graph_shape(settings.n_bins, find_method(settings.method).uses_time)
    counts = np.zeros(shape, np.int64)
    counts.ravel()[record["cells"]] = record["counts"]
    edges = np.array(record["edges"], np.float64).reshape(settings.n_bins + 1)
    baseline = np.array(record["baseline"], np.float64).reshape(len(record["baseline"]))
    threshold = float(record["threshold"])
    memory = {
        key: np.frombuffer(base64.b64decode(record["memory"][key]), like.dtype).reshape(like.shape)
        for key, like in _memory_template(settings.method, settings.n_bins).items()
    }
    usual_day = np.full(HOURS, np.nan, np.float32)
    if "usual_day" in record:
        usual_day[:] = np.frombuffer(base64.b64decode(record["usual_day"]), "<f4")
    sound = (
        all(isinstance(record[key], str | None) for key in ("meter", "zone"))
        and (edges[1:] >= edges[:-1]).all()
        and counts.min() >= 0 < counts[: shape[1]].max()
        and threshold == threshold
        and all(np.isfinite(array).all() for array in memory.values())
    )
    if not sound:
        raise ValueError("inconsistent model")
    if record["zone"] is not None:
        find_zone(record["zone"])
    size = whole_number("epoch_size", record["epoch_size"], 2, MAX_EPOCH_SIZE)
    interval = whole_number("interval", record["interval"], 0, 2**50)
    scalars = settings, size, interval, record["zone"]
    return record["meter"], Model(*scalars, edges, counts, baseline, threshold, memory, usual_day)


def decode_settings(saved: dict[str, Any], path: object) -> Settings:
    options = {
        name: saved[name] for name in ("metric", "n_bins", "alpha", "method", "min_coverage")
    }
    try:
        settings = Settings.checked(**options, epoch_size=saved["epoch_size"] or None)
    except UsageError as error:
        raise DataError(
            f"{path} cannot be used here. {error} A metric of your own must be registered or "
            "installed before its model is loaded."
        ) from None
    return replace(settings, epoch_span=int(saved["epoch_span"]))


@cache
def _memory_template(method: str, n_bins: int) -> dict[str, Array]:
    """The names, types and shapes of a method's memory, from training it on a ramp."""
    slots = np.arange(100)
    history = Slotted(slots / 7, slots, None, 0, 10, len(slots))
    memory = fit(history, Settings(n_bins=n_bins, method=method), None).memory
    return {key: array.astype(array.dtype.newbyteorder("<")) for key, array in memory.items()}


def _to_base64(array: Array) -> str:
    return base64.b64encode(array.astype(array.dtype.newbyteorder("<")).tobytes()).decode()


def _header(line: bytes, path: object) -> dict[str, Any]:
    try:
        header: dict[str, Any] = json.loads(line)
        known, version = header["format"] == FORMAT, int(header["version"])
    except _DAMAGE:
        known = False
    if not known:
        cut = line.startswith(b'{"format":"tegstream') or not line
        problem = (
            "is truncated: its header is incomplete" if cut else "is not a tegstream model file"
        )
        raise DataError(f"{path} {problem}. Make one with `tegstream train FILE -o MODEL`.")
    if version > VERSION:
        raise DataError(
            f"{path} has format version {version}, from a newer tegstream; this one reads up to "
            f"version {VERSION}. Upgrade tegstream."
        )
    return header


def _lines(file: BinaryIO) -> Iterator[bytes]:
    while line := file.readline(_MAX_LINE):
        if line.strip():
            yield line.strip()


def _line(record: dict[str, Any]) -> bytes:
    return json.dumps(record, separators=(",", ":"), allow_nan=False).encode() + b"\n"


def _plain(array: Array) -> list[Any]:
    """Strict JSON has no infinity or NaN, so those are written as text."""
    items: list[Any] = array.tolist()
    if np.isfinite(array).all():
        return items
    return [item if np.isfinite(item) else str(item) for item in items]
