"""From finer or irregular readings to one per interval."""

import math
from dataclasses import dataclass

from tegstream.common.times import SECOND
from tegstream.series.readings import Reading

_SURE = 2  # votes at which the feed counts as regular


@dataclass
class Resampler:
    """One meter's readings, summed or averaged over intervals of the local clock.

    A sum that lacks a part would pass for low consumption, so it is missing. To know what it
    lacks, the resampler keeps a running vote on the feed's own step.
    """

    interval: int
    mean: bool
    start: int | None = None  # of the open interval
    offset: int = 0
    total: float = 0.0
    present: int = 0
    absent: int = 0
    time: int = 0  # of the last reading
    step: int = 0
    votes: int = 0
    first: bool = True  # no interval has ended yet

    def take(self, reading: Reading) -> list[Reading]:
        time, offset, value = reading
        if self.start is not None:
            self._vote(time - self.time)
        self.time = time
        # In a regular feed, a stamp a moment before an interval's start belongs to it.
        grace = min(self.step // 3 if self.step else self.interval // 180, 20 * SECOND)
        time += grace if self._parts() or not self.step else 0
        if self.start is None:
            self.start = time - (time + offset * SECOND) % self.interval
        done = []
        if time >= self.start + self.interval:
            done = self.finish()
            self.start += (time - self.start) // self.interval * self.interval
        elif time < self.start and not (self.present or self.absent):
            return []  # its interval was already full
        self.offset = offset
        if math.isnan(value):
            self.absent += 1
        else:
            self.total, self.present = self.total + value, self.present + 1
        if self.votes >= _SURE and self._parts() and time + self.step >= self.start + self.interval:
            done += self.finish()
            self.start += self.interval
        return done

    def finish(self) -> list[Reading]:
        if self.start is None or not (self.present or self.absent):
            return []
        if self.mean:
            value = self.total / self.present if self.present else math.nan
        else:
            value = math.nan if self.absent or self.present < self._parts() else self.total
        self.total, self.present, self.absent, self.first = 0.0, 0, 0, False
        return [(self.start, self.offset, round(value, 9) if math.isfinite(value) else math.nan)]

    def _vote(self, step: int) -> None:
        if abs(step - self.step) <= self.step // 10:
            self.votes = min(self.votes + 1, 8)
        elif self.votes > 1:
            self.votes -= 1
        else:
            self.step, self.votes = step, 1

    def _parts(self) -> int:
        """How many readings make an interval, or 0 if the feed is not regular."""
        if not self.step or (self.votes < _SURE and not (self.first and self.present <= 1)):
            return 0
        parts = round(self.interval / self.step)
        exact = abs(parts * self.step - self.interval) <= self.interval // 50
        # A step measured through jitter may be a little off; many parts would magnify that.
        return (parts if parts <= 30 else parts * 49 // 50) if exact else 0
