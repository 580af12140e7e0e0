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
_INFINITE = math.inf


class Limits(Record, frozen=True):  # type: ignore[misc]
    """What training found to be ordinary. The counts are readings in a row that make a fault."""

    zero: int
    stuck: int
    backwards: int
    top: float  # the largest reading in training
    silent: int = 0  # at a meter that has gaps by habit
    stops: bool = False  # its flow stops at some time each day, so it can have a leak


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


class Run:
    """The run of one kind that is under way. It is a fault once `known` is set."""

    def __init__(self) -> None:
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
        return Stretch(
            kind, self.since, self.known, self.last, until, self.count, self.total, self.value
        )


class RunScanner:
    """Follows four runs: of one value, of negative readings, of flow, and of missing readings.

    Missing readings end none of the others. Negative ones are a run for as long as they
    keep coming within `lapse` of each other.
    """

    def __init__(self) -> None:
        self.same = Run()
        self.negative = Run()
        self.hole = Run()
        self.flow = Run()
        self.lowest = LowestFlow()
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
            if self.follows_flow:
                self._follow_flow(time, value)
        else:
            self._end(self.same, self._same_kind(), self.same.last + self.interval)

    def step_all(self, times: Sequence[int], values: Sequence[float]) -> None:
        for place in range(len(times)):
            self.step(times[place], values[place])

    def ongoing(self) -> list[Stretch]:
        if self.same.known == self.negative.known == self.hole.known == self.flow.known == NEVER:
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
        runs = self.same, self.negative, self.flow, self.hole
        return list(zip(runs, (self._same_kind(), "backwards", "leak", "silent"), strict=True))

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
