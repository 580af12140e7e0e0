"""A model file split by bucket, so that no process ever holds more than one bucket's models.

The driver deals the file's lines out once. A worker reads its bucket's file when it first needs a
model, and decodes only the models that it uses.
"""

import json
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

from tegstream.common.errors import DataError
from tegstream.core.settings import Settings
from tegstream.models.loading import decode_model, meter_of
from tegstream.models.model import Model
from tegstream.series.names import meters_in
from tegstream.storage.atomic import replacing

_MOST_BYTES_HELD = 1 << 26


class BucketModels(Mapping[str | None, Model]):
    """One bucket's models: a line of names, then a line each. Nothing is read until needed.

    Its length is that of the whole fleet, which is what decides how a meter finds its model.
    """

    def __init__(
        self, path: Path, settings: Settings, reading: Mapping[str, Any], n_models: int
    ) -> None:
        self.path = path
        self.settings = settings
        self.reading = reading
        self.n_models = n_models
        self._models: dict[str | None, Model] = {}

    def model(self, place: int) -> Model:
        try:
            return decode_model(self._lines[place], self.settings, self.reading)[1]
        except (ValueError, TypeError, LookupError):
            raise DataError(
                f"The model of meter {list(self)[place]!r} is damaged. Restore the model file from "
                "a copy, or train again."
            ) from None

    def __getitem__(self, name: str | None) -> Model:
        if name not in self._models:
            self._models[name] = self.model(_places(self.path)[name])
        return self._models[name]

    def __contains__(self, name: object) -> bool:
        return name in _places(self.path)

    def has_meter(self, name: str) -> bool:
        return name in _meters(self.path)

    def __iter__(self) -> Iterator[str | None]:
        return iter(_places(self.path))

    def __len__(self) -> int:
        return self.n_models

    @cached_property
    def _lines(self) -> list[bytes]:
        return self.path.read_bytes().split(b"\n")[1:]


def split_models(
    lines: Iterable[bytes], paths: list[Path], bucket_of: Callable[[str | None], int]
) -> None:
    """Deal a model file's lines out to a file for each bucket, without decoding them."""
    paths[0].parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=paths[0].parent) as scratch:
        drafts = [Path(scratch, path.name) for path in paths]
        held: dict[int, bytearray] = defaultdict(bytearray)
        n_bytes = 0
        for line in lines:
            held[bucket_of(meter_of(line))] += line + b"\n"
            n_bytes += len(line)
            if n_bytes > _MOST_BYTES_HELD:
                _append(held, drafts)
                n_bytes = 0
        _append(held, drafts)
        for draft, path in zip(drafts, paths, strict=True):
            body = draft.read_bytes() if draft.exists() else b""
            names = [meter_of(line) for line in body.splitlines()]
            with replacing(path) as file:
                file.write(json.dumps(names).encode() + b"\n" + body)


def _append(held: dict[int, bytearray], drafts: list[Path]) -> None:
    for bucket, data in held.items():
        with open(drafts[bucket], "ab") as file:
            file.write(data)
    held.clear()


@lru_cache(maxsize=256)
def _meters(path: Path) -> frozenset[str | None]:
    return frozenset(meters_in(_places(path)))


@lru_cache(maxsize=256)
def _places(path: Path) -> dict[str | None, int]:
    try:
        with open(path, "rb") as file:
            return {name: place for place, name in enumerate(json.loads(file.readline()))}
    except OSError as error:
        raise DataError(
            f"A worker cannot read its models from {path}: {error.strerror}. Every machine must "
            "have the whole checkpoint folder at this path."
        ) from None
