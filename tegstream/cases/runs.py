"""Follows a meter's runs of like readings in slot order, and tells of those past their limits."""

import math
from collections.abc import Container
from typing import NamedTuple

from tegstream.common.records import Record
from tegstream.series.stages.stage import NEVER

NO_LIMIT = 2**62
FAULTS = ("backwards", "zero", "stuck")  # the kinds of stretch that have readings
_INFINITE = math.inf


class Limits(Record, frozen=True):  # type: ignore[misc]
    """So many readings in a row of one kind are a fault."""

    zero: int
    stuck: int
    backwards: int
    top: float  # the largest reading in training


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
    value: float  # what repeats; for "backwards", the register's mark or a negative reading


class Run:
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
    """Follows three runs: of one value, of negative readings, and of missing ones.

    Missing readings end neither of the first two. Negative ones are a run for as long as they
    keep coming within `lapse` of each other.
    """

    def __init__(self) -> None:
        self.same = Run()
        self.negative = Run()
        self.hole = Run()
        self.found: list[Stretch] = []  # for the caller to take
        self.faulty = False  # for the caller to clear: a reading lay in a fault
        self.interval = 0
        self.lapse = 0
        self.blatant_tops = 0
        self.silent_limit = NO_LIMIT
        self.set_limits(UNKNOWN_LIMITS)

    def set_limits(self, limits: Limits) -> None:
        self.limits = limits
        self.zero_limit = limits.zero
        self.stuck_limit = limits.stuck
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
        else:
            self._end(self.same, self._same_kind(), self.same.last + self.interval)

    def ongoing(self) -> list[Stretch]:
        if self.same.known == self.negative.known == self.hole.known == NEVER:
            return []
        return [run.stretch(kind, None) for run, kind in self._runs() if run.known != NEVER]

    def in_gap(self) -> bool:
        return self.hole.known != NEVER

    def accept(self, kinds: Container[str]) -> None:
        """The runs under way are no faults, nor is running backwards if the meter does so now."""
        limits = self.limits
        if self.negative.known != NEVER and "backwards" in kinds:
            self.set_limits(Limits(limits.zero, limits.stuck, NO_LIMIT, limits.top))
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
        return [(self.same, self._same_kind()), (self.negative, "backwards"), (self.hole, "silent")]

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
        """`value` is a negative reading, or a register's mark: FELL or WOUND_BACK."""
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
