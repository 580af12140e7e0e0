"""Finds the cases in whole histories, with no model file. See docs/check.md.

Meters are taken a few at a time: each is planned, run through the monitor, and then retired with
only what its cases need. So a fleet's models and readings are never in memory together.
"""

from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from msgspec import structs

from tegstream.common.notices import Notices
from tegstream.engine.account import Account
from tegstream.engine.cases import Case
from tegstream.engine.due import ClosedEpoch, Window
from tegstream.engine.faults import Stretch
from tegstream.engine.fleet import Fleet
from tegstream.engine.meter import Learned, Meter
from tegstream.engine.model import Model
from tegstream.engine.monitor import Monitor
from tegstream.engine.planning import SETTINGS, Plan, from_first_value, plan_meter
from tegstream.engine.setup import Setup
from tegstream.engine.trace import Trace, all_cases, trace_in
from tegstream.engine.verdict import Verdict
from tegstream.methods.change import unknown_use
from tegstream.series.names import Names
from tegstream.series.readings import Clock, Readings
from tegstream.series.shaping import Shaping

_METERS_AT_ONCE, _ROWS_AT_ONCE = 256, 1_000_000


class PlannedMeter(Meter):
    """Its epochs are only searched for faults, until its plan has them judged."""

    __slots__ = ("first_judged", "off_seasons")

    def __init__(self, setup: Setup, name: str | None, row: int, plan: Plan) -> None:
        if plan.shaping != setup.shaping:
            setup = replace(setup, shaping=plan.shaping)
        super().__init__(setup, name, row, plan.interval, plan.size)
        self.first_judged = plan.first_judged
        self.off_seasons = plan.off_seasons
        if plan.model:
            self._install(plan.model)
        self.use = None if plan.model else unknown_use(plan.mean)
        self.epochs.scanner.set_limits(plan.limits)
        self._connect(bool(plan.shaping.cumulative))

    @property
    def model(self) -> Model | None:
        return self._model

    def retire(self) -> None:
        """It has had its last reading."""
        self.use = self.use  # its own copy, which outlives the model
        self._model = None
        self.memory = b""
        self.epochs.values = array("d")
        self.epochs.offsets = bytearray()
        self.epochs.graphs = None

    def _tell(self, item: ClosedEpoch | Window | Stretch) -> None:
        assert not isinstance(item, Window)  # `check` has no step
        if isinstance(item, Stretch):
            if not self._is_off_season(item):
                super()._tell(item)
            return
        if item.ongoing:
            ongoing = [stretch for stretch in item.ongoing if not self._is_off_season(stretch)]
            item = structs.replace(item, ongoing=ongoing)
        is_judged = self._model and item.number >= self.first_judged
        self.setup.news.append((self, item if is_judged else Learned(item, False, "")))

    def _is_off_season(self, stretch: Stretch) -> bool:
        slot = self.epochs.slot_of(stretch.since)
        return stretch.kind == "zero" and any(slot in slots for slots in self.off_seasons)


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
        self.account = Account()

    def replay(self, meters: Iterable[tuple[str | None, Readings]]) -> Iterator[Verdict]:
        """Take each meter's readings as sent, in time order and without repeats."""
        batch: list[tuple[PlannedMeter, Plan, Readings]] = []
        n_rows = 0
        for name, sent in meters:
            block = from_first_value(sent)
            plan = plan_meter(block, self.shaping, self.reading)
            meter = _enrolled(self.monitor, name, plan)
            batch.append((meter, plan, block.for_meter(meter.epochs.row)))
            n_rows += len(block)
            if len(batch) >= _METERS_AT_ONCE or n_rows >= _ROWS_AT_ONCE:
                yield from self._run(batch)
                batch, n_rows = [], 0
        if batch:
            yield from self._run(batch)
        self.monitor.newsroom.has_ended = True
        self.monitor.review()

    def run(self, meters: Iterable[tuple[str | None, Readings]]) -> list[Case]:
        """The cases, open ones first."""
        for _ in self.replay(meters):
            pass
        return all_cases(self.monitor)

    def limits(self) -> list[str]:
        """Why a meter with no open case may yet be in trouble."""
        return list(self.account.limits(self.monitor.newsroom.open_cases()))

    def trace(self, name: str | None, sent: Readings) -> Trace:
        """A closer look at one meter, treated as `replay` treated it."""
        block = from_first_value(sent)
        monitor = self._new_monitor(Notices())
        _enrolled(monitor, name, plan_meter(block, self.shaping, self.reading))
        return trace_in(monitor, block)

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
        by_meter = defaultdict(list)
        for verdict in verdicts:
            by_meter[verdict.meter].append(verdict)
        for meter, plan, _ in batch:
            self.account.add(meter.name, plan, self.shaping, by_meter[meter.name])
            meter.retire()
        return verdicts


def _enrolled(monitor: Monitor, name: str | None, plan: Plan) -> PlannedMeter:
    meter = PlannedMeter(monitor.setup, name, monitor.names.number(name), plan)
    monitor.roster.add(meter)
    return meter
