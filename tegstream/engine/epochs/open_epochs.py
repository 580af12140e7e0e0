"""Gives each of a meter's readings its slot, in whatever order they come, and closes its epochs.

An epoch closes when its last slot has had a reading. With a lateness, one that has holes stays open
for that much longer. `slots.py` keeps and counts the readings, and `scanning.py` seeks faults.
"""

import math
from array import array

from tegstream.common.errors import DataError
from tegstream.common.records import decode, encode, load, save
from tegstream.common.times import snap
from tegstream.engine.epochs.due import ClosedEpoch, Finer, Window
from tegstream.engine.epochs.scanning import ScannedSlots
from tegstream.engine.epochs.slots import as_quarters
from tegstream.series.readings import Drops
from tegstream.series.stages.grid import ODD_STEPS, Grid, replaces
from tegstream.storage.schema import EpochsState, ScanState, Slots

MAX_GAP_EPOCHS = 1_000_000
MAX_OPEN_SLOTS = 5_000_000
_MISSING = math.nan


class OpenEpochs(ScannedSlots):
    """The last of a meter's stages. It calls `tell` with each epoch that closes."""

    def set_interval(self, interval: int) -> None:
        ScannedSlots.set_interval(self, interval)
        if self.size + self.lateness // interval > MAX_OPEN_SLOTS:
            raise DataError(
                f"--lateness would keep over {MAX_OPEN_SLOTS:,} readings a meter open. "
                "Give a shorter one, or resample with --interval."
            )

    def take(self, time: int, offset: int, value: float) -> None:
        """A shortcut for most readings: the next slot gets a value, and nothing closes."""
        place = self.newest + 1 - self.first
        if value != value or not self._is_in_step(time) or not 0 < place < self.size - 1:
            Grid.take(self, time, offset, value)
            return
        self.last = time
        self.newest += 1
        self._write(place, offset, value)
        self._scan(False)

    def put(self, slot: int, offset: int, value: float, time: int) -> None:
        if slot < self.first:
            slot = self._reachable(slot, time)
            if slot < 0:
                return
        is_new = slot > self.newest
        if is_new:
            self._move_on(slot)
        self.opening = min(self.opening, slot)
        place = slot - self.first
        if place >= len(self.offsets):
            self._pad(self.size + self._late_slots() + 1 if self.lateness else self.size)
        old = self.values[place]
        if replaces(value, old, self.context.keep_last):
            if old == old:
                self.drop(Drops.REPLACED, time)
            self._write(place, offset, value)
        elif old == old or (not is_new and not self.lateness):
            self.drop(Drops.REPEAT, time)
        self._scan(False)
        while self._is_due():
            self._close()

    def take_odd(self, before: int, time: int, offset: int, value: float) -> bool:
        """Short steps that last are a finer interval, whose readings are handed back."""
        if self.odd_step > self.interval:
            return False
        if self.odd_steps == 1:
            place = self.slot_of(before) - self.first
            is_open = 0 <= place <= self.newest - self.first
            self.odd_readings = ((before, offset, self.values[place]),) if is_open else ()
        self.odd_readings = (*self.odd_readings[-ODD_STEPS:], (time, offset, value))
        if self.odd_steps < ODD_STEPS or value != value or not self.rules.interval_proven:
            return False
        self._hand_back()
        return True

    def amend(self, time: int, offset: int, value: float) -> None:
        slot = self.slot_of(time)
        if slot > self.newest:
            self.take(time, offset, value)
        elif slot < self.first:
            self.drop(Drops.REPEAT, time)
        elif value == value:
            self._write(slot - self.first, offset, value)

    def finish(self) -> None:
        while self.size and self.newest >= self.first + self.size - 1:
            self._close()
        self._scan(True)

    def is_before_last_slot(self, time: int) -> bool:
        """Whether a reading at this time is too early to end the next epoch or window."""
        last = self.first + self.size - 1
        if self.previous is not None and self.step_slots:
            if self.scanned <= self.newest:  # a late reading may let the window move on
                return False
            last = min(last, (self.scanned // self.step_slots + 1) * self.step_slots - 1)
        return time < self.time_of(last) - self.interval // 2 - self.tolerance

    def ended_by(self, time: int, offset: int, value: float) -> ClosedEpoch | Window | None:
        """The epoch or window, if this reading would simply end it. Nothing is changed."""
        slot = self.newest + 1
        if self.accumulator.earliest is None or value != value or not self._is_in_step(time):
            return None
        if self.lateness and (self.context.keep_last or self.scanned != slot):
            return None
        window = self.accumulator.window
        if window is not None and self._ends_a_window(slot):
            return self._as_window(slot, as_quarters(offset), window.counts_if_slid(value))
        place = self.size - 1
        if slot != self.first + place or self.filled != place or self.backfilled:
            return None
        self._write(place, offset, value)
        epoch = self.as_closed()
        self._write(place, offset, _MISSING)
        self.filled -= 1
        return epoch

    def save(self) -> EpochsState:
        slots = self._open_slots()
        return save(
            self,
            EpochsState,
            values=slots.values,
            offsets=slots.offsets,
            faulty=self.scanner.faulty,
            scan_at_start=decode(self.scan_at_start, ScanState),
            limits=self.scanner.limits,
            carried=None,
            odd_readings=self.odd_readings if self.odd_steps else (),
        )

    def load(self, state: EpochsState) -> None:
        """The graphs are not saved: `count_by` makes them again."""
        if len(state.values) != 8 * len(state.offsets) or state.scanned < state.first:
            raise ValueError("inconsistent epochs")
        if state.previous and len(state.previous.offsets) not in (0, state.grid.size):
            raise ValueError("an epoch of another size")
        interval = state.grid.interval or self.interval
        load(self, state, ("values", "offsets", "faulty", "scan_at_start", "limits", "carried"))
        if interval:
            self.set_interval(interval)
        self.rules.interval_proven |= self.proven
        self.scanner.faulty = state.faulty
        self.scanner.set_limits(state.limits or self.scanner.limits)
        self.scan_at_start = encode(state.scan_at_start)
        self.values = array("d", state.values)
        self.offsets = bytearray(state.offsets)
        self._pad(self.size)
        self._count_filled()

    def _is_in_step(self, time: int) -> bool:
        """Whether this is exactly the next slot's time, after an ordinary step to the last."""
        if self.odd_step != self.interval:
            return False
        if self.newest < self.opening or time != self.last + self.interval:
            return False
        return time == self.origin + (self.newest + 1) * self.interval

    def _hand_back(self) -> None:
        start = self.time_of(self.first) - self.tolerance
        readings = [one for one in self.odd_readings if one[0] >= min(start, self.last)]
        n_placed = 0
        for slot in range(max(self.slot_of(readings[0][0]), self.first), self.newest + 1):
            place = slot - self.first
            if self.values[place] == self.values[place]:
                self._write(place, 0, _MISSING)
                n_placed += 1
        self._count_filled()
        self.context.drops.take_back(Drops.OFF_GRID, self.row, max(len(readings) - 1 - n_placed, 0))
        self.odd_readings = ()
        self.odd_steps = 0
        self.last = self.time_of(self.newest)
        self.tell(Finer(readings, self.odd_step))

    def _reachable(self, slot: int, time: int) -> int:
        """The slot of a reading from before the open epochs, or -1 once it is dropped."""
        if slot < 0 and self.rules.origin:
            self.drop(Drops.EARLY, time)
        elif self.first or self.newest - slot >= self.size + self._late_slots():
            self.drop(Drops.REPEAT, time)
        else:
            self._begin_earlier(-slot, time)
            return 0
        return -1

    def _begin_earlier(self, slots: int, time: int) -> None:
        """Epochs begin at the earliest reading, which need not be the first to come."""
        self.origin = snap(time, self.interval)
        self._put_empty_first(slots)
        self.scanned = 0
        self._rewind_scan()
        if self.accumulator.earliest is not None:
            self.count_by(self.accumulator.earliest.levels)

    def _move_on(self, slot: int) -> None:
        """Close the epochs that have been waited for long enough."""
        self.newest = slot
        last_to_close = slot - self._late_slots() - 1
        if last_to_close - self.first > MAX_GAP_EPOCHS * self.size:
            raise DataError(
                f"The readings leave a gap of over {MAX_GAP_EPOCHS:,} epochs. "
                "Check their dates and --origin."
            )
        while self.first + self.size - 1 <= last_to_close:
            self._close()

    def _is_due(self) -> bool:
        if not self.lateness:
            return self.newest >= self.first + self.size - 1
        return self.filled == self.size and not self.context.keep_last

    def _close(self) -> None:
        size = self.size
        self._pad(size)
        if self.backfilled:
            self._rewind_scan()
            self.backfilled = False
            self.scanned = self.first
        self._scan(True)
        epoch = self.as_closed()
        self.previous = Slots(epoch.values, epoch.offsets) if self.step_slots else None
        self.accumulator.close_earliest()
        self.first += size
        self._leave_out(size)
        self.scanner.faulty = False
        self._mark_scan()
        self.tell(epoch)

    def as_closed(self) -> ClosedEpoch:
        values = offsets = b""
        counts = None
        if self.filled:
            self._fill_holes()
            values = bytes(self.values)[: 8 * self.size]
            offsets = bytes(self.offsets[: self.size])
            if self.accumulator.earliest is not None:
                counts = self.accumulator.earliest.counts()
        return ClosedEpoch(
            number=self.first // self.size,
            start=self.time_of(self.first),
            end=self.time_of(self.first + self.size),
            local_start=self._local_time(self.first, self.offsets[0]),
            interval=self.interval,
            is_dated=self.rules.clock != "count",
            counts=counts,
            values=values,
            offsets=offsets,
            faulty=self.scanner.faulty,
            ongoing=self.scanner.ongoing(),
        )
