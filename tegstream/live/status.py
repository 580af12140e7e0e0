"""A line at the foot of the terminal that shows a live run at work."""

import shutil
import sys

import numpy as np

from tegstream.common.notices import BAD_ROWS
from tegstream.common.text import counted, printable
from tegstream.engine.monitor import Monitor

_ERASE = "\r\x1b[K"


class StatusLine:
    """It draws nothing unless stderr is a terminal."""

    def __init__(self) -> None:
        self._enabled, self._shown = sys.stderr.isatty(), ""

    def draw(self, monitor: Monitor) -> None:
        if self._enabled:
            text = describe(monitor)[: shutil.get_terminal_size().columns - 1]
            if text != self._shown:
                print(_ERASE + text, end="", file=sys.stderr, flush=True)
                self._shown = text

    def clear(self) -> None:
        if self._shown:
            print(_ERASE, end="", file=sys.stderr, flush=True)
            self._shown = ""

    def show(self, message: str) -> None:
        self.clear()
        print(printable(message), file=sys.stderr, flush=True)


def describe(monitor: Monitor) -> str:
    engine = monitor.engine
    parts = [
        counted(monitor.n_readings, "reading"),
        counted(len(engine.names), "meter"),
        counted(monitor.notices.totals[BAD_ROWS], "bad row"),
    ]
    if engine.names:
        size = np.maximum(engine.table["size"][: len(engine.names)], 1)
        position = engine.table["position"][: len(engine.names)]
        if len(engine.warmups) == len(engine.names):
            row, warmup = next(iter(engine.warmups.items()))
            parts.append(f"warming up: {engine.open_epoch(row)} of {warmup.until} epochs")
        else:
            done = position % size
            done[list(engine.warmups)] = 0
            row = int((done / size).argmax())
            parts.append(f"next verdict: {done[row]} of {size[row]} ({done[row] / size[row]:.0%})")
    return " | ".join(parts)
