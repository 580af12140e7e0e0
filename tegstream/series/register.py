"""From a cumulative register to the consumption of each interval."""

import math
from dataclasses import dataclass

import numpy as np

from tegstream.common.times import SECOND, snap, tolerance
from tegstream.series.readings import Reading


@dataclass
class Register:
    """One meter's register. It takes readings in time order, and returns finished intervals.

    A fall, or a rise larger than any so far, is doubted until the next reading shows whether it
    lasts. Each rise is shared among the intervals that it spans, unless it spans a gap.
    `aligned` puts intervals on the local clock; otherwise they start at the first reading.
    """

    interval: int
    aligned: bool
    slack: int = 0  # how far off an interval's edge a stamp may be
    start: int | None = None  # of the open interval
    total: float = 0.0  # of the open interval; NaN if part of it is unknown
    time: int = 0  # of the last trusted reading
    value: float | None = None
    doubted: Reading | None = None
    top_rise: float = 0.0
    n_rises: int = 0
    fell_from: float | None = None

    def take(self, reading: Reading) -> list[Reading]:
        time, offset, value = reading
        if self.start is None:
            self._begin(time, offset)
        if math.isnan(value):
            return []
        if self.value is None:
            return self._book(reading, math.nan)
        done = self._settle(self.doubted, value) if self.doubted else []
        if 0 <= value - self.value <= self.top_rise:
            return done + self._book(reading, value - self.value)
        self.doubted = reading
        return done

    def finish(self) -> list[Reading]:
        """With no next reading, a rise stands if it is plausible."""
        if self.doubted and self.value is not None and self.doubted[2] > self.value:
            return self._settle(self.doubted, self.doubted[2])
        return []

    def _begin(self, time: int, offset: int) -> None:
        self.slack = int(tolerance(np.array(self.interval)))
        self.time = self.start = snap(time, self.interval)
        if self.aligned:
            self.start -= (self.time + offset * SECOND) % self.interval
            self.total = 0.0 if self.start == self.time else math.nan

    def _settle(self, doubted: Reading, following: float) -> list[Reading]:
        assert self.value is not None
        self.doubted, before, value = None, self.value, doubted[2]
        if value < before <= following or before <= following < value:
            return []  # a drop or a spike of one reading
        scale = max(self.top_rise, following - value)
        if value < before:
            self.fell_from = before
            rises = (rise for rise in _rises_through_zero(before, value) if rise <= 2 * scale)
            return self._book(doubted, next(rises, math.nan) if following >= value else math.nan)
        rise = value - before
        came_back = self.fell_from is not None and before < self.fell_from <= value
        limit = scale * (2 if came_back else 50 if self.n_rises >= 48 else 1000)
        if rise <= limit or (not scale and not came_back and (before or self.n_rises)):
            return self._book(doubted, rise)
        self.top_rise *= 2  # so that a real change of habits is soon believed
        return self._book(doubted, math.nan)

    def _book(self, reading: Reading, rise: float) -> list[Reading]:
        assert self.start is not None
        (until, offset, value), since, interval = reading, self.time, self.interval
        edge = self.start + (until - self.start + interval // 2) // interval * interval
        if abs(until - edge) <= min(self.slack, (until - since) // 3):
            until = edge
        first, until = self.value is None, max(until, since)
        self.time, self.value = until, value
        if first and until - since <= self.slack:
            self.time = since
            return []
        if until - since > interval * 3 // 2:
            rise = math.nan
        elif not math.isnan(rise):
            self.top_rise, self.n_rises = max(self.top_rise, rise), self.n_rises + 1
        done = []
        while self.start < until or since == until:
            end = self.start + interval
            overlap = min(until, end) - max(since, self.start)
            self.total += rise * (overlap / (until - since) if until > since else 1)
            if until < end:
                break
            done.append((self.start, offset, round(self.total, 9)))
            # Of the intervals inside a gap, only the last needs to be reported.
            skipped = max(0, (until - end) // interval - 1)
            self.start, self.total = end + skipped * interval, 0.0
        return done


def _rises_through_zero(before: float, after: float) -> list[float]:
    """What was used if the register rolled over, at each likely size, or if it was reset."""
    sizes = [10.0 ** min(len(str(int(before))), 20), 2**16, 2**24, 2**32]
    rises = sorted(size - before + after for size in sizes if size > before and size >= 100)
    return rises + [after] * (after >= 0)
