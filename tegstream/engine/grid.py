"""Gives each reading its slot: its place in the meter's feed, with absent readings counted."""

from datetime import datetime, tzinfo

import numpy as np

from tegstream.common.arrays import Ints, Runs
from tegstream.common.errors import DataError
from tegstream.common.times import SECOND, snap, to_micros, tolerance
from tegstream.engine.settings import Settings
from tegstream.methods.graph import local_time, notional_time
from tegstream.series.order import NEVER, Sequencer
from tegstream.series.readings import CLOCK_WORDS, Clock, Drops, Readings

MAX_GAP_EPOCHS = 1_000_000


class Grid(Sequencer):
    """A sequencer that also knows each meter's `origin` (slot 0) and `position` (next free slot).

    `origin` puts every meter's slot 0 at that time, in place of its first reading. If it has no
    zone, it is local time.
    """

    def __init__(self, settings: Settings, drops: Drops, origin: datetime | None = None) -> None:
        super().__init__(settings, drops)
        self.origin = origin
        self.clock: Clock | None = None
        self.zone: tzinfo | None = None
        for name in ("origin", "position"):
            self.table.add_column(name, np.array(0, np.int64))

    def start(self, row: int, interval: int, size: int) -> None:
        super().start(row, interval, size)
        self.table["origin"][row] = NEVER

    def place(self, block: Readings) -> tuple[Readings, Ints]:
        """The readings to count, grouped by meter, and their rising slots.

        The caller moves `position` as it counts them.
        """
        self._check_clock(block)
        block = block.by_meter()
        if not block.dated:
            runs = Runs.of(block.meters)
            unsized = runs.keys[self.table["size"][runs.keys] == 0]
            if len(unsized):
                self.table["size"][unsized] = self.settings.size_at(0)
            return block, runs.ranks() + runs.spread(self.table["position"][runs.keys])
        last = self.table["last"].copy()
        block = self.admit(block)
        return self._snap(block, last) if len(block) else (block, block.times)

    def local_times(self, block: Readings, slots: Ints) -> Ints:
        table, rows = self.table, block.meters
        if not block.dated:
            return notional_time(slots, table["size"][rows])
        offsets = block.offsets.astype(np.int64)
        return local_time(slots, table["origin"][rows], table["interval"][rows], offsets)

    def _check_clock(self, block: Readings) -> None:
        if self.origin and not block.dated:
            raise DataError("--origin needs dated readings, and these have no dates.")
        if self.clock not in (None, block.clock):
            raise DataError(
                f"The readings so far had {CLOCK_WORDS[self.clock]}, but these have "
                f"{CLOCK_WORDS[block.clock]}. Give all times in one form (--tz adds a zone)."
            )
        self.clock = block.clock

    def _snap(self, block: Readings, last: Ints) -> tuple[Readings, Ints]:
        table, runs = self.table, Runs.of(block.meters)
        for first in runs.starts[table["origin"][runs.keys] == NEVER].tolist():
            self._set_origin(block[first : first + 1])
        interval = runs.spread(table["interval"][runs.keys])
        elapsed = block.times - runs.spread(table["origin"][runs.keys])
        slots = (elapsed + interval // 2) // interval
        error = np.abs(elapsed - slots * interval)
        position = table["position"][runs.keys]
        if error.any():
            # A meter whose clock drifts or restarts leaves the grid, but keeps its step.
            steps = block.times - runs.preceding(block.times, last[runs.keys])
            off = np.minimum(error, np.abs(steps - interval)) > tolerance(interval)
            self.drops.note_where(Drops.OFF_GRID, block, off)
            block, slots = block[~off], slots[~off]
            if not len(block):
                return block, slots
            runs = Runs.of(block.meters)
            position = table["position"][runs.keys]
        if ((slots[runs.stops - 1] - position - len(slots)) // table["size"][runs.keys]).max() > (
            MAX_GAP_EPOCHS
        ):
            raise DataError(
                f"The readings leave a gap of over {MAX_GAP_EPOCHS:,} epochs. "
                "Check their dates and --origin."
            )
        early = slots < 0
        taken = slots <= runs.preceding(slots, position - 1)
        if not (taken.any() or early.any()):
            return block, slots
        self.drops.note_where(Drops.EARLY, block, early)
        self.drops.note_where(Drops.REPEAT, block, taken & ~early)
        return block[~(taken | early)], slots[~(taken | early)]

    def _set_origin(self, first: Readings) -> None:
        row = first.meters.item()
        interval = self.table["interval"].item(row)
        origin = snap(first.times.item(), interval)
        if self.origin:
            # Whole intervals back from the first reading, so that the grid keeps its phase.
            origin -= (origin - self._wanted_origin(first)) // interval * interval
        self.table["origin"][row] = origin

    def _wanted_origin(self, first: Readings) -> int:
        assert self.origin
        if first.clock == "naive" or self.origin.tzinfo:
            return to_micros(
                self.origin.replace(tzinfo=None) if first.clock == "naive" else self.origin
            )
        if self.zone:
            return to_micros(self.origin.replace(tzinfo=self.zone))
        return to_micros(self.origin) - int(first.offsets[0]) * SECOND
