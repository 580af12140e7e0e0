"""Model files: JSON Lines, with a header and then a line per meter. See docs/formats.md."""

import base64
import hashlib
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, BinaryIO

import msgspec
import numpy as np

from tegstream.common.arrays import Array
from tegstream.common.errors import DataError
from tegstream.storage.atomic import replacing

FORMAT = "tegstream-model"
VERSION = 4
_MAX_LINE = 1 << 26
_DAMAGE = (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError)

PathLike = str | os.PathLike[str]
Json = dict[str, Any]


def write_models(
    path: PathLike, settings: Json, reading: Mapping[str, Any], count: int, lines: Iterable[bytes]
) -> None:
    header = {
        "format": FORMAT,
        "version": VERSION,
        "meters": count,
        "settings": settings,
        "reading": dict(reading),
    }
    with replacing(path) as file:
        file.write(as_line(header))
        file.writelines(lines)


class ModelReader:
    """An open model file. Its `digest` identifies the models, once all lines have been read."""

    def __init__(self, file: BinaryIO, path: PathLike) -> None:
        self.path = path
        self.line_number = 1
        self._file = file
        self._hash = hashlib.sha256()
        self.header = _header(self._next_line(), path)

    @property
    def digest(self) -> str:
        return self._hash.hexdigest()

    def lines(self) -> Iterator[bytes]:
        self._hash.update(as_line(self.header["settings"]))
        expected = int(self.header["meters"])
        while line := self._next_line():
            self.line_number += 1
            self._hash.update(line)
            yield line
        self.check_count(self.line_number - 1, expected)

    def check_count(self, found: int, expected: int) -> None:
        if found != expected:
            raise DataError(
                f"{self.path} is truncated or damaged: it has {found} of its {expected} meters. "
                "Restore it from a copy, or train again."
            )

    def _next_line(self) -> bytes:
        while line := self._file.readline(_MAX_LINE):
            if line.strip():
                break
        return line.strip()


@contextmanager
def open_models(path: PathLike) -> Iterator[ModelReader]:
    """Within the block, a failure to make sense of a line becomes a DataError that names it."""
    with open(path, "rb", buffering=1 << 20) as file:
        reader = ModelReader(file, path)
        try:
            yield reader
        except DataError:
            raise
        except _DAMAGE:
            raise DataError(
                f"{path} is truncated or damaged at line {reader.line_number}. "
                "Restore it from a copy, or train again."
            ) from None


def parse_line(line: bytes) -> Any:
    try:
        return msgspec.json.decode(line)
    except msgspec.DecodeError:
        return json.loads(line)  # slower, but it takes a name that is not valid Unicode


def as_line(record: Json) -> bytes:
    return json.dumps(record, separators=(",", ":"), allow_nan=False).encode() + b"\n"


def as_numbers(array: Array) -> list[float | str]:
    """Strict JSON has no infinity or NaN, so those are written as text."""
    items: list[Any] = array.tolist()
    if np.isfinite(array).all():
        return items
    return [item if np.isfinite(item) else str(item) for item in items]


def as_text(data: bytes) -> str:
    return base64.b64encode(data).decode()


def _header(line: bytes, path: object) -> Json:
    try:
        header: Json = json.loads(line)
        known = header["format"] == FORMAT
        version = int(header["version"])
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
