"""Follows a meter's slots in order, as soon as no late reading is expected to change them.

Two things need their readings in order. The fault scanner seeks runs of like readings. The window,
if a `step` asks for one, holds the latest epoch's worth of slots.

The scanner has seen the slots before `scanned`, all in the earliest open epoch. If one of them
changes, that epoch is scanned again when it closes. So what a closed epoch says of faults does not
depend on the order in which its readings came.
"""

from collections.abc import Callable

from tegstream.cases.limits import set_pace
from tegstream.cases.runs import RunScanner
from tegstream.common.records import decode, encode, load, save
from tegstream.common.times import DAY
from tegstream.core.counter import Levels
from tegstream.core.counts import Counts
from tegstream.core.graph import readings_per_day
from tegstream.engine.epochs.due import News, Window
from tegstream.engine.epochs.slots import OpenSlots
from tegstream.series.readings import Reading
from tegstream.series.stages.grid import Grid, GridRules
from tegstream.series.stages.stage import FOREVER, Context
from tegstream.series.units import Quantity
from tegstream.storage.schema import ScanState, Slots

_FRESH_SCAN = encode(save(RunScanner(), ScanState))


class ScannedSlots(OpenSlots):
    """Calls `tell` with each window, and with each fault as it begins and ends, in order."""

    def __init__(
        self,
        context: Context,
        row: int,
        rules: GridRules,
        interval: int,
        size: int,
        silence: int,
        tell: Callable[[News], None],
        step_in_slots: Callable[[int], int] | None = None,
        quantity: Quantity = "use",
    ) -> None:
        self.tell = tell
        self.step_in_slots = step_in_slots  # at an interval; None if there are no windows
        self.step_slots = 0
        self.previous: Slots | None = None  # the last closed epoch, if windows reach into it
        self.silence = silence  # as it was given, or 0
        self.scanner = RunScanner()
        self.scanner.quantity = quantity
        self.scan_at_start = _FRESH_SCAN  # encoded, which takes a sixth of the memory
        self.opening = FOREVER  # the first slot that had a reading: no gap comes before it
        self.odd_readings: tuple[Reading, ...] = ()  # since the steps became too short
        OpenSlots.__init__(self, context, row, rules, interval, size)

    def set_interval(self, interval: int) -> None:
        Grid.set_interval(self, interval)
        dated = self.rules.clock != "count"
        day = DAY if dated else readings_per_day(0, self.size) * interval
        set_pace(self.scanner, interval, day, self.silence if dated else 0)
        self.step_slots = self.step_in_slots(interval) if self.step_in_slots else 0

    def count_by(self, levels: Levels) -> None:
        """Count readings by a model's levels, starting with those that are open."""
        self.accumulator.begin(levels, self.size, self.first)
        if self.step_in_slots is not None:
            self.accumulator.begin_window(self.scanned)
            if self.previous is not None:
                self._count(self.first - self.size, self.previous)
        if self.newest >= self.first:
            self._count(self.first, self._open_slots())

    def scan_from_here(self) -> None:
        """The scanner has been changed by hand, so earlier slots must not be scanned again."""
        self.backfilled = False
        self.opening = max(self.opening, self.scanned)
        self._mark_scan()

    def _count(self, first: int, slots: Slots) -> None:
        """Count readings that were taken before there were graphs, as in an earlier run."""
        values = memoryview(slots.values).cast("d")
        for place in range(len(values)):
            self.accumulator.put(first + place, values[place])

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
        accumulator = self.accumulator
        if accumulator.window is None or slot != accumulator.window_stop:
            return
        place = slot - self.first
        accumulator.slide(self.values[place])
        if accumulator.window.n_nodes and self._ends_a_window(slot):
            self.tell(self._as_window(slot, self.offsets[place], accumulator.window.counts()))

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
        return Window(
            first=first,
            counts=counts,
            start=self.time_of(first),
            local_start=self._local_time(first, offsets[0]),
            interval=self.interval,
            is_dated=self.rules.clock != "count",
            offsets=offsets,
            looks=self.size / self.step_slots,
            ongoing=self.scanner.ongoing(),
        )

    def _mark_scan(self) -> None:
        self.scan_at_start = encode(save(self.scanner, ScanState))

    def _rewind_scan(self) -> None:
        load(self.scanner, decode(self.scan_at_start, ScanState))
        self.scanner.faulty = False
