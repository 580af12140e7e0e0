"""Lays one meter's whole history out on its grid, with a slot for each interval.

Training needs it in that form. The rules are those of a live feed, so a model is trained on epochs
like those that it will judge.
"""

from typing import NamedTuple

import numpy as np

from tegstream.common.arrays import Floats, Ints
from tegstream.common.errors import DataError
from tegstream.common.times import DAY, SECOND, snap
from tegstream.series.readings import Drops, Readings
from tegstream.series.shaping import regular_interval, run_to_end
from tegstream.series.stages.gate import Gate
from tegstream.series.stages.grid import GridRules, SlotRecorder
from tegstream.series.stages.stage import Context


class Slotted(NamedTuple):
    values: Floats
    slots: Ints
    local_times: Ints | None  # None where there are no dates
    interval: int
    size: int
    length: int  # slots spanned, with those that have no reading
    origin: int = 0  # the time of slot 0
    aware: bool = False  # whether that is a known instant

    def before(self, end: int) -> "Slotted":
        """The part before slot `end`."""
        cut = self.slots.searchsorted(end)
        local_times = None if self.local_times is None else self.local_times[:cut]
        return self._replace(
            values=self.values[:cut], slots=self.slots[:cut], local_times=local_times, length=end
        )


def slotted(block: Readings, rules: GridRules, drops: Drops) -> Slotted:
    """Put each of one meter's readings in its slot. `block` must be in time order."""
    if not block.dated:
        if rules.origin:
            raise origin_needs_dates()
        return Slotted(block.values, np.arange(len(block)), None, 0, rules.size_at(0), len(block))
    rules.clock = block.clock
    interval = regular_interval(block.times)
    if not rules.origin and interval <= DAY and (np.diff(block.times) == interval).all():
        return _in_step(block, rules, interval)
    return _through_the_gate(block, rules, interval, drops)


def _in_step(block: Readings, rules: GridRules, interval: int) -> Slotted:
    """A shortcut for the usual history, in which every reading takes the next slot."""
    first = int(block.times[0])
    origin = snap(first, interval)
    local_times = block.times + (origin - first)
    if block.offsets.any():
        local_times += block.offsets.astype(np.int64) * SECOND
    size = rules.size_at(interval)
    slots = np.arange(len(block))
    aware = block.clock == "aware"
    return Slotted(block.values, slots, local_times, interval, size, len(block), origin, aware)


def _through_the_gate(block: Readings, rules: GridRules, interval: int, drops: Drops) -> Slotted:
    context = Context(drops)
    grid = SlotRecorder(context, rules, interval, len(block))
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
