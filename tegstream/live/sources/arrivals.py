"""Finds the files in a folder, or under a pattern, and tells which of them are finished.

A file is finished when it has not changed for a moment, no process is known to be writing it, and
its last line does not look cut short.
"""

import glob
import os
import re
import signal
import stat
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import Path, PurePath

from tegstream.live.sources.names import is_among, is_temporary

SETTLE_SECONDS = 2.0  # a file that has changed this lately may still be growing
PATIENCE_SECONDS = 60.0  # for a last line that looks cut short
_TAIL = 4096


def is_pattern(source: str) -> bool:
    return glob.escape(source) != source and not os.path.lexists(source)


@dataclass
class Arrival:
    """One version of a file. `name` is its path below the watched folder."""

    name: str
    path: Path
    size: int
    modified: int
    inode: int
    status_changed: int  # as by chmod, which may have made it readable
    seen_at: float = field(default_factory=time.monotonic, compare=False)

    def still_for(self) -> float:
        """Seconds without a change. The file's own time may be from a clock that is ahead."""
        return max(time.time() - self.modified / 1e9, time.monotonic() - self.seen_at)

    def is_finished(self) -> bool:
        still_for = self.still_for()
        if still_for < SETTLE_SECONDS:
            return False
        try:
            with open(self.path, "rb") as file:
                if _has_writer(file.fileno()):
                    return False
                tail = os.pread(file.fileno(), _TAIL, max(self.size - _TAIL, 0))
        except OSError:
            return True  # reading it will say what is wrong
        return still_for > PATIENCE_SECONDS or not looks_cut(tail)

    def has_changed(self) -> bool:
        with suppress(OSError):
            status = self.path.stat()
            return (status.st_size, status.st_mtime_ns) != (self.size, self.modified)
        return True


class Place:
    """A folder or a pattern. `ours` are this process's own files, which are never input."""

    def __init__(self, source: str, ours: Iterable[str]) -> None:
        self.source = source
        self._ours = [Path(own) for own in ours]
        if is_pattern(source):
            parts = PurePath(source).parts
            fixed = list(takewhile(lambda part: glob.escape(part) == part, parts))
            self.root = Path(*fixed)
            self._pattern = str(PurePath(*parts[len(fixed) :]))
        else:
            self.root, self._pattern = Path(source), "*"

    def files(self) -> Iterator[Arrival]:
        with suppress(FileNotFoundError):
            os.scandir(self.root).close()  # glob would hide that the folder is forbidden
        for name in glob.iglob(self._pattern, root_dir=self.root, recursive=True):
            path = self.root / name
            if any(map(is_temporary, name.split(os.sep))) or is_among(path, self._ours):
                continue
            try:
                status = path.stat()
            except OSError:
                continue  # it has gone again
            if stat.S_ISREG(status.st_mode) and status.st_size:
                size, modified = status.st_size, status.st_mtime_ns
                yield Arrival(name, path, size, modified, status.st_ino, status.st_ctime_ns)


def looks_cut(tail: bytes) -> bool:
    """Whether text ends in a line with no line end, and of another shape than those above it.

    >>> looks_cut(b"t,kwh\\n1,0.25\\n2,0.75"), looks_cut(b"t,kwh\\n1,0.25\\n2,0.")
    (False, True)
    """
    if b"\0" in tail or tail.endswith((b"\n", b"\r")) or tail.rstrip().endswith((b"}", b"]", b">")):
        return False
    shapes = re.sub(rb"[0-9]", b"0", tail).splitlines()
    endings = [(len(cells), cells[-1]) for cells in map(re.compile(rb"[,;\t| ]").split, shapes)]
    return len(endings) > 2 and endings[-1] not in endings[:-1]


def _has_writer(descriptor: int) -> bool:
    """Whether some process has the file open for writing.

    Linux shows that by refusing a read lease, but only to the file's owner. Otherwise the answer is
    no.
    """
    import fcntl  # only here, so that `watch --help` works on Windows

    try:
        fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)  # SIGIO would end this process
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_UNLCK)
    except BlockingIOError:
        return True
    except (OSError, AttributeError):
        pass
    return False
