"""Sums or averages a meter's finer or irregular readings, so that each interval has one."""

import math

from tegstream.common.times import SECOND
from tegstream.series.readings import Reading
from tegstream.series.stages.shaper import Shaper, tidy
from tegstream.series.stages.stage import NEVER, Context, Stage
from tegstream.series.stages.state import ResamplerState

_NEW_STEP = 4  # like steps in a row that show a new interval; fewer may be gaps
_FIRST_STEP = 2
_MOST_VOTES = 8
_MISSING = math.nan
_INFINITE = math.inf


class Resampler(Shaper):
    """One meter's readings, summed or averaged over intervals of the local clock.

    A sum that lacks a part would pass for low consumption, so it is missing. To know what it
    lacks, the resampler follows the feed's own `step`, which is 0 if the feed is irregular.
    Readings at another step are `held` until it is clear whether that lasts.
    """

    def __init__(self, context: Context, row: int, after: Stage, interval: int, mean: bool) -> None:
        Shaper.__init__(self, context, row, after, interval)
        self.mean = mean
        self.total = 0.0
        self.present = 0
        self.at_step = 0  # of the open interval's readings, those at the present step
        self.covered = 0  # the time that the others stand for
        self.told = False  # the open interval looked full, and has been handed on
        self.spoilt = False  # it had an empty reading
        self.empty_at = NEVER  # the last empty reading
        self.time = NEVER  # of the last value
        self.time_offset = 0
        self.step = 0
        self.votes = 0
        self.odd_step = 0
        self.held: list[Reading] = []

    def take(self, time: int, offset: int, value: float) -> None:
        if value != value:
            self._note_empty(time, offset)
            return
        step = 0 if self.time == NEVER else time - self.time
        self.time = time
        if self.step and abs(step - self.step) <= self.step // 10:
            self.votes = min(self.votes + 1, _MOST_VOTES)
            if self.held:
                self._release()
            self._book(time, offset, value)
        else:
            self._hold(time, offset, value, step)

    def finish(self) -> None:
        if self.start == NEVER and len(self.held) > 1:
            self._adopt_step()
        self._release()
        if self.start != NEVER:
            self._close()
            if self.empty_at >= self.end:
                self.move_to(self.empty_at, self.time_offset)
                self._close()
        self.after.finish()

    def state_type(self) -> type[ResamplerState]:
        return ResamplerState

    def _note_empty(self, time: int, offset: int) -> None:
        """An empty reading closes no interval, since its value may still be sent."""
        if self.start == NEVER and not self.held:
            self._begin(time + min(self.interval // 180, 20 * SECOND), offset)
        self.empty_at = time
        if time < self.end:
            self.spoilt = True

    def _hold(self, time: int, offset: int, value: float, step: int) -> None:
        if self.odd_step and abs(step - self.odd_step) > self.odd_step // 10:
            self._release()
        self.odd_step = step
        self.held.append((time, offset, value))
        if len(self.held) >= (_NEW_STEP if self.votes else _FIRST_STEP + 1):
            self._adopt_step()
        elif self.step and step > 10 * self.interval:
            self._release()  # surely a gap

    def _adopt_step(self) -> None:
        """Take the step of the held readings as the feed's, from the reading before them on."""
        if self.step and self.at_step:
            self.covered += (self.at_step - 1) * self.step
            self.at_step = 1
        self.step = self.odd_step
        self.votes = _NEW_STEP + len(self.held)
        self._release()

    def _release(self) -> None:
        held = self.held
        self.held = []
        self.odd_step = 0
        self.votes = max(self.votes - len(held), 0)
        if not self.votes:
            self.step = 0
        for time, offset, value in held:
            self._book(time, offset, value)

    def _begin(self, time: int, offset: int) -> None:
        self.begin_at(time - (time + offset * SECOND) % self.interval, offset)
        self.time_offset = offset

    def _book(self, time: int, offset: int, value: float) -> None:
        # In a regular feed, a stamp a moment before an interval's start belongs to it.
        time += min(self.step // 3, 20 * SECOND)
        if self.start == NEVER:
            self._begin(time, offset)
        if offset != self.time_offset:
            self.follow_clock(offset - self.time_offset, time - max(self.step, 1) * 3 // 2)
            self.time_offset = offset
        if time >= self.end:
            self._close()
            self.move_to(time, offset)
        self.total += value
        self.present += 1
        self.at_step += 1
        if self.told:
            self.after.amend(self.start, self.offset, self._value())
        elif 0 < self._parts() <= self.at_step:
            self.told = True
            self.give(self._value())

    def _close(self) -> None:
        if not self.told:
            self.spoilt |= self.start <= self.empty_at < self.end
            self.give(self._value())
        self.total = 0.0
        self.present = self.at_step = self.covered = 0
        self.told = self.spoilt = False

    def _value(self) -> float:
        if not self.present or not abs(self.total) < _INFINITE:
            return _MISSING
        if self.mean:
            return tidy(self.total / self.present)
        parts = self._parts()
        if not parts:
            return _MISSING if self.spoilt else tidy(self.total)
        # A step measured through jitter may be a little off; many parts would magnify that.
        needed = parts if parts <= 30 or self.spoilt else parts * 49 // 50
        return tidy(self.total) if self.at_step >= needed or self.told else _MISSING

    def _parts(self) -> int:
        """How many readings at the present step fill the open interval; 0 if that is unknown."""
        if not self.step:
            return 0
        rest = self.end - self.start - self.covered
        parts = (rest + self.step // 2) // self.step
        return parts if abs(parts * self.step - rest) <= self.interval // 50 else 0
