"""Finds runs of like readings that last too long: zeros, one value, negatives, flow, or gaps.

A `RunScanner` is given each of a meter's slots in order. It keeps one `Run` for each kind, and
reports a `Stretch` when a run passes its limit and again when it ends. The checks of those kinds
set the limits, and decide whether a stretch is a case. This runs for every reading, so it is
compiled, and all kinds share the one loop.
"""

import math
from collections.abc import Container, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from tegstream.cases.flow import LONGEST_GAP, LowestFlow
from tegstream.common.records import Record
from tegstream.series.stages.stage import NEVER
from tegstream.series.units import Quantity

NO_LIMIT = 2**62
FAULTS = ("backwards", "zero", "leak", "stuck")  # the kinds of stretch that have readings
BURST = "burst"  # the detail of a leak that is far faster than any ordinary use
BURST_TIMES = 14  # the usual mean reading, above which a reading may be part of a burst
BURST_DAYS = 21  # of usual use, that a burst must have used
BURST_HOURS = 4  # that it must have lasted
# A reading of so many times the usual mean is an error code, or is in another unit. A pipe can
# deliver more, for its usual use, than a cable can.
WILD_TIMES, WILD_TIMES_OF_WATER = 200, 1000
HEATING_DAYS = 14  # for which high readings that came and went excuse the next, except of water
TRIFLE_DAYS = 0.5  # of usual use, that a slow leak must have lost
_INFINITE = math.inf


class Limits(Record, frozen=True):  # type: ignore[misc]
    """What training found to be ordinary. The counts are readings in a row that make a fault."""

    zero: int
    stuck: int
    backwards: int
    top: float  # the largest reading in training
    silent: int = 0  # at a meter that has gaps by habit
    stops: bool = False  # its flow stops at some time each day, so it can have a leak
    usual: float = 0.0  # the mean size of a reading on ordinary days; 0 if it is not known
    high: float = 0.0  # the largest reading on those days


UNKNOWN_LIMITS = Limits(NO_LIMIT, NO_LIMIT, NO_LIMIT, 0.0)


class Stretch(NamedTuple):
    """A run that is past its limit. It is reported when it gets there, and when it ends."""

    kind: str
    since: int
    known: int  # when it reached its limit
    last: int  # its latest reading
    until: int | None
    readings: int
    total: float
    value: float  # what repeats; a register's mark or a negative reading; or a leak's rate
    detail: str = ""


class Run:
    """The run of one kind that is under way. It is a fault once `known` is set."""

    def __init__(self, detail: str = "") -> None:
        self.detail = detail
        self.since = NEVER
        self.last = NEVER
        self.known = NEVER  # unless it is a fault
        self.count = 0
        self.total = 0.0
        self.value = 0.0
        self.accepted = False

    def begin(self, time: int, value: float) -> None:
        self.since = time
        self.value = value
        self.count = 0
        self.total = 0.0
        self.accepted = False

    def stretch(self, kind: str, until: int | None) -> Stretch:
        times = self.since, self.known, self.last, until
        return Stretch(kind, *times, self.count, self.total, self.value, self.detail)


class RunScanner:
    """Follows five runs: of one value, and of negative, flowing, very high and missing readings.

    Missing readings end none of the others. Negative ones are a run for as long as they
    keep coming within `lapse` of each other.
    """

    def __init__(self) -> None:
        self.same = Run()
        self.negative = Run()
        self.hole = Run()
        self.flow = Run()
        self.lowest = LowestFlow()
        self.burst = Run(BURST)
        self.excused_until = NEVER  # before then, high readings are no burst
        self.found: list[Stretch] = []  # for the caller to take
        self.faulty = False  # for the caller to clear: a reading lay in a fault
        self.interval = 0
        self.lapse = 0
        self.blatant_tops = 0
        self.quantity: Quantity = "use"
        self.least_silence = NO_LIMIT
        self.is_silence_given = False
        self.least_zeros = 0
        self.stop_readings = 0
        self.day_readings = 0
        self.set_limits(UNKNOWN_LIMITS)

    def set_limits(self, limits: Limits) -> None:
        """Combine what was learned with the limits that need no training."""
        self.limits = limits
        self.is_water = self.quantity == "water"
        self.zero_limit = max(limits.zero, self.least_zeros)
        self.silent_limit = max(self.least_silence, 0 if self.is_silence_given else limits.silent)
        self.follows_flow = self.stop_readings > 0 and (self.is_water or limits.stops)
        # Water that flows at one rate is a leak.
        may_stand = self.quantity == "steady" or (self.is_water and self.follows_flow)
        self.stuck_limit = NO_LIMIT if may_stand else limits.stuck
        self.may_export = limits.backwards == NO_LIMIT
        # State of format 3 knows only the top.
        self.usual = limits.usual or limits.top / BURST_TIMES
        self.burst_rate = _INFINITE
        if self.usual > 0 and self.stop_readings and self.quantity not in ("steady", "export"):
            # Any tap runs as fast as a burst for a while, but a boiler may do so for days.
            self.burst_rate = max(BURST_TIMES * self.usual, 0.0 if self.is_water else limits.high)

    def step(self, time: int, value: float) -> None:
        if value != value:
            self._miss(time)
            return
        if self.hole.count:
            self._end(self.hole, "silent", time)
        if value < 0 or value == _INFINITE:
            self._go_back(time, value)
        elif self.negative.count and time - self.negative.last > self.lapse:
            self._end(self.negative, "backwards", self.negative.last + self.interval)
        if abs(value) != _INFINITE:
            self._repeat(time, value)
            if value > self.burst_rate or self.burst.count:
                self._follow_burst(time, value)
            if self.follows_flow and self.burst.known == NEVER:
                self._follow_flow(time, value)
        else:
            self._end(self.same, self._same_kind(), self.same.last + self.interval)

    def step_all(self, times: Sequence[int], values: Sequence[float]) -> None:
        for place in range(len(times)):
            self.step(times[place], values[place])

    def ongoing(self) -> list[Stretch]:
        is_leaking = self.flow.known != NEVER or self.burst.known != NEVER
        if self.same.known == self.negative.known == self.hole.known == NEVER and not is_leaking:
            return []
        return [run.stretch(kind, None) for run, kind in self._runs() if run.known != NEVER]

    def accept(self, kinds: Container[str]) -> None:
        """Take the present runs of these kinds as normal. Running backwards then stays allowed."""
        limits = self.limits
        if self.negative.known != NEVER and "backwards" in kinds:
            self.set_limits(replace(limits, backwards=NO_LIMIT))
        for run, kind in self._runs():
            if kind in kinds:
                run.accepted |= run.known != NEVER
                run.known = NEVER
        self.faulty &= "change" not in kinds

    def undo_acceptance(self, kinds: Container[str]) -> None:
        for run, kind in self._runs():
            if kind in kinds and run.accepted and run.count:
                run.accepted = False
                run.known = run.last + self.interval

    def _runs(self) -> list[tuple[Run, str]]:
        runs = self.same, self.negative, self.flow, self.burst, self.hole
        kinds = self._same_kind(), "backwards", "leak", "leak", "silent"
        return list(zip(runs, kinds, strict=True))

    def _follow_burst(self, time: int, value: float) -> None:
        run, day = self.burst, self.day_readings * self.interval
        is_wild = value > self.usual * (WILD_TIMES_OF_WATER if self.is_water else WILD_TIMES)
        if is_wild:
            self.excused_until = max(self.excused_until, time + day)
        if is_wild or value <= self.burst_rate:
            # It outlasts a short pause, as when a coarse register stands still between its steps.
            if run.count and time - run.last > self.stop_readings * self.interval:
                if run.count > 1 and not self.is_water:
                    self.excused_until = time + HEATING_DAYS * day
                self._end(run, "leak", run.last + self.interval)
            return
        if not run.count or (run.known == NEVER and time - run.last > LONGEST_GAP):
            run.begin(time, value)
        run.count += 1
        run.total += value
        run.last = time
        if run.known == NEVER and not run.accepted and self._is_burst(time, value):
            self._end(self.flow, "leak", run.since)  # the burst takes the place of a slow leak
            self._declare(run, "leak", time)
        self.faulty |= run.known != NEVER

    def _is_burst(self, time: int, value: float) -> bool:
        run, day = self.burst, self.day_readings
        if run.count < 2 or run.count * 24 < BURST_HOURS * day or time < self.excused_until:
            return False
        if self.same.count >= run.count and not self.is_water:  # it is stuck, or an error code
            return False
        # A running total keeps above its mean. The first reading may hold only part of a burst.
        is_level = value * (run.count - 1) <= (run.total - run.value) * (1 + 1e-9)
        return is_level and run.total >= BURST_DAYS * day * self.usual

    def _follow_flow(self, time: int, value: float) -> None:
        run, lowest = self.flow, self.lowest
        lowest.zeros = 0 if value > 0 else lowest.zeros + 1
        if lowest.zeros >= self.stop_readings:
            self._end(run, "leak", run.last + self.interval)
            return
        if not run.count or (run.known == NEVER and time - run.last > LONGEST_GAP):
            run.begin(time, 0.0)
            lowest.begin(time)
        lowest.add(time, value, self.stop_readings)
        run.count += 1
        run.total += value
        run.last = time
        run.value = lowest.rate
        if run.known == NEVER and lowest.is_leak(run.count * self.interval, self.is_water):
            usual = self.limits.usual or run.total / run.count
            if lowest.rate * run.count >= TRIFLE_DAYS * self.day_readings * usual:
                self._declare(run, "leak", time)
        self.faulty |= run.known != NEVER

    def _miss(self, time: int) -> None:
        run = self.hole
        if not run.count:
            run.begin(time, 0.0)
        run.count += 1
        run.last = time
        if run.count >= self.silent_limit and run.known == NEVER:
            self._declare(run, "silent", time)

    def _repeat(self, time: int, value: float) -> None:
        run = self.same
        if value != run.value or not run.count:
            if run.known != NEVER:
                self._end(run, self._same_kind(), run.last + self.interval)
            run.begin(time, value)
        run.count += 1
        run.total += value
        run.last = time
        if run.count >= (self.stuck_limit if value else self.zero_limit):
            if run.known == NEVER:
                self._declare(run, self._same_kind(), time)
            self.faulty |= not run.accepted

    def _go_back(self, time: int, value: float) -> None:
        """Count a negative reading, or an infinite mark by which a register says that it fell."""
        if self.may_export and value != _INFINITE:
            return
        limits = self.limits
        run = self.negative
        if not run.count:
            run.begin(time, value)
        run.count += 1
        run.last = time
        if abs(value) != _INFINITE:
            run.total += value
        blatant = value == _INFINITE or run.total < -self.blatant_tops * limits.top < 0
        if run.known == NEVER and (blatant or run.count >= limits.backwards):
            self._declare(run, "backwards", time)
        self.faulty |= run.known != NEVER

    def _declare(self, run: Run, kind: str, time: int) -> None:
        if not run.accepted:
            run.known = time + self.interval
            self.found.append(run.stretch(kind, None))

    def _end(self, run: Run, kind: str, until: int) -> None:
        if run.known != NEVER:
            self.found.append(run.stretch(kind, until))
            run.known = NEVER
        run.count = 0

    def _same_kind(self) -> str:
        return "stuck" if self.same.value else "zero"
