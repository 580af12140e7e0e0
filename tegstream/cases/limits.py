"""How long a meter's runs of like readings may be, from its training and each check's rule."""

from typing import NamedTuple

import numpy as np

from tegstream.cases.checks import backwards
from tegstream.cases.checks.silent import patience
from tegstream.cases.checks.stuck import stuck_limit
from tegstream.cases.checks.zero import zero_limit
from tegstream.cases.runs import Limits, RunScanner
from tegstream.common.arrays import Bools, Floats, Ints
from tegstream.common.times import DAY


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


def learn_limits(values: Floats, repeats: Repeats, per_day: int, exports: bool) -> Limits:
    """`values` are a meter's readings in order, with no missing one."""
    is_zero = repeats.values == 0
    return Limits(
        zero_limit(per_day, repeats.lengths[is_zero], len(values)),
        stuck_limit(per_day, repeats.lengths[~is_zero], len(values)),
        backwards.backwards_limit(per_day, values, exports),
        float(values.max()),
    )


def usual_limits(per_day: int, exports: bool, top: float) -> Limits:
    """For a meter that seldom repeats itself."""
    values = np.array([top])
    return learn_limits(values, Repeats.of(values), per_day, exports)


def set_pace(scanner: RunScanner, interval: int, day: int, given_silence: int) -> None:
    """Set the limits that go by the interval alone. Without dates, a `day` is notional."""
    silence = patience(given_silence or patience(0) * day // DAY, 0, interval)
    scanner.interval = interval
    scanner.silent_limit = -(-silence // interval)
    scanner.lapse = backwards.lapse(interval, day)
    scanner.blatant_tops = backwards.BLATANT_TOPS


def in_faults(n_values: int, repeats: Repeats, limits: Limits) -> Bools | None:
    """Which readings lie in a stretch that is past its limit; None if none does."""
    too_long = repeats.lengths >= np.where(repeats.values == 0, limits.zero, limits.stuck)
    if not too_long.any():
        return None
    faulty = np.zeros(n_values, np.bool_)
    for start, length in zip(repeats.starts[too_long], repeats.lengths[too_long], strict=True):
        faulty[start : start + length] = True
    return faulty
