"""What every worker knows of a query, and the folder from which it fetches its bucket's models."""

import hashlib
import json
import os
import zlib
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from datetime import datetime
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

from tegstream.common.errors import DataError, UsageError
from tegstream.common.times import parse_duration
from tegstream.engine.model import Model
from tegstream.engine.settings import Settings, whole_number
from tegstream.engine.training import as_origin
from tegstream.formats.options import ReadOptions
from tegstream.storage.atomic import replacing
from tegstream.storage.modelfile import ModelFile, decode_model, encode_model

PathLike = str | os.PathLike[str]

METERS_PER_BUCKET, LEAST_BUCKETS, MAX_BUCKETS = 2000, 16, 1_000_000
_SHAPE_STATE = ("tz", "cumulative", "interval", "aggregate")


def bucket_of(name: str | None, buckets: int) -> int:
    """Saved state depends on this, so it can never change."""
    return zlib.crc32((name or "").encode()) % buckets


def checked_buckets(buckets: int) -> int:
    return whole_number("buckets (--buckets)", buckets, 1, MAX_BUCKETS)


def mounted(path: PathLike, what: str) -> Path:
    if "://" in os.fspath(path):
        raise UsageError(
            f"{what} {path} is a URL. Give a folder that the driver and all workers have mounted."
        )
    return Path(path).resolve()


@dataclass(frozen=True)
class Plan:
    """It holds no model, so it is small enough to go with every task."""

    checkpoint: Path
    digest: str
    settings: Settings
    n_models: int
    buckets: int
    flags: ReadOptions
    remembered: dict[str, Any]
    origin: datetime | None
    lateness: int

    @classmethod
    def prepare(
        cls,
        model: PathLike,
        checkpoint: PathLike,
        flags: ReadOptions,
        *,
        buckets: int | None = None,
        origin: datetime | str | None = None,
        lateness: str | None = None,
    ) -> "Plan":
        """Check that the checkpoint can carry on with these, or begin it."""
        models = ModelFile.load(model)
        n_models = len(models.models)
        usual = max(LEAST_BUCKETS, n_models // METERS_PER_BUCKET)
        plan = cls(
            mounted(checkpoint, "The checkpoint"),
            models.digest,
            models.settings,
            n_models,
            usual if buckets is None else checked_buckets(buckets),
            flags,
            models.reading,
            as_origin(origin),
            parse_duration(lateness) if lateness else 0,
        )
        record = plan.folder / "plan.json"
        # Until a batch has been committed, a wrong option can still be put right.
        if record.exists() and has_batches(plan.checkpoint / "commits"):
            plan.refuse_changes(_read_terms(record))
        else:
            plan._shelve(models.models)
            with replacing(record) as file:
                file.write(json.dumps(plan.terms).encode())
        return plan

    @property
    def folder(self) -> Path:
        return self.checkpoint / "tegstream"

    @property
    def options(self) -> ReadOptions:
        return self.flags.inheriting(self.remembered)

    @property
    def terms(self) -> dict[str, Any]:
        """What saved state has no meaning without."""
        options = asdict(self.options)
        return {
            "model": self.digest,
            "buckets": self.buckets,
            "origin": self.origin and self.origin.isoformat(),
        } | {name: options[name] or None for name in _SHAPE_STATE}

    def refuse_changes(self, before: dict[str, Any]) -> None:
        for name, value in self.terms.items():
            if (was := before.get(name)) != value:
                how = f"with --{name} {was}".removesuffix(" True") if was else f"without --{name}"
                how = "with a different model" if name == "model" else how
                raise DataError(
                    f"The checkpoint {self.checkpoint} was made {how}. Run it the same way, or "
                    "start afresh with a new checkpoint and a new output folder."
                )

    def shelf(self, bucket: int) -> "Shelf":
        """A lone model serves every bucket."""
        return Shelf(self._path(bucket if self.n_models > 1 else 0), self.settings)

    def __contains__(self, name: object) -> bool:
        """Whether a meter has a model of its own."""
        return isinstance(name, str) and name in self.shelf(bucket_of(name, self.buckets)).places

    def _path(self, bucket: int) -> Path:
        # Named for its content, so that no worker's cache can be stale.
        edition = hashlib.sha256(f"{self.digest}/{self.buckets}".encode()).hexdigest()[:16]
        return self.folder / f"models-{edition}" / f"{bucket}.jsonl"

    def _shelve(self, models: Mapping[str | None, Model]) -> None:
        buckets = self.buckets if self.n_models > 1 else 1
        members = defaultdict(list)
        for name in models:
            members[bucket_of(name, buckets)].append(name)
        self._path(0).parent.mkdir(parents=True, exist_ok=True)
        for bucket in range(buckets):
            with replacing(self._path(bucket)) as file:
                file.write(json.dumps(members[bucket]).encode() + b"\n")
                file.writelines(encode_model(name, models[name]) for name in members[bucket])


@dataclass
class Shelf:
    """One bucket's models: a line of names, then a line each. Nothing is read until needed."""

    path: Path
    settings: Settings

    @property
    def places(self) -> dict[str | None, int]:
        return _places(self.path)

    def model(self, place: int) -> Model:
        return decode_model(self._lines[place], self.settings)[1]

    @cached_property
    def _lines(self) -> list[bytes]:
        return self.path.read_bytes().split(b"\n")[1:]


def has_batches(log: Path) -> bool:
    """Spark's logs have a numbered file per batch."""
    return any(log.glob("[0-9]*"))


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


def _read_terms(record: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(record.read_bytes()))
    except (ValueError, TypeError):
        raise DataError(f"{record} is damaged. Restore the checkpoint from a copy.") from None
