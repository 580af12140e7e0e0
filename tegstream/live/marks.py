"""Knows a file by its content, because names and inodes are reused."""

import gzip
import hashlib
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import BufferedIOBase
from pathlib import Path
from typing import NamedTuple

WINDOW = 1024
_ROTATED = re.compile(r"[._-](\d[\d._:T-]*|old)(\.gz)?")
UNREADABLE = (OSError, EOFError, zlib.error)


class Mark(NamedTuple):
    """A place in a file, with a digest of the file's first bytes and of those before the place."""

    offset: int
    digest: str
    inode: int
    modified: int

    @classmethod
    def at(cls, offset: int, head: bytes, tail: bytes, status: os.stat_result) -> "Mark":
        return cls(offset, _digest(head[:offset], tail), status.st_ino, status.st_mtime_ns)

    def is_in(self, file: BufferedIOBase) -> bool:
        head, tail = windows(file, self.offset)
        return len(tail) == min(self.offset, WINDOW) and _digest(head, tail) == self.digest


def windows(file: BufferedIOBase, offset: int) -> tuple[bytes, bytes]:
    size = min(offset, WINDOW)
    return read_at(file, 0, size), read_at(file, offset - size, size)


def read_at(file: BufferedIOBase, offset: int, size: int) -> bytes:
    if isinstance(file, gzip.GzipFile):
        file.seek(offset)
        return file.read(size)
    return os.pread(file.fileno(), size, offset)  # past Python's buffer, which may be stale


def open_generation(path: Path) -> BufferedIOBase:
    return gzip.open(path) if path.suffix == ".gz" else open(path, "rb")


def beside(path: Path, *, rotated_only: bool) -> list[tuple[Path, os.stat_result]]:
    """Files that may be the feed's earlier generations, oldest first."""
    found = []
    with suppress(OSError), os.scandir(path.parent) as entries:
        for entry in entries:
            rotated = entry.name.startswith(path.name) and _ROTATED.fullmatch(
                entry.name, len(path.name)
            )
            if rotated or (not rotated_only and path.stem in entry.name != path.name):
                with suppress(OSError):
                    found += [(Path(entry.path), entry.stat())] * entry.is_file()
    return sorted(
        found, key=lambda item: (item[1].st_mtime_ns, _age_by_name(item[0].name[len(path.name) :]))
    )


@contextmanager
def closed_unless_kept(path: Path) -> Iterator[list[BufferedIOBase]]:
    """A file that may vanish or be damaged. Pop it from the list to keep it open."""
    files: list[BufferedIOBase] = []
    try:
        with suppress(*UNREADABLE):
            files.append(open_generation(path))
        with suppress(*UNREADABLE):
            yield files
    finally:
        for file in files:
            file.close()


def _age_by_name(ending: str) -> int:
    """feed.csv.2 is older than feed.csv.1, but a later date is newer."""
    digits = re.sub(r"\D", "", ending) or "0"
    return int(digits) if len(digits) > 5 else -int(digits)


def _digest(head: bytes, tail: bytes) -> str:
    return hashlib.sha256(head + tail).hexdigest()[:32]
