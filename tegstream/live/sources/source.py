"""Defines `Source`, from which a `TextFeed` takes its bytes, and implements it for pipes.

A source never waits in `read`. It gives the bytes that are ready, or a `SourceEvent` that says why
there are none. The sources for files are in `follow`.
"""

import os
import select
import time
from collections.abc import Iterator
from contextlib import suppress
from enum import Enum, auto
from typing import Any, Protocol

from tegstream.formats.io.files import Unpacker

BLOCK = 1 << 22
POLL_SECONDS = 0.2
_PAUSE_SECONDS = 0.01  # a producer that is silent this long has paused


class SourceEvent(Enum):
    IDLE = auto()
    NEW_FILE = auto()
    END = auto()


class Source(Protocol):
    rewindable: bool  # what was read can be read again after a restart
    may_grow: bool  # at its end, the last line may be unfinished

    @property
    def trouble(self) -> str | None:
        """Why nothing can come at present."""

    def read(self) -> bytes | SourceEvent:
        """What is ready now, without waiting for more."""

    def wait(self) -> None:
        """Rest for a moment, or until there is input."""

    def position(self, unread: int) -> dict[str, Any] | None: ...

    def seek(self, position: dict[str, Any]) -> None: ...

    def close(self) -> None: ...


class Stream:
    """Stdin or a named pipe, plain or gzip: read once, to its end."""

    rewindable = False
    may_grow = False
    trouble: str | None = None

    def __init__(self, descriptor: int, name: str) -> None:
        self._descriptor, self._unpacker = descriptor, Unpacker(name)
        self._pieces: Iterator[bytes] = iter(())
        self._ended = False
        with suppress(OSError, AttributeError):  # a roomier pipe lets its producer run ahead
            import fcntl  # only here, so that `watch --help` works on Windows

            fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, 1 << 20)

    def read(self) -> bytes | SourceEvent:
        while not (piece := next(filter(None, self._pieces), None)):
            if self._ended:
                return SourceEvent.END
            if data := self._gather():
                self._pieces = self._unpacker.feed(data)
            elif not self._ended:
                return SourceEvent.IDLE
            if self._ended:
                self._pieces = self._to_the_end(self._pieces)
        return piece

    def wait(self) -> None:
        self._is_ready(POLL_SECONDS)

    def position(self, unread: int) -> None:
        return None

    def seek(self, position: dict[str, Any]) -> None:
        pass

    def close(self) -> None:
        if self._descriptor:
            os.close(self._descriptor)

    def _to_the_end(self, pieces: Iterator[bytes]) -> Iterator[bytes]:
        yield from pieces
        yield self._unpacker.finish()

    def _gather(self) -> bytes:
        """Large blocks are much cheaper per reading, so take all that keeps coming."""
        parts, size, deadline = [], 0, time.monotonic() + POLL_SECONDS
        while size < BLOCK and time.monotonic() < deadline and self._is_ready(_PAUSE_SECONDS):
            parts.append(os.read(self._descriptor, 1 << 20))
            size += len(parts[-1])
            if not parts[-1]:
                self._ended = True
                break
        return b"".join(parts)

    def _is_ready(self, seconds: float) -> bool:
        return bool(select.select([self._descriptor], [], [], seconds)[0])
