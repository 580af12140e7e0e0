"""One meter's whole history on its grid, by the same rules as a live feed."""

from typing import NamedTuple

import numpy as np

from tegstream.common.arrays import Floats, Ints
from tegstream.common.errors import DataError
from tegstream.common.times import SECOND
from tegstream.series.gate import Gate
from tegstream.series.grid import GridRules, SlotRecorder
from tegstream.series.readings import Drops, Readings
from tegstream.series.shaping import regular_interval, run_to_end
from tegstream.series.stage import Context


class Slotted(NamedTuple):
    values: Floats
    slots: Ints
    local_times: Ints | None  # None where there are no dates
    interval: int
    size: int
    length: int  # slots spanned, with those that have no reading
    origin: int = 0  # the time of slot 0
    aware: bool = False  # whether that is a known instant


def slotted(block: Readings, rules: GridRules, drops: Drops) -> Slotted:
    """`block` is in time order."""
    if not block.dated:
        if rules.origin:
            raise origin_needs_dates()
        return Slotted(block.values, np.arange(len(block)), None, 0, rules.size_at(0), len(block))
    rules.clock = block.clock
    context = Context(drops)
    grid = SlotRecorder(context, rules, regular_interval(block.times), len(block))
    run_to_end(Gate(context, 0, grid, grid), block)
    slots = np.asarray(grid.slots)[: grid.length]
    offsets = np.asarray(grid.offsets)[: grid.length].astype(np.int64)
    return Slotted(
        np.asarray(grid.values)[: grid.length],
        slots,
        grid.origin + slots * grid.interval + offsets * SECOND,
        grid.interval,
        grid.size,
        int(slots[-1]) + 1 if grid.length else 0,
        grid.origin,
        block.clock == "aware",
    )


def origin_needs_dates() -> DataError:
    return DataError("--origin needs dated readings, and these have no dates.")
