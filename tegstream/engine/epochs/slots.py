"""The slots of a meter's open epochs. A reading that is put in one is counted at once.

This is the lowest of three layers: `scanning.py` adds the search for faults, and `open_epochs.py`
decides where a reading goes and when an epoch closes.

Invariants:

- The buffer begins at slot `first`, which begins the earliest open epoch. Earlier slots have been
  judged, and never change. Without lateness, only one epoch is open.
- `newest` is the latest slot that has had a reading, with a value or without.
- The accumulator has counted exactly the values in the slots.
"""

import math
from array import array

from tegstream.common import prefetch
from tegstream.core.accumulator import Accumulator
from tegstream.core.graph import QUARTER, notional_time
from tegstream.series.stages.grid import Grid, GridRules
from tegstream.series.stages.stage import Context
from tegstream.storage.schema import Slots

_QUARTER = QUARTER  # the same, for the compiled loops
_INFINITE = math.inf
_MISSING = math.nan
_NO_VALUE = array("d", [math.nan]).tobytes()
_NO_OFFSET = bytes([128])


class OpenSlots(Grid):
    """Keeps each open slot's value and offset from UTC. A `place` is a slot less `first`."""

    def __init__(
        self, context: Context, row: int, rules: GridRules, interval: int, size: int
    ) -> None:
        self.accumulator = Accumulator()
        self.lateness = context.lateness
        self.first = 0
        self.newest = -1
        self.filled = 0  # slots with a value, in the earliest open epoch
        self.scanned = 0  # the slots before this have been searched for faults
        self.backfilled = False  # one of those has changed since
        self.values = array("d")
        self.offsets = bytearray()
        Grid.__init__(self, context, row, rules, interval, size)

    def prefetch(self) -> None:
        place = self.newest + 1 - self.first
        prefetch.number(self.values, place)
        prefetch.byte(self.offsets, place)
        if self.accumulator.earliest is not None and 0 < place < self.size:
            self.accumulator.earliest.prefetch(place)

    def release(self) -> None:
        """Free the slots and the counts, since no more readings will come."""
        self.values = array("d")
        self.offsets = bytearray()
        self.accumulator.release()

    def _write(self, place: int, offset: int, value: float) -> None:
        """Put a reading in its slot, and count it into its epoch's graph."""
        if place < self.size and self.values[place] != self.values[place]:
            self.filled += 1
        self.values[place] = value
        self.offsets[place] = as_quarters(offset)
        slot = self.first + place
        self.backfilled |= slot < self.scanned
        self.accumulator.put(slot, value)

    def _open_slots(self) -> Slots:
        used = max(self.newest + 1 - self.first, 0)
        return Slots(bytes(self.values)[: 8 * used], bytes(self.offsets[:used]))

    def _local_time(self, slot: int, quarters: int) -> int:
        if self.rules.clock == "count":
            return notional_time(slot, self.size)
        return self.time_of(slot) + (quarters - 128) * _QUARTER * 1_000_000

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

    def _put_empty_first(self, n_slots: int) -> None:
        used = self.newest + 1
        self.offsets = bytearray(_NO_OFFSET * n_slots + bytes(self.offsets[:used]))
        self.values = array("d", _NO_VALUE * n_slots + bytes(self.values)[: 8 * used])
        self.newest += n_slots
        self._pad(self.size)
        self._count_filled()


def as_quarters(offset: int) -> int:
    """Turn seconds east of UTC into the byte that a slot keeps."""
    return (offset + _QUARTER // 2) // _QUARTER + 128
