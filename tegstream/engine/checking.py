"""Finds the cases in whole histories, with no model file. See docs/check.md.

Meters are taken a few at a time: each is planned, run through the monitor, and then retired with
only what its cases need. So a fleet's models and readings are never in memory together.
"""

from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from tegstream.common.notices import Notices
from tegstream.common.text import counted
from tegstream.common.times import DAY, WEEK
from tegstream.engine.cases import Case, ranked
from tegstream.engine.epochs import ClosedEpoch
from tegstream.engine.faults import Stretch
from tegstream.engine.fitting import epoch_span
from tegstream.engine.fleet import Fleet
from tegstream.engine.meter import Learned, Meter
from tegstream.engine.model import Model
from tegstream.engine.monitor import Monitor
from tegstream.engine.planning import SETTINGS, TOO_GAPPY, Plan, plan_meter
from tegstream.engine.setup import Setup
from tegstream.engine.verdict import Verdict
from tegstream.series.names import Names
from tegstream.series.readings import Clock, Readings
from tegstream.series.shaping import Shaping

_METERS_AT_ONCE, _ROWS_AT_ONCE = 256, 1_000_000
_SHOWS_A_FALL = 3 * WEEK  # of judged readings
_MOST_NAMED = 10


class PlannedMeter(Meter):
    """Its epochs are only searched for faults, until its plan has them judged."""

    __slots__ = ("first_judged",)

    def __init__(self, setup: Setup, name: str | None, row: int, plan: Plan) -> None:
        if plan.shaping != setup.shaping:
            setup = replace(setup, shaping=plan.shaping)
        super().__init__(setup, name, row, plan.interval, plan.size)
        self.first_judged = plan.first_judged
        self._model = plan.model
        self.epochs.scanner.set_limits(plan.limits)
        self._connect(bool(plan.shaping.cumulative))

    @property
    def model(self) -> Model | None:
        return self._model

    def retire(self) -> None:
        """It has had its last reading."""
        self._use = self.use
        self._model = None
        self.memory = b""
        self.epochs.values = array("d")
        self.epochs.offsets = bytearray()

    def _tell(self, item: ClosedEpoch | Stretch) -> None:
        if isinstance(item, ClosedEpoch) and (not self._model or item.number < self.first_judged):
            self.setup.news.append((self, Learned(item, False, "")))
        else:
            super()._tell(item)


class Checker:
    """`reading` is the record of how the history was read, as a model would keep it."""

    def __init__(
        self, shaping: Shaping, reading: Mapping[str, Any], clock: Clock, notices: Notices
    ) -> None:
        self.shaping = shaping
        self.reading = reading
        self.clock = clock
        self.monitor = self._new_monitor(notices)
        self.monitor.keep_events()
        self.obstacles: dict[str | None, str] = {}  # why a meter was not judged for change
        self._learned: Counter[tuple[int, str]] = Counter()  # meters, by how many of what
        self._unusual: list[str | None] = []
        self._judged_briefly: list[str | None] = []

    def replay(self, meters: Iterable[tuple[str | None, Readings]]) -> Iterator[Verdict]:
        """Take each meter's readings as sent, in time order and without repeats."""
        batch: list[tuple[PlannedMeter, Plan, Readings]] = []
        n_rows = 0
        for name, block in meters:
            plan = plan_meter(block, self.shaping, self.reading)
            meter = _enrolled(self.monitor, name, plan)
            batch.append((meter, plan, block.for_meter(meter.epochs.row)))
            n_rows += len(block)
            if len(batch) >= _METERS_AT_ONCE or n_rows >= _ROWS_AT_ONCE:
                yield from self._run(batch)
                batch, n_rows = [], 0
        if batch:
            yield from self._run(batch)
        self.monitor.review()

    def run(self, meters: Iterable[tuple[str | None, Readings]]) -> list[Case]:
        """The cases, open ones first."""
        for _ in self.replay(meters):
            pass
        return all_cases(self.monitor)

    def monitor_for(self, name: str | None, block: Readings) -> Monitor:
        """A new monitor that will treat this one meter as `replay` did."""
        monitor = self._new_monitor(Notices())
        _enrolled(monitor, name, plan_meter(block, self.shaping, self.reading))
        return monitor

    def learning(self) -> Iterator[str]:
        """What it learned from."""
        if not self._learned:
            return
        amounts = []
        for noun in sorted({noun for _, noun in self._learned}, reverse=True):
            counts = [count for count, other in self._learned if other == noun]
            least = f"{min(counts):,} to " if min(counts) < max(counts) else ""
            amounts.append(least + counted(max(counts), noun))
        whose = "the" if self._is_lone else "each meter's"
        yield (
            f"Learned from {whose} first {' or '.join(amounts)}, and judged the rest for change. "
            "Sought faults in all of it."
        )
        if self._unusual:
            yield (
                f"The early part{self._of(self._unusual)} was not sound throughout, so the "
                "learning was moved to what is."
            )

    def limits(self) -> Iterator[str]:
        """What it could not judge."""
        by_obstacle = defaultdict(list)
        for name, obstacle in self.obstacles.items():
            by_obstacle[obstacle].append(name)
        for obstacle, names in by_obstacle.items():
            whom = "" if self._is_lone else f": {_listed(names)}"
            yield f"Searched for faults, but not judged for change, because {obstacle}{whom}."
        if self._judged_briefly:
            yield (
                f"The history{self._of(self._judged_briefly)} is too short to show a fall in use. "
                "That takes about six weeks of readings."
            )

    def conclusion(self, cases: list[Case]) -> str:
        n_meters = len(self.monitor.roster.meters)
        open_cases = [case for case in cases if case.until is None]
        n_closed = len(cases) - len(open_cases)
        past = f" {counted(n_closed, 'earlier case')} closed." if n_closed else ""
        if open_cases:
            troubled = len({case.meter for case in open_cases})
            where = "" if self._is_lone else f", at {troubled:,} of {counted(n_meters, 'meter')}"
            return f"{counted(len(open_cases), 'open case')}{where}.{past}"
        if unjudged := len(self.obstacles) + len(self._judged_briefly):
            whom = "the meter" if self._is_lone else f"{unjudged:,} of {counted(n_meters, 'meter')}"
            return f"No open case, but {whom} could not be fully judged.{past}"
        where = "" if self._is_lone else f" at {counted(n_meters, 'meter')}"
        return f"All is well{' now' if n_closed else ''}: no open case{where}.{past}"

    @property
    def _is_lone(self) -> bool:
        return self.monitor.names.names == [None]

    def _of(self, names: list[str | None]) -> str:
        return "" if self._is_lone else f" of {_listed(names)}"

    def _new_monitor(self, notices: Notices) -> Monitor:
        fleet = Fleet(SETTINGS, {}, self.reading)
        monitor = Monitor.of_feed(fleet, self.shaping, Names(), notices)
        monitor.enrol(self.clock)
        monitor.newsroom.in_arrival_order = False
        monitor.setup.rules.interval_proven = True  # each meter's plan has its own
        return monitor

    def _run(self, batch: list[tuple[PlannedMeter, Plan, Readings]]) -> list[Verdict]:
        verdicts = self.monitor.take(Readings.join([block for _, _, block in batch]))
        for meter, _, _ in batch:
            meter.gate.finish()
        verdicts += self.monitor.settle()
        # An epoch with under half of its readings is no evidence of change.
        judged = Counter(v.meter for v in verdicts if v.readings >= v.missing)
        for meter, plan, _ in batch:
            self._note(meter.name, plan, judged[meter.name])
            meter.retire()
        return verdicts

    def _note(self, name: str | None, plan: Plan, n_judged: int) -> None:
        if plan.obstacle or not n_judged:
            self.obstacles[name] = plan.obstacle or TOO_GAPPY
            return
        span = plan.interval * plan.size
        if not span:
            self._learned[plan.first_judged * plan.size, "reading"] += 1
        elif span >= WEEK:
            self._learned[round(plan.first_judged * span / WEEK), "week"] += 1
        else:
            self._learned[round(plan.first_judged * span / DAY), "day"] += 1
        if plan.is_unusual:
            self._unusual.append(name)
        if n_judged * epoch_span(plan.interval, plan.size) < _SHOWS_A_FALL:
            self._judged_briefly.append(name)


def all_cases(monitor: Monitor) -> list[Case]:
    """The open and the closed cases of a monitor that has kept its events, ranked."""
    closed = [event.case for event in monitor.take_events() if event.event == "closed"]
    return ranked(monitor.newsroom.open_cases() + closed)


def _enrolled(monitor: Monitor, name: str | None, plan: Plan) -> PlannedMeter:
    meter = PlannedMeter(monitor.setup, name, monitor.names.number(name), plan)
    monitor.roster.add(meter)
    return meter


def _listed(names: list[str | None]) -> str:
    named = ", ".join(map(repr, names[:_MOST_NAMED]))
    more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return f"{'meter' if len(names) == 1 else 'meters'} {named}{more}"
