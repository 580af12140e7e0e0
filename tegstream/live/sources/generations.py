"""Opens and recognises the generations of a followed file: the current one, and those that rotation
has set aside.

Names and inodes are used again, so a generation is known by digests of its content.
"""

import bz2
import gzip
import hashlib
import lzma
import os
import zlib
from collections.abc import Callable
from contextlib import suppress
from io import BufferedIOBase, BufferedReader
from pathlib import Path
from typing import NamedTuple

from tegstream.formats.io.files import UnpackedText
from tegstream.live.sources.names import age_by_name, is_among, is_rotated, without_compression

WINDOW = 1024
HEAD = 1 << 16  # this much of its start identifies a generation
UNREADABLE = (OSError, EOFError, zlib.error, lzma.LZMAError)
_ARCHIVES: dict[bytes, Callable[[BufferedReader], BufferedIOBase]] = {
    b"\x1f\x8b": lambda file: gzip.GzipFile(fileobj=file),
    b"\xfd7zX": lzma.LZMAFile,
    **{b"BZh%d" % level: bz2.BZ2File for level in range(1, 10)},
}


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
        start = os.pread(self._file.fileno(), 4, 0)
        unpack = _ARCHIVES.get(start) or _ARCHIVES.get(start[:2])
        self._archive = unpack(self._file) if unpack else None
        self._unpacked = UnpackedText(str(path))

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

    def count_unpacked(self, text: bytes) -> None:
        if self._archive:
            self._unpacked.count(text, self._file.tell())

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


class Unreadable(NamedTuple):
    path: Path
    modified: int
    reason: str

    def identity(self) -> str:
        return unreadable_identity(self.modified)


class Neighbours(NamedTuple):
    readable: list[tuple[str, Generation]]  # with their identities, oldest first
    unreadable: list[Unreadable]


def beside(path: Path, ours: list[Path], *, rotated: bool) -> Neighbours:
    """Open the files beside `path` that are named as its rotated copies.

    Without `rotated`, open the other files that are named after it.
    """
    while True:
        names = _listing(path, ours, rotated)
        found = _open_all(path, {name for name, _ in names})
        if _listing(path, ours, rotated) == names:  # or else a rotation was renaming them
            return found


def unreadable_identity(modified: int) -> str:
    """Identify a file that cannot be read by its time of modification, which rotation keeps."""
    return f"unreadable {modified}"


def explain(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error)


def _open_all(feed: Path, names: set[str]) -> Neighbours:
    found = Neighbours([], [])
    for name in names:
        path = feed.with_name(name)
        plain_name = without_compression(name)
        try:
            generation = Generation(path)
            if plain_name != name and generation.can_change:
                raise OSError("it is damaged, or not compressed with gzip, bzip2 or xz")
            found.readable.append((generation.identity(), generation))
        except UNREADABLE as error:
            if plain_name != name and plain_name in names:
                continue  # it is being compressed
            with suppress(OSError):
                found.unreadable.append(Unreadable(path, path.stat().st_mtime_ns, explain(error)))

    def age(item: tuple[str, Generation]) -> tuple[int, int]:
        generation = item[1]
        return generation.status().st_mtime_ns, age_by_name(generation.path.name, feed.name)

    found.readable.sort(key=age)
    return found


def _listing(path: Path, ours: list[Path], rotated: bool) -> set[tuple[str, int]]:
    def is_wanted(name: str) -> bool:
        if name == path.name or is_rotated(name, path.name) != rotated:
            return False
        # Opening and closing our own SQLite file would drop our locks on it.
        return (rotated or path.stem in name) and not is_among(path.with_name(name), ours)

    with suppress(OSError), os.scandir(path.parent) as entries:
        return {(e.name, e.inode()) for e in entries if is_wanted(e.name) and e.is_file()}
    return set()


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]
