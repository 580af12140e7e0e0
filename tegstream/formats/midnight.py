"""Whether 00:00 stands for 24:00, where a fleet's rows put the first one past the sample."""

from collections.abc import Callable

import numpy as np

from tegstream.common.arrays import Ints
from tegstream.common.times import DAY
from tegstream.formats.layout import Timing


class FirstDay:
    """Follows a file's rows for as long as they run through its first day in order."""

    def __init__(self, timing: Timing, n_sampled: int, tell: Callable[[str], None]) -> None:
        self.timing = timing
        self.n_sampled = n_sampled
        self.tell = tell
        self.is_over = False
        self._n_rows = 0
        self._last_two: Ints = np.empty(0, np.int64)  # distinct times
        self._meters: set[int] = set()

    def corrects_timing(self, walls: Ints, meters: Ints) -> bool:
        """Take the next rows. If they show `timing` to be wrong, change it and return True."""
        if not len(walls) or not self._is_midnight_a_day_out(walls, meters):
            return False
        self.timing.midnight_ends_day = not self.timing.midnight_ends_day
        if self.timing.midnight_ends_day:
            self.tell("00:00 bears the date of the day that it ends, so it is read as 24:00.")
        else:
            self.tell("00:00 bears the date of the day that it begins, so it is read as it stands.")
        return True

    def _is_midnight_a_day_out(self, walls: Ints, meters: Ints) -> bool:
        previous = self._last_two[-1] if len(self._last_two) else walls[0]
        start = previous // DAY * DAY
        end = start + DAY
        falls = np.diff(walls, prepend=previous) < 0
        breaks = np.flatnonzero(falls | (walls >= end) | (walls == start))
        n_within = int(breaks[0]) if len(breaks) else len(walls)
        self._n_rows += n_within
        self._last_two = np.union1d(self._last_two, walls[:n_within])[-2:]
        self._meters.update(meters[:n_within].tolist())
        if not len(breaks):
            return False

        self.is_over = True
        # What lay within the sample has been decided, on more evidence.
        if self._n_rows < self.n_sampled or len(self._last_two) < 2:
            return False
        before, last = self._last_two
        is_due = last + (last - before) == end
        misread = end + DAY if self.timing.midnight_ends_day else start
        return bool(is_due and walls[n_within] == misread and meters[n_within] in self._meters)
