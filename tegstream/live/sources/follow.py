"""Follows a file by name through its generations, as rotation replaces one with the next.

Invariants:

- Every byte of a generation is handed out before any of the next, with NEW_FILE between them.
- Bytes are handed out only if those before them are still the ones that were read, so a
  truncation is noticed even when the file has grown past the old offset again.
- `_past` identifies the rotated files that are finished, or are older than the first run. Any
  other rotated file is unread, and comes before the file at the path.
- A rotated file that may hold unread readings, and cannot be read, is named in a notice.
"""

import math
import os
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from tegstream.common.errors import DataError
from tegstream.common.notices import Notices
from tegstream.formats.io.files import refuse_binary
from tegstream.formats.io.lines import MAX_LINE
from tegstream.live.sources.generations import (
    HEAD,
    UNREADABLE,
    WINDOW,
    Generation,
    Mark,
    beside,
    explain,
    unreadable_identity,
)
from tegstream.live.sources.names import is_rotated
from tegstream.live.sources.source import BLOCK, POLL_SECONDS, SourceEvent

GRACE_SECONDS = 1.0  # for a writer that has not yet noticed its file being renamed
ABSENT_SECONDS = 60.0  # for which a rotation may leave no file at the path
_RECENT = 4 * MAX_LINE + 2 * WINDOW  # covers any half line, and the window before it
LOSSES = "possible losses"
_START = Mark.at(0, b"", b"", 0)


class Follower:
    """A `Source` that follows one path.

    `ours` are this process's own files, which are never taken for rotated ones.
    """

    rewindable = True
    may_grow = True

    def __init__(
        self, path: str, notices: Notices, *, follow: bool = True, ours: Iterable[str] = ()
    ) -> None:
        self.path, self.notices, self.follow = Path(path), notices, follow
        self._ours = [Path(own) for own in ours]
        older = beside(self.path, self._ours, rotated=True)
        self._past = {identity for identity, _ in older.readable}
        self._past |= {file.identity() for file in older.unreadable}
        self._file: Generation | None = None
        self._wanted = _START  # where to go on, while no file is open
        self._offset, self._head, self._recent, self._modified = 0, b"", b"", 0
        self._seen = self._waiting = False
        self._inode = 0  # of the file that was being read
        self._present_at = -math.inf

    @property
    def trouble(self) -> str | None:
        if self.path.exists():
            self._present_at = time.monotonic()
        is_gone = time.monotonic() - self._present_at > ABSENT_SECONDS
        return f"{self.path} does not exist" if is_gone else None

    def position(self, unread: int) -> dict[str, Any]:
        """Where to resume, so that the last `unread` bytes come again."""
        return {"mark": self._mark(unread), "past": sorted(self._past), "inode": self._inode}

    def seek(self, position: dict[str, Any]) -> None:
        self._wanted, self._past = Mark(*position["mark"]), set(position["past"])
        self._inode = position.get("inode", 0)

    def close(self) -> None:
        self._file = None

    def wait(self) -> None:
        time.sleep(POLL_SECONDS)

    def read(self) -> bytes | SourceEvent:
        if not self._file and not self._enter(self._locate(self._wanted), self._wanted):
            return self._lose() if self._wanted.offset else self._absent()
        assert self._file
        file, mark = self._file, self._mark(0)
        superseded = self._is_superseded(file)  # asked first, so that no last write slips between
        modified = file.status().st_mtime_ns
        try:
            data = file.read(self._offset, BLOCK)
        except UNREADABLE as error:
            return self._give_up(file, error)
        if file.can_change and not file.holds(mark):
            self.notices.warn("rotations", f"{file.path} was truncated.")
            self._file, self._wanted = None, mark
            return self.read()
        # Near its start a file is like all its generations, so one may have come and gone unseen.
        if self._offset < HEAD and (data or modified != self._modified) and self._is_live(file):
            earlier = next((old for old in self._unread(file) if old.holds(mark)), None)
            if self._enter(earlier, mark):
                return self.read()
        self._modified = modified
        if data:
            file.count_unpacked(data)
            self._advance(data)
            return data
        if superseded:
            self.notices.warn("rotations", f"{self.path} was rotated: on to the next file.")
            self._tell_of_strangers(file)
            if not file.status().st_nlink:  # its compressed copy holds no news, readable or not
                self._past.add(unreadable_identity(modified))
            return self._next_generation(file.identity(), modified - 1)
        return SourceEvent.IDLE if self.follow else SourceEvent.END

    def _advance(self, data: bytes) -> None:
        if not self._offset:
            refuse_binary(data, str(self.path))
        self._offset += len(data)
        self._head += data[: WINDOW - len(self._head)]
        self._recent = (self._recent + data[-_RECENT:])[-_RECENT:]

    def _mark(self, unread: int) -> Mark:
        if not self._file and not unread:
            return self._wanted
        end = max(len(self._recent) - unread, 0)
        tail = self._recent[max(end - WINDOW, 0) : end]
        return Mark.at(self._offset - unread, self._head, tail, self._modified)

    def _beside(self, *, rotated: bool = True) -> list[tuple[str, Generation]]:
        return beside(self.path, self._ours, rotated=rotated).readable

    def _unread(self, current: Generation | None) -> Iterator[Generation]:
        """Yield the rotated files that have not been read, oldest first.

        One that only copies the start of `current` is left out.
        """
        head = b""
        with suppress(*UNREADABLE):  # reading on will report it
            head = current.read(0, HEAD) if current else b""
        for identity, old in self._beside():
            if identity not in self._past and not head.startswith(old.read(0, HEAD)):
                yield old

    def _locate(self, mark: Mark) -> Generation | None:
        live = None
        with suppress(FileNotFoundError):
            live = Generation(self.path)
        found = next((f for f in [*self._unread(live), live] if f and f.holds(mark)), None)
        if not found and mark.has_rows:
            others = self._beside() + self._beside(rotated=False)
            found = next((other for _, other in others if other.holds(mark)), None)
        return found

    def _enter(self, file: Generation | None, mark: Mark) -> bool:
        if not file:
            return False
        self._file, self._offset, self._modified = file, mark.offset, mark.modified
        self._head, self._recent = file.windows(mark.offset)
        if self._mark(0).digest != mark.digest:
            self._file, self._wanted = None, mark  # it was truncated this very moment
            return self._enter(self._locate(mark), mark)
        self._seen, self._waiting = True, False
        inode_before, self._inode = self._inode, file.status().st_ino
        if file.path != self.path:
            self.notices.warn("rotations", f"Finishing {file.path} first.")
        elif not mark.has_rows and inode_before not in (0, self._inode):
            self.notices.warn(
                LOSSES,
                f"{self.path} was replaced, and the file before it is not beside it, so any "
                "readings in that one may be gone.",
            )
        if not mark.has_rows:  # any generation holds such a mark, also one that cannot be read
            self._tell_of_unreadable(mark.modified, file.status().st_mtime_ns)
        return True

    def _give_up(self, file: Generation, error: Exception) -> SourceEvent:
        if file.path == self.path:
            raise DataError(f"{file.path} cannot be read: {explain(error)}. Mend or move it.")
        self.notices.warn(
            LOSSES,
            f"{file.path} cannot be read to its end ({explain(error)}), so its readings after "
            f"byte {self._offset:,} are skipped.",
        )
        return self._next_generation(file.identity(), file.status().st_mtime_ns - 1)

    def _tell_of_unreadable(self, after: int, until: float) -> None:
        for file in beside(self.path, self._ours, rotated=True).unreadable:
            if file.identity() not in self._past and after < file.modified <= until:
                self._past.add(file.identity())
                self.notices.warn(
                    LOSSES,
                    f"{file.path} cannot be read ({file.reason}), so its readings are skipped.",
                )

    def _tell_of_strangers(self, finished: Generation) -> None:
        """If a file was rotated to a name that is not recognised, warn of newer files with such
        names, since they will not be read.
        """
        if finished.path == self.path or is_rotated(finished.path.name, self.path.name):
            return
        for _, other in self._beside(rotated=False):
            if other.status().st_mtime_ns > finished.status().st_mtime_ns:
                self.notices.warn(
                    LOSSES,
                    f"{other.path} is not named like a rotated {self.path.name}, and is not read. "
                    "If it is one, its readings are skipped.",
                )

    def _is_live(self, file: Generation) -> bool:
        with suppress(FileNotFoundError):
            return os.path.samestat(self.path.stat(), file.status())
        return False

    def _is_superseded(self, file: Generation) -> bool:
        """Whether the writer has moved on from this generation."""
        if self._is_live(file):
            return False
        if not file.can_change or any(self._unread(file)):
            return True
        quiet = not self.follow or abs(time.time() - file.status().st_ctime) > GRACE_SECONDS
        with suppress(FileNotFoundError):
            return quiet and self.path.stat().st_size > 0
        return False

    def _absent(self) -> SourceEvent:
        if self.follow:
            if not self._waiting:
                self.notices.show(f"Waiting for {self.path} to appear.")
            self._waiting = True
            return SourceEvent.IDLE
        if not self._seen:
            raise DataError(
                f"{self.path} does not exist. Check the name, or leave out --no-follow to wait."
            )
        return SourceEvent.END

    def _lose(self) -> SourceEvent:
        self.notices.warn(
            LOSSES,
            f"The part of {self.path} that was being read is in no file beside it, so any "
            f"readings after its byte {self._wanted.offset:,} may be gone.",
        )
        self._seen = True
        return self._next_generation("", self._wanted.modified)

    def _next_generation(self, finished: str, older_than: int) -> SourceEvent:
        self._tell_of_unreadable(older_than, math.inf)
        rotated = beside(self.path, self._ours, rotated=True)
        self._past = {finished} | {
            identity
            for identity, old in rotated.readable
            if identity in self._past or old.status().st_mtime_ns <= older_than
        }
        self._past |= {file.identity() for file in rotated.unreadable}
        self._file, self._wanted, self._inode = None, _START._replace(modified=older_than), 0
        return SourceEvent.NEW_FILE


class Archive(Follower):
    """A compressed file, read to its end. Another under its name is read from the start."""

    may_grow = False

    def __init__(self, path: str, notices: Notices, *, ours: Iterable[str] = ()) -> None:
        os.stat(path)  # it is not waited for
        super().__init__(path, notices, follow=False, ours=ours)
        self._finished = False

    def position(self, unread: int) -> dict[str, Any]:
        return super().position(unread) | {"finished": self._finished}

    def seek(self, position: dict[str, Any]) -> None:
        super().seek(position)
        self._finished = position.get("finished", False)

    def read(self) -> bytes | SourceEvent:
        event = super().read()
        self._finished = event is SourceEvent.END
        return event

    def _lose(self) -> SourceEvent:
        if self._finished:
            return self._next_generation("", self._wanted.modified)
        return super()._lose()

    def _give_up(self, file: Generation, error: Exception) -> SourceEvent:
        fault = "truncated" if isinstance(error, EOFError) else "damaged"
        raise DataError(f"{file.path} is a {fault} gzip file. Get it again.")
