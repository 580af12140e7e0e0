"""One meter's verdicts and cases, with what the monitor saw on its way to them."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from tegstream.common.arrays import Array
from tegstream.common.notices import Notices
from tegstream.engine.casebook import usual_reading
from tegstream.engine.epochs import ClosedEpoch, local_shift
from tegstream.engine.judging import Outcome
from tegstream.engine.model import Model
from tegstream.engine.monitor import Monitor
from tegstream.engine.verdict import Verdict
from tegstream.methods.causes import period
from tegstream.series.names import Names
from tegstream.series.readings import Readings
from tegstream.series.slotted import Slotted


@dataclass(frozen=True)
class Trace:
    model: Model | None  # None while the meter is warming up
    readings: Slotted
    start: datetime | None  # of slot 0, on the verdicts' clock; None without dates
    verdicts: list[Verdict]
    graphs: dict[int, tuple[Array, Array]]  # by epoch: its steps, and the reference's
    expected: dict[int, float]  # by judged epoch: the mean reading expected of it, or NaN
    faulty: set[int]  # the epochs that a stuck, zero or backwards stretch touched

    @property
    def noun(self) -> str:
        return period(self.model).removeprefix("this ") if self.model else "epoch"


def trace_meter(like: Monitor, name: str | None, block: Readings, also: int | None = None) -> Trace:
    """Run one meter's sorted readings through a new monitor like this one.

    Graphs are kept for flagged epochs, and for epoch `also`.
    """
    monitor = like.twin(Names(), Notices())
    monitor.newsroom.judge.keeps_graphs = True
    monitor.names.number(name)
    monitor.enrol(block.clock)
    (meter,) = monitor.roster.meters
    kept: list[tuple[int, bytes, bytes]] = []
    graphs: dict[int, tuple[Array, Array]] = {}
    expected: dict[int, float] = {}
    faulty: set[int] = set()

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
        if verdict:
            expected.setdefault(epoch.number, usual_reading(meter, epoch.start))
            expected[epoch.number + 1] = usual_reading(meter, middle)

    monitor.newsroom.observer = keep
    verdicts = list(monitor.replay([block.for_meter(0)]))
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
    return Trace(meter.model, readings, start, verdicts, graphs, expected, faulty)
