"""Lets through a meter's believable dates, in any order. The first stage of every chain.

Invariants:

- `newest` is the latest date believed. A reading up to `reach` past it, or before it, passes.
- One further ahead, or past the machine's clock, is `held`. It is believed once enough readings
  in a row bear it out, or when the feed has caught up with it and brought no rival.
- The first `n_stale` held readings came before the feed last carried on from `newest`, so they
  bear nothing out.
- A meter's first readings are held too. While they are too few to be believed, they are kept packed
  in `first_few`, since a whole fleet may be starting at once.
"""

import struct
from operator import itemgetter

from tegstream.common.times import DAY, HOUR, WEEK, infer_interval
from tegstream.series.readings import Drops, Reading
from tegstream.series.stages.grid import Grid
from tegstream.series.stages.presence import Presence
from tegstream.series.stages.stage import NEVER, Context, Stage

LEAP = 366 * DAY  # more likely a clock that is unset or broken than an outage
COUNTED_INTERVAL = HOUR  # stands in for the interval of readings that have no dates
MOST_WITNESSES = 12
_MOST_HELD = 400
_OPENING = 13  # stamps from which an unknown interval is inferred
_TIME = itemgetter(0)
_PACKED = struct.Struct("qid")  # a reading


class Gate(Stage):
    """`grid` is the end of the chain. If it has no interval yet, the gate finds one for it."""

    def __init__(self, context: Context, row: int, after: Stage, grid: Grid) -> None:
        Stage.__init__(self, context, row)
        self.after = after
        self.grid = grid
        self.presence = Presence()
        self.newest = NEVER
        self.held: list[Reading] = []
        self.first_few = b""
        self.n_stale = 0
        self.touched = False  # since the meter was last saved
        self.labels: dict[int, object] = {}  # by slot, for each epoch's first and last
        self.keeps_all_labels = False  # a window may begin or end at any slot

    def take(self, time: int, offset: int, value: float) -> None:
        self.touched = True
        if self.newest == NEVER or time > self.context.horizon or self._is_out_of_reach(time):
            self._hold(time, offset, value)
        else:
            self._pass(time, offset, value)
        self.presence.hear(self.context, time, time == self.newest)

    def count(self, value: float, label: object) -> None:
        """Take a reading that has no date: it follows the last."""
        self.touched = True
        self.newest = 0 if self.newest == NEVER else self.newest + self.grid.interval
        if label is not None:
            slot = self.newest // self.grid.interval
            if self.keeps_all_labels or (slot + 1) % self.grid.size < 2:
                self.labels[slot] = label
        self.presence.valued = self.newest
        self.presence.heard_at = self.context.now
        self.after.take(self.newest, 0, value)

    def finish(self) -> None:
        """With no more to come, two readings are enough, unless they leap a year."""
        self._unpack()
        if not self.grid.interval and len({reading[0] for reading in self.held}) > 1:
            self._find_interval()
        while self.grid.interval and self._believe_last_ones():
            pass
        for reading in self.held[: self.n_stale]:
            self.drop(Drops.WILD, reading[0])
        del self.held[: self.n_stale]
        self.n_stale = 0
        self.after.finish()

    def take_held(self) -> list[Reading]:
        """Give up the held readings, in time order. An unknown interval is guessed from them."""
        self._unpack()
        held = sorted(self.held, key=_TIME)
        self.held = []
        if not self.grid.interval:
            interval = infer_interval([reading[0] for reading in held])[0]
            self.grid.set_interval(interval or COUNTED_INTERVAL)
        return held

    def reach(self) -> int:
        """A jump of up to 2% of an epoch is believed at once: if wrong, it costs little."""
        interval = self.grid.interval
        return interval * (3 + self.grid.size // 100) + interval // 2 + self.context.lateness

    def waiting(self) -> list[Reading]:
        """All the readings that are held."""
        return list(_PACKED.iter_unpack(self.first_few)) if self.first_few else self.held

    def _is_out_of_reach(self, time: int) -> bool:
        ahead = time - self.newest
        return ahead > self.grid.interval and ahead > self.reach()  # the first test is quicker

    def _pass(self, time: int, offset: int, value: float) -> None:
        if self.held and time > self.newest:
            self._carry_on_to(time, value)
        self.newest = max(self.newest, time)
        if value == value:
            self.presence.valued = max(self.presence.valued, time)
        self.after.take(time, offset, value)

    def _carry_on_to(self, time: int, value: float) -> None:
        """The feed goes on from where it was, so what is held came early or is misdated."""
        span = self._span()
        held = sorted(self.held, key=_TIME)
        self.held = []
        for reading in held:
            if reading[0] < time or (reading[0] == time and value != value):
                self.after.take(reading[0], reading[1], reading[2])
            elif reading[0] == time or reading[0] > time + span:
                self.drop(Drops.WILD, reading[0])
            else:
                self.held.append(reading)
        self.n_stale = len(self.held)

    def _hold(self, time: int, offset: int, value: float) -> None:
        if self.newest == NEVER and self.grid.interval and not self.held:
            n_held = len(self.first_few) // _PACKED.size + 1
            if n_held < self._witnesses_needed(time):
                self.first_few += _PACKED.pack(time, offset, value)
                return
            self._unpack()
        self.held.append((time, offset, value))
        if not self.grid.interval:
            if self._shows_interval(time):
                self._find_interval()
            return
        nearest = min(self.held, key=_TIME)[0]
        if self._is_bridged(time):
            self._believe(nearest)
            return
        witnesses = self._witnesses(time)
        if witnesses and len(witnesses) >= self._witnesses_needed(witnesses[0]):
            self._believe(witnesses[0])
        elif len(self.held) > _MOST_HELD:
            self.drop(Drops.WILD, self.held.pop(0)[0])
            self.n_stale = max(self.n_stale - 1, 0)

    def _unpack(self) -> None:
        self.held = self.waiting()
        self.first_few = b""

    def _is_bridged(self, time: int) -> bool:
        """Whether held readings lead from `newest` to `time`, or to now, in ordinary steps."""
        reach = self.reach()
        reached = self.newest
        for other in sorted([reading[0] for reading in self.held]):
            if other > self.context.horizon:
                return reached > self.newest
            if other > reached + reach:
                return False
            if other >= time:
                return True
            reached = other
        return False

    def _witnesses(self, time: int) -> list[int]:
        """The dates near `time` that have come since the feed last carried on, in order."""
        span = self._span()
        latest = min(time + span, self.context.horizon)
        fresh = {reading[0] for reading in self.held[self.n_stale :]}
        return sorted([other for other in fresh if time - span <= other <= latest])

    def _witnesses_needed(self, time: int) -> int:
        """The longer the jump, the more it would cost to believe it wrongly."""
        if self.newest == NEVER:
            slots = self.grid.size
        else:
            slots = (time - self.newest) // self.grid.interval
        return min(max(slots // 2, 2), MOST_WITNESSES)

    def _believe(self, time: int) -> None:
        """Go on from the held reading at `time`, and take the others afresh, in order."""
        held = sorted(self.held, key=_TIME)
        is_first = self.newest == NEVER
        if is_first:
            time = self._true_beginning(time)
        self.held = []
        self.n_stale = 0
        if is_first or time > self.newest + self.reach():
            self.presence.jump_to(self.context, time, self.newest)
        for reading in held:
            if is_first and reading[0] < time:
                self.drop(Drops.WILD, reading[0])
            elif reading[0] <= max(time, min(self.newest + self.reach(), self.context.horizon)):
                self._pass(reading[0], reading[1], reading[2])
            else:
                self._hold(reading[0], reading[1], reading[2])

    def _true_beginning(self, time: int) -> int:
        """A few readings before a long gap are the meter's first, but a lone one is a stray."""
        for other in sorted([reading[0] for reading in self.held]):
            if time - LEAP <= other < time and len(self._witnesses(other)) > 1:
                return other
        return time

    def _believe_last_ones(self) -> bool:
        for time in sorted([reading[0] for reading in self.held]):
            if time > self.context.horizon:
                break
            leaps = self.newest != NEVER and time - self.newest > LEAP
            witnesses = self._witnesses(time)
            if time <= self.newest + self.reach() or (len(witnesses) > 1 and not leaps):
                self._believe(time)
                return True
        return False

    def _shows_interval(self, time: int) -> bool:
        """Readings that may come in any order must first cover the lateness twice over."""
        enough = min(_OPENING, self.grid.size or self.grid.rules.count or _OPENING)
        if len(self.held) < enough or len({reading[0] for reading in self.held}) < enough:
            del self.held[enough * 30 :]
            return False
        covered = abs(time - self.held[0][0]) >= 2 * self.context.lateness
        return covered or len(self.held) >= _MOST_HELD

    def _find_interval(self) -> None:
        opening = self.held
        self.grid.set_interval(infer_interval([reading[0] for reading in opening])[0])
        self.held = []
        for reading in opening:
            self.take(reading[0], reading[1], reading[2])

    def _span(self) -> int:
        return max(self.grid.interval * self.grid.size, WEEK) + self.reach()
