"""A meter's use day by day, by which it is compared with other meters.

Days are counted from 1970 on the local clock, so meters whose epochs differ still line up.
"""

import math

import numpy as np
from msgspec import Struct

from tegstream.cases.baseline.day_loops import means_by_day
from tegstream.cases.check import Kept
from tegstream.cases.subjects import HeardMeter
from tegstream.common.arrays import Floats, Ints
from tegstream.common.records import encode
from tegstream.common.times import DAY

TRAINED_DAYS = 364  # the most that a model keeps
LEAST_DAYS = 42
DAYS_KEPT = 182  # of a peer, for a meter whose readings come late
WILD_TIMES = 3  # a training day counts for at most so many times the 90th percentile

_TOP, _MISSING = 254, 255
_NO_DAY = np.array(np.nan, "<f4").tobytes()


class TrainedDays(Struct, array_like=True):
    """Each day's mean reading as one byte, in steps of `step`."""

    first: int = 0
    step: float = 0.0
    codes: bytes = b""

    def means(self) -> Floats:
        codes = np.frombuffer(self.codes, np.uint8)
        return np.where(codes == _MISSING, np.nan, codes * self.step)


class SeenDays(Struct, array_like=True):
    """The latest mean readings of a meter that others may be compared with."""

    first: int = 0
    packed: bytes = b""  # float32

    @property
    def stop(self) -> int:
        return self.first + len(self.packed) // 4

    def means(self) -> Floats:
        return np.frombuffer(self.packed, "<f4")

    def add(self, first: int, means: Floats) -> None:
        if not self.packed or not 0 <= first - self.first <= len(self.packed) // 4 + TRAINED_DAYS:
            self.first = first
        earlier = self.packed[: 4 * (first - self.first)]
        skipped = _NO_DAY * (first - self.stop)
        self.packed = earlier + skipped + means.astype("<f4").tobytes()

    def keep_last(self, count: int) -> None:
        stop = self.stop
        self.packed = self.packed[-4 * count :]
        self.first = stop - len(self.packed) // 4


SEEN = Kept("change seen days", SeenDays)


def has_days(meter: HeardMeter) -> bool:
    return meter.dated and meter.interval <= DAY <= meter.epoch_span


def daily_means(local_times: Ints, values: Floats, interval: int) -> tuple[int, Floats]:
    """The first day, and each one's mean reading: NaN if it has too few."""
    first = int(local_times.min()) // DAY
    stop = int(local_times.max()) // DAY + 1
    return first, means_by_day(local_times, values, interval, first, stop)


def learn_days(local_times: Ints, values: Floats, interval: int) -> bytes:
    """An encoded `TrainedDays`. It is empty if the meter cannot be compared, as if it exports."""
    start = local_times.searchsorted((local_times[-1] // DAY + 1 - TRAINED_DAYS) * DAY)
    first, means = daily_means(local_times[start:], values[start:], interval)
    known = np.sort(means[~np.isnan(means)])
    if len(known) < LEAST_DAYS or known[0] < 0 or interval > DAY:
        return b""
    top = min(known[-1], WILD_TIMES * known[len(known) * 9 // 10])
    if not top > 0:
        return b""
    codes = np.nan_to_num(np.minimum(means / top, 1) * _TOP, nan=_MISSING)
    return encode(TrainedDays(first, float(top / _TOP), codes.round().astype(np.uint8).tobytes()))


def window(first: int, means: Floats, start: int, stop: int) -> Floats:
    """The days from `start` to `stop` of a series that begins on day `first`."""
    found = np.full(stop - start, math.nan)
    begin = max(start, first)
    end = min(stop, first + len(means))
    if begin < end:
        found[begin - start : end - start] = means[begin - first : end - first]
    return found


def is_weekend(start: int, stop: int) -> Ints:
    return (np.arange(start, stop) + 3) % 7 // 5  # 1970 began on a Thursday
