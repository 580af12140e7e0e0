"""A line at the foot of the terminal that shows a live run at work."""

import errno
import os
import shutil
import sys

from tegstream.common.notices import BAD_ROWS
from tegstream.common.text import counted, printable
from tegstream.engine.engine import Engine

_ERASE = "\r\x1b[K"


class StatusLine:
    """It draws nothing unless stderr is a terminal."""

    def __init__(self) -> None:
        self._enabled, self._shown = sys.stderr.isatty(), ""

    def draw(self, engine: Engine) -> None:
        if self._enabled:
            text = describe(engine)[: shutil.get_terminal_size().columns - 1]
            if text != self._shown:
                _write(_ERASE + text)
                self._shown = text

    def clear(self) -> None:
        if self._shown:
            _write(_ERASE)
            self._shown = ""

    def show(self, message: str) -> None:
        self.clear()
        _write(f"{printable(message)}\n")


def _write(text: str) -> None:
    """When a terminal has hung up, the state must still be saved."""
    try:
        print(text, end="", file=sys.stderr, flush=True)
    except OSError as error:
        if error.errno != errno.EIO:
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())


def describe(engine: Engine) -> str:
    parts = [
        counted(engine.n_readings, "reading"),
        counted(engine.progress.n_meters, "meter"),
        counted(engine.notices.totals[BAD_ROWS], "bad row"),
        engine.progress.next_step(),
    ]
    return " | ".join(filter(None, parts))
