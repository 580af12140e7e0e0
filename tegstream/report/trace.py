"""One meter's verdicts, with what the engine saw on its way to them."""

import copy
from dataclasses import dataclass
from datetime import datetime

from tegstream.common.arrays import Array
from tegstream.common.times import from_micros
from tegstream.engine.engine import Engine
from tegstream.engine.model import Model
from tegstream.engine.training import Slotted
from tegstream.engine.verdict import Verdict
from tegstream.report.words import epoch_noun
from tegstream.series.readings import Readings


@dataclass(frozen=True)
class Trace:
    model: Model | None  # None while the meter is warming up
    readings: Slotted
    start: datetime | None  # of slot 0, on the verdicts' clock; None without dates
    verdicts: list[Verdict]
    graphs: dict[int, tuple[Array, Array]]  # by epoch: its steps, and the reference's

    @property
    def noun(self) -> str:
        return epoch_noun([self.model])


def trace_meter(engine: Engine, block: Readings, *, also: int | None = None) -> Trace:
    """Run a new engine of one meter. Graphs are kept for flagged epochs, and for epoch `also`."""
    graphs = {}

    def keep(verdict: Verdict, steps: Array, reference: Array) -> None:
        if verdict.status == "anomalous" or verdict.epoch == also:
            graphs[verdict.epoch] = steps, reference

    # The engine keeps no readings, so a twin of its grid tells which it counts, and where.
    grid = copy.deepcopy(engine.grid)
    placed, slots = grid.place(block) if len(block) else (block, block.times)
    engine.observer = keep
    verdicts = engine.update(block)

    model: Model | None = engine.models[0]
    interval, size, origin = (grid.table[name].item(0) for name in ("interval", "size", "origin"))
    dated = placed.dated and len(placed) > 0
    readings = Slotted(
        placed.values,
        slots,
        grid.local_times(placed, slots) if dated else None,
        interval if dated else 0,
        max(size, 1),
        int(slots.max(initial=-1)) + 1,
    )
    start = from_micros(origin, engine.shown_zone(0)) if dated else None
    return Trace(model, readings, start, verdicts, graphs)
