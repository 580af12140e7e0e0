"""Runs one meter again, and keeps all that a report needs to draw it.

An engine forgets readings once they are judged. So the meters that a report shows go through a new
engine, with an observer that keeps their slots, their graphs and what was expected of them.
"""

import math
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from tegstream.cases.baseline import is_season_known, usual_reading
from tegstream.cases.case import Case
from tegstream.common.arrays import Array
from tegstream.common.notices import Notices
from tegstream.common.times import epoch_noun, to_micros
from tegstream.core.graph import local_shift
from tegstream.core.judge import Outcome
from tegstream.core.verdict import Verdict
from tegstream.engine.engine import Engine
from tegstream.engine.epochs.due import ClosedEpoch
from tegstream.models.model import Model
from tegstream.series.batch.slotted import Slotted
from tegstream.series.names import Names
from tegstream.series.readings import Readings


@dataclass(frozen=True)
class Trace:
    model: Model | None  # None while the meter is warming up
    readings: Slotted
    start: datetime | None  # of slot 0, on the verdicts' clock; None without dates
    verdicts: list[Verdict]
    graphs: dict[int, tuple[Array, Array]]  # by epoch: its steps, and the reference's
    expected: dict[int, float]  # by judged epoch: the mean reading expected of it, or NaN
    in_unknown_season: set[int]  # the epochs of which that rests on no earlier year
    faulty: set[int]  # the epochs that a stuck, zero or backwards stretch touched
    learned: list[int]  # the epochs that got no verdict, since they were learned from
    cases: list[Case]

    @property
    def noun(self) -> str:
        span = self.model.epoch_size * self.model.interval_micros if self.model else 0
        return epoch_noun([span or self.readings.size * self.readings.interval])

    def slot_at(self, moment: datetime | int) -> float:
        if not isinstance(moment, datetime):
            return moment
        if self.start is None:
            return 0
        return (to_micros(moment) - to_micros(self.start)) / self.readings.interval

    def slots_of(self, case: Case) -> tuple[float, float]:
        """Where a case begins and ends. One that is open has no end."""
        return self.slot_at(case.since), math.inf if case.until is None else self.slot_at(
            case.until
        )

    def is_troubled(self, epoch: int) -> bool:
        """Whether a fault or a case touches the epoch with this number."""
        start = epoch * self.readings.size
        end = start + self.readings.size
        spans = map(self.slots_of, self.cases)
        return epoch in self.faulty or any(since < end and start < until for since, until in spans)


def trace_meter(like: Engine, name: str | None, block: Readings, also: int | None = None) -> Trace:
    """Run one meter's sorted readings through a new engine like this one."""
    engine = like.twin(Names(), Notices())
    engine.names.number(name)
    engine.enrol(block.clock)
    return trace_in(engine, block, also)


def trace_in(engine: Engine, block: Readings, also: int | None = None) -> Trace:
    """Trace the one meter of a new engine. Graphs are kept for flagged epochs, and for `also`."""
    engine._dispatcher.judge.keeps_graphs = True
    engine.expect_no_others()
    engine.keep_events()
    (meter,) = engine._meters.judged
    kept: list[tuple[int, bytes, bytes]] = []
    graphs: dict[int, tuple[Array, Array]] = {}
    expected: dict[int, float] = {}
    faulty: set[int] = set()
    learned: list[int] = []
    is_known: dict[int, bool] = {}

    def expect(number: int, time: int) -> None:
        if number not in expected:
            expected[number] = usual_reading(meter, time)
            is_known[number] = is_season_known(meter, time)

    def keep(epoch: ClosedEpoch, outcome: Outcome | None, verdict: Verdict | None) -> None:
        grid = meter.epochs
        kept.append((epoch.number * grid.size, epoch.values, epoch.offsets))
        if epoch.faulty:
            faulty.add(epoch.number)
        is_wanted = verdict and (verdict.status == "anomalous" or verdict.epoch == also)
        if is_wanted and outcome and outcome.graphs:
            graphs[epoch.number] = outcome.graphs
        # What is known now is what the next epoch will be held to.
        middle = epoch.start + grid.size * grid.interval * 3 // 2
        if verdict or epoch.summary:
            expect(epoch.number, epoch.start)
            expect(epoch.number + 1, middle)
        else:
            learned.append(epoch.number)

    engine.observe(keep)
    verdicts = list(engine.replay([block.for_meter(0)]))
    state = meter.epochs.save()
    kept.append((state.first, state.values, state.offsets))

    slots = np.concatenate([first + np.arange(len(offsets)) for first, _, offsets in kept])
    values = np.frombuffer(b"".join(values for _, values, _ in kept))
    quarters = np.frombuffer(b"".join(offsets for _, _, offsets in kept), np.uint8)
    present = np.isfinite(values)
    slots = slots[present]
    offsets = local_shift(quarters[present].astype(np.int64))
    grid = state.grid
    dated = block.dated and state.newest >= 0
    readings = Slotted(
        values[present],
        slots,
        grid.origin + slots * grid.interval + offsets if dated else None,
        grid.interval if dated else 0,
        max(grid.size, 1),
        state.newest + 1,
    )
    start = meter.moment(grid.origin) if dated else None
    assert not isinstance(start, int)
    cases = engine.all_cases()
    last = state.newest // readings.size
    drawn = (k for k, mean in expected.items() if k <= last and not math.isnan(mean))
    unknown = {k for k in drawn if not is_known[k]}
    return Trace(
        meter.model, readings, start, verdicts, graphs, expected, unknown, faulty, learned, cases
    )
