"""What is ordinary for a meter: how long it may repeat itself, and whether it may run backwards."""

from typing import NamedTuple

import numpy as np

from tegstream.common.arrays import Bools, Floats, Ints
from tegstream.common.records import Record

NO_LIMIT = 2**62
_LONGEST_DAYS = 7  # however often a meter has stood still for longer
_EXPORT_SHARE = 0.001  # of readings that are negative, in a meter that exports


class Limits(Record, frozen=True):  # type: ignore[misc]
    """So many readings in a row of one kind are a fault."""

    zero: int
    stuck: int
    backwards: int
    top: float  # the largest reading in training


UNKNOWN_LIMITS = Limits(NO_LIMIT, NO_LIMIT, NO_LIMIT, 0.0)


class Repeats(NamedTuple):
    """The stretches in which a reading repeats: each one's first place, length and value."""

    starts: Ints
    lengths: Ints
    values: Floats

    @classmethod
    def of(cls, values: Floats) -> "Repeats":
        same = np.concatenate(([False], values[1:] == values[:-1], [False]))
        bounds = np.flatnonzero(same[1:] != same[:-1])
        starts, lasts = bounds[::2], bounds[1::2]
        return cls(starts, lasts - starts + 1, values[starts])


def usual_limits(per_day: int, exports: bool, top: float) -> Limits:
    """For a meter that seldom repeats itself."""
    day = max(per_day, 4)
    # A power cut, or a night away with the mains off, is no fault.
    zero = day * 3 // 2 if per_day > 4 else day
    return Limits(zero, day, NO_LIMIT if exports else max(per_day // 16, 2), top)


def learn_limits(values: Floats, repeats: Repeats, per_day: int, exports: bool) -> Limits:
    """`values` are a meter's readings in order, with no missing one."""
    exports |= bool(np.count_nonzero(values < 0) > max(_EXPORT_SHARE * len(values), 1))
    usual = usual_limits(per_day, exports, float(values.max()))
    is_zero = repeats.values == 0
    zero = max(_limit(repeats.lengths[is_zero], len(values), usual.stuck), usual.zero)
    stuck = _limit(repeats.lengths[~is_zero], len(values), usual.stuck)
    return Limits(zero, stuck, usual.backwards, usual.top)


def in_faults(n_values: int, repeats: Repeats, limits: Limits) -> Bools | None:
    """Which readings lie in a stretch that is past its limit; None if none does."""
    too_long = repeats.lengths >= np.where(repeats.values == 0, limits.zero, limits.stuck)
    if not too_long.any():
        return None
    faulty = np.zeros(n_values, np.bool_)
    for start, length in zip(repeats.starts[too_long], repeats.lengths[too_long], strict=True):
        faulty[start : start + length] = True
    return faulty


def _limit(lengths: Ints, n_values: int, day: int) -> int:
    """Twice the longest stretch that recurs. One that came only once or twice was a fault too."""
    lengths = np.sort(lengths[lengths > day // 2])[::-1]
    if lengths[lengths >= day].sum() > 0.9 * n_values:
        return NO_LIMIT  # standing still is all that this meter does
    times = max(2, n_values // (120 * day))
    recurring = int(lengths[times - 1]) if len(lengths) >= times else 0
    return min(max(day, 2 * recurring), _LONGEST_DAYS * day)
