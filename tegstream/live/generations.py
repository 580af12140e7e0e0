"""A feed's files, old and new, known by their content: names and inodes are reused."""

import gzip
import hashlib
import os
import re
import zlib
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

WINDOW = 1024
HEAD = 1 << 16  # this much of its start identifies a generation
UNREADABLE = (OSError, EOFError, zlib.error)
_ROTATED = re.compile(r"[._-](\d[\d._:T-]*|old)(\.gz)?")


class Mark(NamedTuple):
    """A place in a generation, with a digest of its first bytes and of those before the place."""

    offset: int
    digest: str
    has_rows: bool  # a header alone is the same in every generation
    modified: int

    @classmethod
    def at(cls, offset: int, head: bytes, tail: bytes, modified: int) -> "Mark":
        return cls(offset, _digest(head[:offset] + tail), tail.count(b"\n") > 1, modified)


class Generation:
    """An open file, plain or compressed."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._file = open(path, "rb")  # noqa: SIM115
        self._archive = gzip.GzipFile(fileobj=self._file) if path.suffix == ".gz" else None

    def __del__(self) -> None:
        if hasattr(self, "_file"):
            self._file.close()

    @property
    def can_change(self) -> bool:
        return self._archive is None

    def status(self) -> os.stat_result:
        return os.fstat(self._file.fileno())

    def read(self, offset: int, size: int) -> bytes:
        if self._archive is None:
            return os.pread(self._file.fileno(), size, offset)
        self._archive.seek(offset)
        return self._archive.read(size)

    def windows(self, offset: int) -> tuple[bytes, bytes]:
        size = min(offset, WINDOW)
        return self.read(0, size), self.read(offset - size, size)

    def holds(self, mark: Mark) -> bool:
        with suppress(*UNREADABLE):
            head, tail = self.windows(mark.offset)
            return len(tail) == min(mark.offset, WINDOW) and _digest(head + tail) == mark.digest
        return False

    def identity(self) -> str:
        return _digest(self.read(0, HEAD))


def beside(path: Path, ours: list[Path], *, rotated: bool) -> list[tuple[str, Generation]]:
    """The files named as rotation would name them, or the others named after the feed.

    They come with their identities, oldest first.
    """
    while True:
        names, found = _listing(path, ours, rotated), []
        for name, _ in names:
            with suppress(*UNREADABLE):
                generation = Generation(path.with_name(name))
                age = generation.status().st_mtime_ns, _age_by_name(name[len(path.name) :])
                found.append((age, generation.identity(), generation))
        if _listing(path, ours, rotated) == names:  # or else a rotation was renaming them
            return [item[1:] for item in sorted(found, key=lambda item: item[0])]


def _listing(path: Path, ours: list[Path], rotated: bool) -> set[tuple[str, int]]:
    def is_rotated(name: str) -> bool:
        return name.startswith(path.name) and bool(_ROTATED.fullmatch(name, len(path.name)))

    def is_wanted(name: str) -> bool:
        # Opening and closing our own SQLite file would drop our lock on it.
        if name == path.name or any(name.removesuffix("-wal") == own.name for own in ours):
            return False
        return is_rotated(name) if rotated else path.stem in name and not is_rotated(name)

    with suppress(OSError), os.scandir(path.parent) as entries:
        return {(e.name, e.inode()) for e in entries if is_wanted(e.name) and e.is_file()}
    return set()


def _age_by_name(ending: str) -> int:
    """feed.csv.2 is older than feed.csv.1, but a later date is newer."""
    digits = re.sub(r"\D", "", ending) or "0"
    return int(digits) if len(digits) > 5 else -int(digits)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]
