"""Holds a live meter's readings for a while, to put them in time order."""

from bisect import insort
from dataclasses import dataclass, field
from operator import itemgetter

from tegstream.common.times import HOUR
from tegstream.series.readings import Reading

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
        waiting = self.waiting
        if waiting and time < waiting[-1][0]:
            insort(waiting, reading, key=_TIME)
        else:
            waiting.append(reading)
        if before is None or time - before > 3 * self.lateness + HOUR:
            # A leap may be a wild date, which must not hurry the others out.
            time = time - self.lateness if before is None else before
        done, due = [], time - self.lateness
        while waiting and (waiting[0][0] <= due or len(waiting) > MAX_WAITING):
            done.append(waiting.pop(0))
        return done

    def finish(self) -> list[Reading]:
        done, self.waiting = self.waiting, []
        return done
