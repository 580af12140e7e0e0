"""Locks on files, which keep two processes from using one saved state.

A `watch` holds a lock file beside its state for as long as it lives, and the system lets go of it
if the process dies. Locks need `fcntl`, which Windows lacks. It is imported only when a lock is
taken, so that everything else runs there.
"""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

from tegstream.common.errors import TegstreamError

_PATIENCE_SECONDS = 0.5  # `is_held` takes the lock for an instant
_RETRY_SECONDS = 0.02


def has_locks() -> bool:
    """Return whether this is a POSIX system, on which files can be locked and followed."""
    try:
        import fcntl  # noqa: F401
    except ImportError:
        return False
    return True


def require_posix(what: str) -> None:
    """Refuse to go on where there are no locks. `what` is the subject of the error's sentence."""
    if not has_locks():
        raise TegstreamError(
            f"{what} needs Linux or macOS, since Python has no fcntl here. On Windows, run it "
            "under WSL. `tegstream check` and `tegstream replay` work anywhere."
        )


def hold(state_path: str) -> BinaryIO | None:
    """Return the open lock file, or None if another process holds it. Closing it lets go."""
    require_posix("Saved state")
    descriptor = os.open(_lock_path(state_path), os.O_RDONLY | os.O_CREAT, 0o666)
    file = os.fdopen(descriptor, "rb")
    if take(file, _PATIENCE_SECONDS):
        return file
    file.close()
    return None


def is_held(state_path: str) -> bool:
    """Return whether a `watch` is running on this state."""
    require_posix("Saved state")
    try:
        with open(_lock_path(state_path), "rb") as file:
            return not take(file, 0, shared=True)
    except FileNotFoundError:
        return False


def take(file: BinaryIO, seconds: float, *, shared: bool = False) -> bool:
    """Lock an open file, trying for at most `seconds`. Return whether that succeeded."""
    import fcntl

    deadline = time.monotonic() + seconds
    while True:
        try:
            fcntl.flock(file, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
        except BlockingIOError:
            if time.monotonic() >= deadline:
                return False
            time.sleep(_RETRY_SECONDS)
        else:
            return True


@contextmanager
def locked(file: BinaryIO, seconds: float) -> Iterator[bool]:
    """Lock an open file for the length of a block, which is told whether that succeeded."""
    import fcntl

    try:
        yield take(file, seconds)
    finally:
        fcntl.flock(file, fcntl.LOCK_UN)


def _lock_path(state_path: str) -> str:
    return f"{os.path.realpath(state_path)}-lock"
