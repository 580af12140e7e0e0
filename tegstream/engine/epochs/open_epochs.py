"""A meter's open epochs. Each reading takes its slot, in any order, and is counted at once.

Invariants:

- The buffer begins at slot `first`, which begins the earliest open epoch. Earlier slots have been
  judged, and never change. Without lateness, only one epoch is open.
- `newest` is the latest slot that has had a reading, with a value or without.
- The fault scanner has seen the slots before `scanned`, all in the earliest open epoch. If one of
  them changes, that epoch is scanned again when it closes, so what a closed epoch says of faults
  does not depend on the order in which its readings came.
- `graphs` has counted exactly the values in the slots. Its window moves on with the scanner, so
  it waits for late readings as an epoch does.
"""

import math
from array import array
from collections.abc import Callable

from tegstream.cases.limits import set_pace
from tegstream.cases.runs import RunScanner, Stretch
from tegstream.common import prefetch
from tegstream.common.errors import DataError
from tegstream.common.records import decode, encode, load, save
from tegstream.common.times import DAY, snap
from tegstream.core.counter import Levels
from tegstream.core.counts import Counts
from tegstream.core.graph import notional_time, readings_per_day
from tegstream.engine.epochs.due import QUARTER, ClosedEpoch, Finer, Window
from tegstream.engine.epochs.open_graphs import OpenGraphs
from tegstream.series.readings import Drops, Reading
from tegstream.series.stages.grid import ODD_STEPS, Grid, GridRules, replaces
from tegstream.series.stages.stage import FOREVER, Context
from tegstream.series.units import Quantity
from tegstream.storage.schema import EpochsState, ScanState, Slots

MAX_GAP_EPOCHS = 1_000_000
MAX_OPEN_SLOTS = 5_000_000
_QUARTER = QUARTER  # the same, for the compiled loops
_INFINITE = math.inf
_MISSING = math.nan
_NO_VALUE = array("d", [math.nan]).tobytes()
_NO_OFFSET = bytes([128])


class OpenEpochs(Grid):
    """`tell` gets each closed epoch and window, and each fault as it begins and ends, in order."""

    def __init__(
        self,
        context: Context,
        row: int,
        rules: GridRules,
        interval: int,
        size: int,
        silence: int,
        tell: Callable[[ClosedEpoch | Window | Stretch | Finer], None],
        step_in_slots: Callable[[int], int] | None = None,
        quantity: Quantity = "use",
    ) -> None:
        self.tell = tell
        self.step_in_slots = step_in_slots  # at an interval; None if there are no windows
        self.step_slots = 0
        self.graphs: OpenGraphs | None = None  # None until the meter has a model
        self.previous: Slots | None = None  # the last closed epoch, if windows reach into it
        self.silence = silence  # as it was given, or 0
        self.scanner = RunScanner()
        self.scanner.quantity = quantity
        self.scan_at_start = _FRESH_SCAN  # encoded, which takes a sixth of the memory
        self.lateness = context.lateness
        self.first = 0
        self.newest = -1
        self.opening = FOREVER  # the first slot that had a reading: no gap comes before it
        self.filled = 0  # slots with a value, in the earliest open epoch
        self.scanned = 0
        self.backfilled = False
        self.odd_readings: tuple[Reading, ...] = ()  # since the steps became too short
        self.values = array("d")
        self.offsets = bytearray()
        Grid.__init__(self, context, row, rules, interval, size)

    def set_interval(self, interval: int) -> None:
        Grid.set_interval(self, interval)
        if self.size + self.lateness // interval > MAX_OPEN_SLOTS:
            raise DataError(
                f"--lateness would keep over {MAX_OPEN_SLOTS:,} readings a meter open. "
                "Give a shorter one, or resample with --interval."
            )
        dated = self.rules.clock != "count"
        day = DAY if dated else readings_per_day(0, self.size) * interval
        set_pace(self.scanner, interval, day, self.silence if dated else 0)
        self.step_slots = self.step_in_slots(interval) if self.step_in_slots else 0

    def count_by(self, levels: Levels) -> None:
        """Count readings by a model's levels, starting with those that are open."""
        slides = self.step_in_slots is not None
        self.graphs = OpenGraphs(levels, self.size, self.first, slides, self.scanned)
        if slides and self.previous is not None:
            self._count(self.first - self.size, self.previous)
        if self.newest >= self.first:
            self._count(self.first, self._open_slots())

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

    def prefetch(self) -> None:
        place = self.newest + 1 - self.first
        prefetch.number(self.values, place)
        prefetch.byte(self.offsets, place)
        if self.graphs is not None and 0 < place < self.size:
            self.graphs.earliest.prefetch(place)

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
        """Whether it is so by a clear margin, in the next epoch or window to be judged."""
        last = self.first + self.size - 1
        if self.previous is not None and self.step_slots:
            if self.scanned <= self.newest:  # a late reading may let the window move on
                return False
            last = min(last, (self.scanned // self.step_slots + 1) * self.step_slots - 1)
        return time < self.time_of(last) - self.interval // 2 - self.tolerance

    def ended_by(self, time: int, offset: int, value: float) -> ClosedEpoch | Window | None:
        """The epoch or window, if this reading would simply end it. Nothing is changed."""
        slot = self.newest + 1
        if self.graphs is None or value != value or not self._is_in_step(time):
            return None
        if self.lateness and (self.context.keep_last or self.scanned != slot):
            return None
        window = self.graphs.window
        if window is not None and self._ends_a_window(slot):
            return self._as_window(slot, _as_quarters(offset), window.counts_if_slid(value))
        place = self.size - 1
        if slot != self.first + place or self.filled != place or self.backfilled:
            return None
        self._write(place, offset, value)
        epoch = self.as_closed()
        self._write(place, offset, _MISSING)
        self.filled -= 1
        return epoch

    def scan_from_here(self) -> None:
        """The scanner has been changed by hand, so earlier slots must not be scanned again."""
        self.backfilled = False
        self.opening = max(self.opening, self.scanned)
        self._mark_scan()

    def release(self) -> None:
        """No more readings will come."""
        self.values = array("d")
        self.offsets = bytearray()
        self.graphs = None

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
        used = self.newest + 1
        self.offsets = bytearray(_NO_OFFSET * slots + bytes(self.offsets[:used]))
        self.values = array("d", _NO_VALUE * slots + bytes(self.values)[: 8 * used])
        self.newest += slots
        self._pad(self.size)
        self._count_filled()
        self.scanned = 0
        self._rewind_scan()
        self._count_again()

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

    def _write(self, place: int, offset: int, value: float) -> None:
        if place < self.size and self.values[place] != self.values[place]:
            self.filled += 1
        self.values[place] = value
        self.offsets[place] = _as_quarters(offset)
        slot = self.first + place
        self.backfilled |= slot < self.scanned
        if self.graphs is not None:
            self.graphs.put(slot, value)

    def _count(self, first: int, slots: Slots) -> None:
        """Count readings that were taken before there were graphs, as in an earlier run."""
        assert self.graphs is not None
        values = memoryview(slots.values).cast("d")
        for place in range(len(values)):
            self.graphs.put(first + place, values[place])

    def _count_again(self) -> None:
        if self.graphs is not None:
            self.count_by(self.graphs.levels)

    def _local_time(self, slot: int, quarters: int) -> int:
        if self.rules.clock == "count":
            return notional_time(slot, self.size)
        return self.time_of(slot) + (quarters - 128) * _QUARTER * 1_000_000

    def _open_slots(self) -> Slots:
        used = max(self.newest + 1 - self.first, 0)
        return Slots(bytes(self.values)[: 8 * used], bytes(self.offsets[:used]))

    def _scan(self, to_the_end: bool) -> None:
        """Look for faults in the slots that no late reading is still expected to change."""
        last = min(self.newest, self.first + self.size - 1)
        while self.scanned <= last:
            value = self.values[self.scanned - self.first]
            may_change = self.lateness > 0 and (value != value or self.context.keep_last)
            if may_change and not to_the_end and self.newest - self.scanned <= self._late_slots():
                break
            if self.scanned >= self.opening:
                self.scanner.step(self.time_of(self.scanned), value)
            self.scanned += 1
            while self.scanner.found:
                self.tell(self.scanner.found.pop(0))
            if self.step_slots:
                self._slide_over(self.scanned - 1)

    def _slide_over(self, slot: int) -> None:
        graphs = self.graphs
        if graphs is None or graphs.window is None or slot != graphs.window_stop:
            return
        place = slot - self.first
        graphs.slide(self.values[place])
        if graphs.window.n_nodes and self._ends_a_window(slot):
            self.tell(self._as_window(slot, self.offsets[place], graphs.window.counts()))

    def _ends_a_window(self, slot: int) -> bool:
        """The window that ends with an epoch is that epoch, which has a verdict of its own."""
        if self.previous is None or not self.step_slots or slot >= self.first + self.size - 1:
            return False
        return (slot + 1) % self.step_slots == 0

    def _as_window(self, last: int, last_offset: int, counts: Counts) -> Window:
        assert self.previous is not None
        first = last + 1 - self.size
        place = last - self.first
        before = self.previous.offsets or bytes([last_offset]) * self.size
        offsets = before[place + 1 :] + bytes(self.offsets[:place]) + bytes([last_offset])
        local_start = self._local_time(first, offsets[0])
        ongoing = self.scanner.ongoing()
        return Window(first, self.time_of(first), local_start, counts, offsets, ongoing)

    def _mark_scan(self) -> None:
        self.scan_at_start = encode(save(self.scanner, ScanState))

    def _rewind_scan(self) -> None:
        load(self.scanner, decode(self.scan_at_start, ScanState))
        self.scanner.faulty = False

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
        if self.graphs is not None:
            self.graphs.close_earliest()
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
            counts = None if self.graphs is None else self.graphs.earliest.counts()
        return ClosedEpoch(
            number=self.first // self.size,
            start=self.time_of(self.first),
            end=self.time_of(self.first + self.size),
            local_start=self._local_time(self.first, self.offsets[0]),
            counts=counts,
            values=values,
            offsets=offsets,
            faulty=self.scanner.faulty,
            ongoing=self.scanner.ongoing(),
        )

    def _fill_holes(self) -> None:
        """A register's marks become missing, and such slots get the offset of the first value."""
        offset = -1
        for place in range(self.size):
            if abs(self.values[place]) < _INFINITE:
                offset = self.offsets[place]
                break
        for place in range(self.size):
            if not abs(self.values[place]) < _INFINITE:
                self.values[place] = _MISSING
                self.offsets[place] = 128 if offset < 0 else offset

    def _pad(self, length: int) -> None:
        padding = length - len(self.offsets)
        if padding > 0:
            self.offsets = bytearray(bytes(self.offsets) + _NO_OFFSET * padding)
            values = array("d", bytes(self.values) + _NO_VALUE * padding)
            self.values = values[:]  # a copy has no room to spare

    def _leave_out(self, slots: int) -> None:
        """Move the later slots to the front."""
        length = len(self.offsets)
        for place in range(length - slots):
            self.values[place] = self.values[place + slots]
            self.offsets[place] = self.offsets[place + slots]
        for place in range(length - slots, length):
            self.values[place] = _MISSING
            self.offsets[place] = 128
        self._count_filled()

    def _count_filled(self) -> None:
        self.filled = 0
        for place in range(min(self.size, self.newest + 1 - self.first, len(self.offsets))):
            self.filled += self.values[place] == self.values[place]

    def _late_slots(self) -> int:
        return self.lateness // self.interval if self.lateness else 0


def _as_quarters(offset: int) -> int:
    return (offset + _QUARTER // 2) // _QUARTER + 128


_FRESH_SCAN = encode(save(RunScanner(), ScanState))
