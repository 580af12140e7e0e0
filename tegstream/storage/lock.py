"""A lock file beside the state, which one `watch` holds for as long as it lives."""

import fcntl
import os
import time
from typing import BinaryIO

_PATIENCE_SECONDS = 0.5  # `is_held` takes the lock for an instant


def hold(state_path: str) -> BinaryIO | None:
    """The open lock file, or None if another process holds it. Closing it lets go."""
    descriptor = os.open(_lock_path(state_path), os.O_RDONLY | os.O_CREAT, 0o666)
    file = os.fdopen(descriptor, "rb")
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not _take(file, fcntl.LOCK_EX):
        if time.monotonic() > deadline:
            file.close()
            return None
        time.sleep(0.02)
    return file


def is_held(state_path: str) -> bool:
    try:
        with open(_lock_path(state_path), "rb") as file:
            return not _take(file, fcntl.LOCK_SH)
    except FileNotFoundError:
        return False


def _take(file: BinaryIO, kind: int) -> bool:
    try:
        fcntl.flock(file, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _lock_path(state_path: str) -> str:
    return f"{os.path.realpath(state_path)}-lock"
