"""Appends a live run's output to a file, so that a crash neither loses nor repeats a line.

The caller saves each text, with the file's size, before it is written. After a crash it delivers
the same text again, and only the part that the file lacks is added.
"""

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from io import FileIO

from tegstream.common.errors import DataError


class OutputFile:
    """A file to append to. It is opened anew for each write, so it can be rotated like any log."""

    def __init__(self, path: str) -> None:
        self.path = path

    def size(self) -> int:
        """Return the file's size in bytes, after creating the file if there is none."""
        with self._opened() as file:
            return os.fstat(file.fileno()).st_size

    def deliver(self, text: str, start: int) -> None:
        """Append `text`, except for what an interrupted attempt at offset `start` left of it."""
        data = text.encode()
        with self._opened() as file:
            regular = stat.S_ISREG(os.fstat(file.fileno()).st_mode)
            there = os.pread(file.fileno(), len(data), start) if regular else b""
            rest = memoryview(data)[len(there) if data.startswith(there) else 0 :]
            while rest:
                rest = rest[file.write(rest) :]
            if regular:
                os.fsync(file.fileno())

    @contextmanager
    def _opened(self) -> Iterator[FileIO]:
        try:
            with open(self.path, "a+b", buffering=0) as file:
                yield file
        except OSError as error:
            raise DataError(
                f"The output {self.path} cannot be written: {error.strerror}. Mend that and run "
                "again; with --state, no verdict is lost."
            ) from None
