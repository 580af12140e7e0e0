"""A meter's news: what it hands on to be judged or acted on."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from tegstream.cases.check import Epoch
from tegstream.cases.runs import Stretch
from tegstream.common.arrays import Ints
from tegstream.common.times import SECOND
from tegstream.core.counts import Counts
from tegstream.core.graph import Whole, hours_of_week, notional_time
from tegstream.series.readings import Reading

QUARTER = 900  # a slot keeps its offset from UTC in one byte: quarters of an hour, plus 128


def local_shift(offsets: Whole) -> Whole:
    """From slots' offsets as they are kept, to microseconds east of UTC."""
    return (offsets - 128) * (QUARTER * SECOND)


class ClosedEpoch(Epoch, kw_only=True):
    number: int
    counts: Counts | None  # None if it had no value at all, or its meter no model
    offsets: bytes


class Window(Struct, frozen=True):
    """The latest epoch's worth of slots, which ends within the open epoch."""

    first: int  # slot
    start: int
    local_start: int
    counts: Counts
    offsets: bytes
    ongoing: list[Stretch]


class Learned(NamedTuple):
    """An epoch that went to a warm-up. `tried` says that training was tried after it."""

    epoch: ClosedEpoch
    tried: bool = False
    blocked: str = ""


class Recognised(NamedTuple):
    """What a meter's values turned out to be, where that was not as expected."""

    is_register: bool


class Finer(NamedTuple):
    """The first readings at a shorter interval than the model's. Their slots are empty again."""

    readings: list[Reading]
    step: int


News = ClosedEpoch | Window | Stretch | Learned | Recognised | Finer


def week_hours(items: Sequence[ClosedEpoch | Window], intervals: Ints, dated: bool) -> Ints:
    """(k, size): each slot's local hour from Monday 00:00."""
    quarters = np.frombuffer(b"".join([item.offsets for item in items]), np.uint8)
    shifts = local_shift(quarters.astype(np.int64).reshape(len(items), -1))
    size = shifts.shape[1]
    starts = np.array([item.start for item in items])
    times = starts[:, None] + np.arange(size) * intervals[:, None]
    if dated:
        return hours_of_week(times + shifts)
    return hours_of_week(notional_time(times // intervals[:, None], size))
