"""Finds out whether a file writes 00:00 for 24:00, with the date of the day that it ends.

Such a file shows itself when the row after 23:30 has 00:00 and the same date. Read as it stands,
that reading would be a day early.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from tegstream.common.arrays import Ints
from tegstream.common.times import DAY, HOUR
from tegstream.formats.layout import Timing
from tegstream.series.zones import is_descending

_EVENING = 18 * HOUR  # the reading before a midnight is no earlier
_DISORDER = 50  # with more than one row in so many out of order, they show nothing


def midnight_ends_day(walls: list[int]) -> bool | None:
    """Return whether 00:00 stands for 24:00 in one meter's distinct times, as they are written, or
    None if they do not show it.

    >>> midnight_ends_day([23 * HOUR, 0, DAY + HOUR]), midnight_ends_day([23 * HOUR, DAY])
    (True, False)
    """
    walls = walls[::-1] if is_descending(walls) else walls
    votes = [
        wall < before and (after is None or DAY < after - wall <= 2 * DAY - _EVENING)
        for before, wall, after in zip(walls, walls[1:], [*walls[2:], None], strict=False)
        if wall % DAY == 0 and before % DAY >= _EVENING and abs(wall - before) < DAY
    ]
    timed = [wall for wall in walls if wall % DAY]
    if not votes or sum(b < a for a, b in pairwise(timed)) > len(timed) // _DISORDER:
        return None
    return 2 * sum(votes) > len(votes)


class FirstDay:
    """Follows a fleet's rows through their first day, whose midnight may lie past the sample."""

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
        before, last = self._last_two.tolist()
        written = walls.item(n_within) - DAY * self.timing.midnight_ends_day
        is_next = last + (last - before) == end and meters[n_within] in self._meters
        shown = midnight_ends_day([last, written]) if is_next else None
        return shown is not None and shown != self.timing.midnight_ends_day
