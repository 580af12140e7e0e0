"""Holds a live meter's readings for a while, to put them in time order."""

from bisect import bisect_right, insort
from dataclasses import dataclass, field
from operator import itemgetter

from tegstream.core.readings import Reading
from tegstream.core.times import HOUR

MAX_WAITING = 100_000
_TIME = itemgetter(0)


@dataclass
class Reorderer:
    """A reading waits until one arrives that is `lateness` newer."""

    lateness: int
    waiting: list[Reading] = field(default_factory=list)
    time: int | None = None  # of the last arrival

    def take(self, reading: Reading) -> list[Reading]:
        time, before = reading[0], self.time
        self.time = time
        insort(self.waiting, reading, key=_TIME)
        if before is None or time - before > 3 * self.lateness + HOUR:
            # A leap may be a wild date, which must not hurry the others out.
            time = time - self.lateness if before is None else before
        ready = bisect_right(self.waiting, time - self.lateness, key=_TIME)
        ready = max(ready, len(self.waiting) - MAX_WAITING)
        done, self.waiting[:ready] = self.waiting[:ready], []
        return done

    def finish(self) -> list[Reading]:
        done, self.waiting = self.waiting, []
        return done
