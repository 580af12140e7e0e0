"""Notices meters that go quiet, and their return."""

from collections.abc import Iterator

import numpy as np

from tegstream.common.arrays import Ints
from tegstream.common.times import SECOND, format_duration
from tegstream.engine.monitor import Monitor, meter_title
from tegstream.engine.table import Table

_MOST_NAMED = 100


class Silence:
    """A meter is quiet if nothing came for `limit`, or its readings lag the fleet's by that."""

    def __init__(self, monitor: Monitor, limit: int, now: float) -> None:
        self.monitor, self.limit, self.began = monitor, limit, now
        self.table = Table(heard=np.float64, quiet=np.bool_)  # by number in `monitor.names`
        self._unheard = {name for name in monitor.models.models if name is not None}
        self._reported_unheard = False

    def heard(self, meters: Ints, now: float) -> None:
        self.table.reserve(len(self.monitor.names.names))
        self.table["heard"][meters] = now - self.began

    def changes(self, now: float) -> Iterator[str]:
        monitor, names, rows = self.monitor, self.monitor.names.names, self.monitor.rows
        self.table.reserve(len(rows))
        waited = (now - self.began) * SECOND
        quiet = waited - self.table["heard"][: len(rows)] * SECOND > self.limit
        if (known := rows >= 0).any() and monitor.engine.grid.clock in ("naive", "aware"):
            latest = monitor.engine.table["last"][rows[known]]
            quiet[known] |= (latest > 0) & (latest.max() - latest > self.limit)
        was = self.table["quiet"][: len(rows)]
        gone = [names[k] for k in np.flatnonzero(quiet & ~was)]
        back = [names[k] for k in np.flatnonzero(was & ~quiet)]
        was[:] = quiet
        if self._reported_unheard:
            back += (returned := self._unheard.intersection(names[self._n_seen :]))
            self._unheard -= returned
        elif waited > self.limit:
            self._reported_unheard = True
            self._unheard = set() if None in names else self._unheard.difference(names)
            gone += sorted(self._unheard)
        self._n_seen: int = len(names)
        yield from _lines(gone, f"has been silent for {format_duration(self.limit)}")
        yield from _lines(back, "is back")


def _lines(names: list[str | None], news: str) -> Iterator[str]:
    for name in names[:_MOST_NAMED]:
        yield f"{meter_title(name)} {news}."
    if len(names) > _MOST_NAMED:
        yield f"The same goes for {len(names) - _MOST_NAMED:,} more meters."
