"""Follows a file by name through its generations, as rotation replaces one with the next.

Invariants:

- Every byte of a generation is handed out before any of the next, with NEW_FILE between them.
- `_file` holds the current generation: the file at the path (`_live`), or its rotated self.
- Bytes are handed out only if those before them are still the ones that were read, so a
  truncation is noticed even when the file has grown past the old offset again.
- `_done` marks the end of the last finished generation. Rotated files newer than it are unread.
"""

import os
import time
from contextlib import suppress
from io import BufferedIOBase
from pathlib import Path
from typing import Any

from tegstream.core.errors import DataError
from tegstream.feed.lines import MAX_LINE
from tegstream.files import refuse_binary
from tegstream.live.marks import (
    UNREADABLE,
    WINDOW,
    Mark,
    beside,
    closed_unless_kept,
    read_at,
    windows,
)
from tegstream.live.source import BLOCK, POLL_SECONDS, Event
from tegstream.notices import Notices

GRACE_SECONDS = 1.0  # for a writer that has not yet noticed its file being renamed
_RECENT = 4 * MAX_LINE + 2 * WINDOW  # covers any half line, and the window before it
_SHORT = 4096  # up to here a file may be all header, like each of its generations


class Follower:
    rewindable = True

    def __init__(self, path: str, notices: Notices, *, follow: bool = True) -> None:
        self.path, self.notices, self.follow = Path(path), notices, follow
        self._file: BufferedIOBase | None = None
        self._live = True
        self._offset, self._head, self._recent = 0, b"", b""
        self._status: os.stat_result | None = None  # of the generation, when last read
        self._resume: Mark | None = None
        self._waiting = False
        older = beside(self.path, rotated_only=True)
        self._done = Mark.at(0, b"", b"", older[-1][1]) if older else Mark(0, "", 0, 0)

    def position(self, unread: int | None) -> dict[str, Any]:
        """Where to resume, leaving out the last `unread` bytes, or with None the whole file."""
        mark = self._resume or self._mark(self._offset if unread is None else unread)
        return {"mark": mark, "done": self._done}

    def seek(self, position: dict[str, Any]) -> None:
        self._done = Mark(*position["done"])
        self._resume = Mark(*position["mark"]) if position["mark"] else None

    def close(self) -> None:
        if self._file:
            self._file.close()
        self._file = None

    def wait(self) -> None:
        time.sleep(POLL_SECONDS)

    def read(self) -> bytes | Event:
        if self._resume:
            mark, self._resume = self._resume, None
            if not (self._open_live() and self._enter(mark)) and not self._find_rotated(mark):
                return self._lose(mark, "was replaced while we were not running")
        if not self._file and not self._open_live() and not self._enter_skipped():
            if not self.follow:
                if not self._done.modified:
                    raise DataError(
                        f"{self.path} does not exist. Check the name, "
                        "or leave out --no-follow to wait for it."
                    )
                return Event.END
            if not self._waiting:
                self.notices.show(f"Waiting for {self.path} to appear.")
            self._waiting = True
            return Event.IDLE
        self._waiting = False
        superseded = self._is_superseded()  # asked first, so that no last write slips between
        data = self._next_bytes()
        if data is None:
            mark = Mark.at(self._offset, self._head, self._recent[-WINDOW:], self._last_status())
            self.notices.warn(
                "rotations", f"{self.path} was truncated; it is read again from its start."
            )
            return self.read() if self._find_rotated(mark) else self._lose(mark, "has no copy")
        if data:
            return data
        if superseded:
            self.notices.warn("rotations", f"{self.path} was rotated; going on with the next file.")
            return self._next_generation(self._mark(0))
        return Event.IDLE if self.follow else Event.END

    def _next_bytes(self) -> bytes | None:
        """None if the file no longer holds what was read from it."""
        assert self._file
        status = os.fstat(self._file.fileno())
        try:
            data = read_at(self._file, self._offset, BLOCK)
        except UNREADABLE as error:
            raise DataError(
                f"{getattr(self._file, 'name', self.path)} cannot be read: {error}."
            ) from None
        if self._live:
            if windows(self._file, self._offset) != (self._head, self._recent[-WINDOW:]):
                return None
            changed = data or not self._status or self._status.st_mtime_ns != status.st_mtime_ns
            if changed and self._offset < _SHORT and self._enter_skipped():
                return self._next_bytes()
        if not self._offset:
            refuse_binary(data, str(self.path))
        self._status = status
        if data:
            self._offset += len(data)
            self._head += data[: WINDOW - len(self._head)]
            self._recent = (self._recent + data[-_RECENT:])[-_RECENT:]
        return data

    def _is_superseded(self) -> bool:
        """Whether the writer has moved on from this generation."""
        assert self._file
        if not self._live:
            return True
        ours = os.fstat(self._file.fileno())
        try:
            named = self.path.stat()
        except FileNotFoundError:
            named = None
        if named and os.path.samestat(named, ours):
            return False
        if any(
            status.st_mtime_ns > ours.st_mtime_ns
            for _, status in beside(self.path, rotated_only=True)
        ):
            return True
        quiet = not self.follow or abs(time.time() - ours.st_ctime) > GRACE_SECONDS
        return bool(named and named.st_size and quiet)

    def _mark(self, unread: int) -> Mark | None:
        if not self._status:
            return None
        end = max(len(self._recent) - unread, 0) if unread < self._offset else 0
        tail = self._recent[max(end - WINDOW, 0) : end]
        return Mark.at(self._offset - unread, self._head, tail, self._status)

    def _last_status(self) -> os.stat_result:
        return self._status or os.stat(self.path.parent)

    def _open_live(self) -> bool:
        with suppress(FileNotFoundError):
            self._file, self._live = open(self.path, "rb"), True  # noqa: SIM115
        return bool(self._file)

    def _enter(self, mark: Mark) -> bool:
        """Go to `mark` in the open file, if it is there."""
        assert self._file
        if not mark.is_in(self._file):
            return False
        self._offset, self._status = mark.offset, None
        self._head, self._recent = windows(self._file, mark.offset)
        self._status = (
            None if self._live and mark.offset < _SHORT else os.fstat(self._file.fileno())
        )
        return True

    def _switch(self, file: BufferedIOBase, path: Path, mark: Mark) -> bool:
        self.close()
        status = os.fstat(file.fileno())
        # A file that was renamed may still be written to; a copy or an archive is complete.
        self._file, self._live = file, path.suffix != ".gz" and status.st_ino == mark.inode
        self._enter(mark)
        self._status = status
        self.notices.warn("rotations", f"Finishing {path} first.")
        return True

    def _find_rotated(self, mark: Mark) -> bool:
        if mark.offset < _SHORT and self._enter_skipped(mark):
            return True
        for _ in range(2):  # a rotation may rename files while we look
            for path, status in beside(self.path, rotated_only=False):
                with closed_unless_kept(path) as files:
                    recent = status.st_mtime_ns > self._done.modified or mark.offset >= _SHORT
                    if files and recent and mark.is_in(files[0]):
                        return self._switch(files.pop(), path, mark)
        return False

    def _enter_skipped(self, mark: Mark | None = None) -> bool:
        """Go to the oldest unread rotated file, if our place is in it.

        Near a file's start, content cannot tell generations apart, so one that came and went
        between two looks is found only this way.
        """
        if mark is None:
            tail = self._recent[-WINDOW:]
            mark = Mark.at(self._offset, self._head, tail, self._last_status())
        rotated, done = beside(self.path, rotated_only=True), self._done
        ends = [
            k
            for k, (_, s) in enumerate(rotated)
            if (s.st_ino, s.st_mtime_ns) == (done.inode, done.modified)
        ]
        for k, (path, status) in enumerate(rotated):
            if status.st_mtime_ns <= done.modified and not (ends and k > ends[0]):
                continue
            with closed_unless_kept(path) as files:
                if files and mark.is_in(files[0]) and self._is_unread(files[0], status):
                    return self._switch(files.pop(), path, mark._replace(inode=status.st_ino))
        return False

    def _is_unread(self, file: BufferedIOBase, status: os.stat_result) -> bool:
        start, done = read_at(file, 0, 16 * _SHORT), self._done
        if (
            start[: done.offset].count(b"\n") > 1
            and status.st_ino == done.inode
            and done.is_in(file)
        ):
            return False  # the finished generation, written to again
        # A copy of the open file, made before a truncation that has not come yet, holds no news.
        return bool(start) and not (self._file and read_at(self._file, 0, len(start)) == start)

    def _lose(self, mark: Mark, what: str) -> Event:
        self.notices.warn(
            "possible losses",
            f"{self.path} {what}: no file beside it holds the part that was being read, so any "
            f"readings after its byte {mark.offset:,} may be gone.",
        )
        return self._next_generation(mark)

    def _next_generation(self, end: Mark | None) -> Event:
        self.close()
        self._done = end or self._done
        self._offset, self._head, self._recent, self._status = 0, b"", b"", None
        return Event.NEW_FILE
