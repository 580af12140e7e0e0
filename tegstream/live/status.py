"""A line at the foot of the terminal that shows a live run at work.

The line gives the counts of readings, meters and bad rows, and what the run is waiting for. Other
output erases it first, and the live loop draws it again.
"""

import errno
import os
import shutil
import sys

from tegstream.common.notices import BAD_ROWS
from tegstream.common.text import counted, printable
from tegstream.engine.engine import Engine

_ERASE = "\r\x1b[K"


class StatusLine:
    """Draws the status line if stderr is a terminal, and writes messages to stderr in any case."""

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
        """Write a message to stderr on a line of its own, after erasing the status line."""
        self.clear()
        _write(f"{printable(message)}\n")


def _write(text: str) -> None:
    """Write to stderr.

    If the terminal has hung up, carry on, since the state must still be saved.
    """
    try:
        print(text, end="", file=sys.stderr, flush=True)
    except OSError as error:
        if error.errno != errno.EIO:
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())


def describe(engine: Engine) -> str:
    """Return the text of the status line."""
    parts = [
        counted(engine.n_readings, "reading"),
        counted(engine.progress.n_meters, "meter"),
        counted(engine.notices.totals[BAD_ROWS], "bad row"),
        engine.progress.next_step(),
    ]
    return " | ".join(filter(None, parts))
