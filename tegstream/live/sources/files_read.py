"""Remembers which of a folder's files have been read, and how far.

The latest files are known by their content, so that they can grow, be renamed or be compressed.
Of an older one there is only a short tag, and only for as long as it stays in the folder.
"""

import base64
import hashlib
import os
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

from tegstream.live.sources.arrivals import Arrival
from tegstream.live.sources.generations import Generation
from tegstream.live.sources.names import without_compression
from tegstream.live.sources.source import BLOCK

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
    size: int  # 0 if it needs another look, as when it was unfinished
    modified: int
    inode: int
    length: int
    digest: str

    def describes(self, file: Arrival | None) -> bool:
        return file is not None and self[:3] == (file.size, file.modified, file.inode)


class FilesRead:
    def __init__(self, saved: dict[str, Any] | None = None) -> None:
        saved = saved or {"recent": {}, "older": ""}
        self._recent = {name: _Entry(*entry) for name, entry in saved["recent"].items()}
        tags = base64.b64decode(saved["older"])
        self._older = {tags[at : at + _TAG_BYTES] for at in range(0, len(tags), _TAG_BYTES)}

    def state(self) -> dict[str, Any]:
        return {"recent": self._recent, "older": base64.b64encode(b"".join(self._older)).decode()}

    def is_done(self, file: Arrival) -> bool:
        if entry := self._recent.get(file.name):
            return entry.describes(file)
        return _tag(file.name, file.modified) in self._older

    def follow_renames(self, present: Mapping[str, Arrival]) -> None:
        """Move the entry of each file that has gone to the new file that may be the same one, by
        its inode or its time.

        Its content is compared later.
        """
        unread = [file for file in present.values() if not self.is_done(file)]
        by_inode = {file.inode: file for file in unread}
        by_time = {file.modified: file for file in unread}  # compressing makes another inode
        moves = {}
        for name, entry in self._recent.items() if unread else ():
            if name in present and present[name].inode == entry.inode:
                continue
            file = by_inode.get(entry.inode)
            # An inode may have been used again, for a file that happens to read the same.
            if not file or not (file.modified == entry.modified or file.size > entry.length):
                file = by_time.get(entry.modified)
            if file and file.name != name and not self._has_own_entry(file):
                moves[name] = file
        moved = {
            file.name: self._recent.pop(name)._replace(size=0, inode=file.inode)
            for name, file in moves.items()
        }
        self._recent.update(moved)

    def _has_own_entry(self, file: Arrival) -> bool:
        entry = self._recent.get(file.name)
        return entry is not None and entry.inode == file.inode

    def length_read(self, file: Arrival, opened: Generation) -> int:
        """Return how many bytes at the start of a file were read before, or 0 if its content is
        new.
        """
        plain_name = without_compression(file.name)
        names = [file.name, plain_name, f"{plain_name}.gz"]
        for entry in filter(None, map(self._recent.get, dict.fromkeys(names))):
            if Content.of(opened, entry.length) == (entry.length, entry.digest):
                return entry.length
        return 0

    def note(self, file: Arrival, content: Content, *, finished: bool) -> None:
        size = file.size if finished else 0
        self._recent.pop(file.name, None)  # so that it becomes the latest
        self._recent[file.name] = _Entry(size, file.modified, file.inode, *content)

    def trim(self, present: Collection[Arrival], n_meters: int) -> None:
        """Reduce the oldest entries to tags, and forget the tags of files that have gone.

        More entries are kept for more meters, since each may have a file that still grows.
        """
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
    """Return a short digest of a file's name and time, which gzip does not change."""
    text = os.fsencode(f"{modified} {without_compression(name)}")
    return hashlib.sha256(text).digest()[:_TAG_BYTES]
