"""Remembers which of a folder's files have been read, and how far.

The latest files are known by their content, so that they can grow, be renamed or be compressed.
Of an older one there is only a short tag, and only for as long as it stays in the folder.
"""

import base64
import hashlib
import os
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

from tegstream.live.arrivals import Arrival
from tegstream.live.generations import Generation
from tegstream.live.names import without_compression
from tegstream.live.source import BLOCK

RECENT_FILES = 100
_TAG_BYTES = 6


class Content(NamedTuple):
    """The start of a file, or all of it, after unpacking."""

    length: int
    digest: str

    @classmethod
    def of(cls, file: Generation, limit: int | None = None) -> "Content":
        length, digest = 0, hashlib.sha256()
        for piece in pieces(file, limit):
            length += len(piece)
            digest.update(piece)
        return cls(length, digest.hexdigest()[:16])


class _Entry(NamedTuple):
    size: int  # 0 if the file was unfinished
    modified: int
    length: int
    digest: str


class Ledger:
    def __init__(self, saved: dict[str, Any] | None = None) -> None:
        saved = saved or {"recent": {}, "older": ""}
        self._recent = {name: _Entry(*entry) for name, entry in saved["recent"].items()}
        tags = base64.b64decode(saved["older"])
        self._older = {tags[at : at + _TAG_BYTES] for at in range(0, len(tags), _TAG_BYTES)}

    def state(self) -> dict[str, Any]:
        return {"recent": self._recent, "older": base64.b64encode(b"".join(self._older)).decode()}

    def is_done(self, file: Arrival) -> bool:
        if entry := self._recent.get(file.name):
            return (entry.size, entry.modified) == (file.size, file.modified)
        return _tag(file.name, file.modified) in self._older

    def length_read(self, file: Arrival, opened: Generation, present: Collection[str]) -> int:
        """How much of its start was read before, under this name or a former one."""
        plain_name = without_compression(file.name)
        names = [file.name, plain_name, f"{plain_name}.gz"]
        names += [
            name
            for name, entry in self._recent.items()
            if entry.modified == file.modified and name not in present
        ]
        for entry in filter(None, map(self._recent.get, dict.fromkeys(names))):
            if Content.of(opened, entry.length) == (entry.length, entry.digest):
                return entry.length
        return 0

    def note(self, file: Arrival, content: Content, *, finished: bool) -> None:
        self._recent.pop(file.name, None)  # so that it becomes the latest
        self._recent[file.name] = _Entry(file.size if finished else 0, file.modified, *content)

    def trim(self, present: Collection[Arrival], n_meters: int) -> None:
        """With a file for each meter, every one of them may still grow."""
        surplus = len(self._recent) - RECENT_FILES - 2 * n_meters
        for name in list(self._recent)[: max(surplus, 0)]:
            entry = self._recent.pop(name)
            if entry.size:
                self._older.add(_tag(name, entry.modified))
        self._older &= {_tag(file.name, file.modified) for file in present}


def pieces(file: Generation, limit: int | None) -> Iterator[bytes]:
    offset = 0
    while piece := file.read(offset, BLOCK if limit is None else min(BLOCK, limit - offset)):
        offset += len(piece)
        yield piece


def _tag(name: str, modified: int) -> bytes:
    """gzip changes neither part."""
    text = os.fsencode(f"{modified} {without_compression(name)}")
    return hashlib.sha256(text).digest()[:_TAG_BYTES]
