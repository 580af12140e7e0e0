"""Gives each reading its slot: its place in the meter's feed, with absent readings counted.

Slots lie one interval apart from the meter's first reading. A reading that falls between two is
dropped, unless the meter's clock has shifted and its readings still keep their step.
"""

from array import array
from collections.abc import Callable
from datetime import UTC, datetime, tzinfo

from tegstream.common.errors import DataError
from tegstream.common.times import (
    HOUR,
    SECOND,
    format_duration,
    from_micros,
    snap,
    to_micros,
    tolerance,
)
from tegstream.series.readings import Clock, Drops
from tegstream.series.stages.stage import NEVER, Context, Stage

ODD_STEPS = 16  # steps in a row that show a feed to have another interval
_ODD_STEPS = ODD_STEPS  # the same, for the compiled loops


class GridRules:
    """What the grids of one feed share.

    `size_at` gives the readings per epoch at an interval, and `count` that number if it is fixed.
    `origin` puts every meter's slot 0 at that time. If it has no zone, it is local time.
    """

    def __init__(
        self,
        size_at: Callable[[int], int],
        count: int = 0,
        origin: datetime | None = None,
        zone: tzinfo | None = None,
    ) -> None:
        self.size_at = size_at
        self.count = count
        self.origin = origin
        self.zone = zone
        self.clock: Clock | None = None
        self.interval_proven = False  # until some meter keeps its interval, a misfit is refused

    def moment(self, time: int) -> datetime:
        return from_micros(time, (self.zone or UTC) if self.clock == "aware" else None)

    def wanted_origin(self, offset: int) -> int:
        assert self.origin
        if self.clock == "naive":
            return to_micros(self.origin.replace(tzinfo=None))
        if self.origin.tzinfo:
            return to_micros(self.origin)
        if self.zone:
            return to_micros(self.origin.replace(tzinfo=self.zone))
        return to_micros(self.origin) - offset * SECOND


class Grid(Stage):
    """The last stage of a chain. A subclass says what becomes of each slot's value.

    An interval of 0 is not yet known, and a size of 0 follows from the interval.
    """

    def __init__(
        self, context: Context, row: int, rules: GridRules, interval: int, size: int
    ) -> None:
        Stage.__init__(self, context, row)
        self.rules = rules
        self.size = size
        self.interval = 0
        self.tolerance = 0
        self.origin = NEVER  # the time of slot 0
        self.origin_offset = 0
        self.last = NEVER  # the latest date seen
        self.proven = False  # it has kept its interval at least once
        self.odd_steps = 0
        self.odd_step = 0
        if interval:
            self.set_interval(interval)

    def set_interval(self, interval: int) -> None:
        self.size = self.size or self.rules.size_at(interval)
        self.interval = interval
        self.tolerance = tolerance(interval)

    def take(self, time: int, offset: int, value: float) -> None:
        if self.origin == NEVER:
            self._set_origin(time, offset)
        before = self.last
        if time > before:
            self.last = time
            if before != NEVER and self._is_odd(time - before):
                if self.take_odd(before, time, offset, value):
                    return
                if self.odd_steps >= _ODD_STEPS:
                    self.drop(Drops.INTERVAL, time)
                    return
        if not self._is_on_grid(time - self.origin):
            shift = (offset - self.origin_offset) * SECOND
            if shift and self.interval > HOUR and self._is_on_grid(time + shift - self.origin):
                # Long intervals follow the local clock through its changes.
                self.put(self.slot_of(time + shift), self.origin_offset, value, time)
                return
            # A meter whose clock drifts or restarts leaves the grid, but keeps its step.
            step = abs(time - before)
            if before == NEVER or step <= self.tolerance or not self._is_on_grid(step):
                self.drop(Drops.OFF_GRID, time)
                return
        self.put(self.slot_of(time), offset, value, time)

    def put(self, slot: int, offset: int, value: float, time: int) -> None:
        raise NotImplementedError

    def take_odd(self, before: int, time: int, offset: int, value: float) -> bool:
        """Let a subclass take a reading that is no interval after `before`. Say if it did."""
        return False

    def prefetch(self) -> None:
        """Ask for what the next reading will probably change to be brought into the cache."""

    def slot_of(self, time: int) -> int:
        return (time - self.origin + self.interval // 2) // self.interval

    def time_of(self, slot: int) -> int:
        return self.origin + slot * self.interval

    def _is_on_grid(self, elapsed: int) -> bool:
        error = elapsed % self.interval
        return min(error, self.interval - error) <= self.tolerance

    def _set_origin(self, time: int, offset: int) -> None:
        origin = snap(time, self.interval)
        if self.rules.origin:
            # Whole intervals back from the first reading, so that the grid keeps its phase.
            origin -= (origin - self.rules.wanted_origin(offset)) // self.interval * self.interval
        self.origin = origin
        self.origin_offset = offset

    def _is_odd(self, step: int) -> bool:
        too_short = step < self.interval * 3 // 4
        if not too_short and step <= self.interval * 5 // 4:
            if not self.proven:
                self.proven = self.rules.interval_proven = True
            self.odd_steps = 0
        elif too_short or (not self.proven and abs(step - self.odd_step) <= step // 10):
            self.odd_steps += 1
        else:  # an ordinary gap
            self.odd_steps = 0
        self.odd_step = step
        return self.odd_steps > 0


def wrong_interval(grid: Grid) -> DataError:
    expected = format_duration(grid.interval)
    return DataError(
        f"The readings are {format_duration(grid.odd_step)} apart, but the model expects one "
        f"every {expected}. Resample finer readings with --interval {expected}, or train a model "
        "at the feed's interval."
    )


class SlotRecorder(Grid):
    """Keeps the slots of up to `capacity` readings that come in time order."""

    def __init__(self, context: Context, rules: GridRules, interval: int, capacity: int) -> None:
        Grid.__init__(self, context, 0, rules, interval, 0)
        self.length = 0
        self.slots = array("q", bytes(8 * capacity))
        self.offsets = array("i", bytes(4 * capacity))
        self.values = array("d", bytes(8 * capacity))

    def put(self, slot: int, offset: int, value: float, time: int) -> None:
        if slot < 0:
            self.drop(Drops.EARLY, time)
            return
        place = self.length
        if place and slot <= self.slots[place - 1]:
            place -= 1
            if not replaces(value, self.values[place], self.context.keep_last):
                self.drop(Drops.REPEAT, time)
                return
        self.slots[place] = slot
        self.offsets[place] = offset
        self.values[place] = value
        self.length = place + 1

    def finish(self) -> None:
        pass


def replaces(new: float, old: float, keep_last: bool) -> bool:
    """The policy for repeats: a value beats a missing one, and of two values the first counts."""
    return new == new and (old != old or (keep_last and new != old))
