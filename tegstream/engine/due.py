"""What a meter's open epochs hand on to be judged."""

from msgspec import Struct

from tegstream.common.times import SECOND
from tegstream.engine.faults import Stretch
from tegstream.methods.counts import Counts
from tegstream.methods.graph import Whole

QUARTER = 900  # a slot keeps its offset from UTC in one byte: quarters of an hour, plus 128


def local_shift(offsets: Whole) -> Whole:
    """From slots' offsets as they are kept, to microseconds east of UTC."""
    return (offsets - 128) * (QUARTER * SECOND)


class ClosedEpoch(Struct, frozen=True):
    row: int
    number: int
    start: int
    local_start: int  # without dates, in notional time
    counts: Counts | None  # None if it had no value at all, or its meter no model
    values: bytes  # float64, with NaN for missing; empty if it had no value at all
    offsets: bytes
    faulty: bool
    ongoing: list[Stretch]  # at its end
    in_slots: bool  # False if it was begun under state format 1, so only its counts are whole


class Window(Struct, frozen=True):
    """The latest epoch's worth of slots, which ends within the open epoch."""

    first: int  # slot
    local_start: int
    counts: Counts
    ends_silent: bool
