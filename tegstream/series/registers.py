"""Tells whether values are a register's running total, or what was used in each interval.

A register rises and hardly ever falls, while use goes up and down. `series_kind` is that rule. The
other functions apply it to a fleet, a whole history and a feed's beginning. Values are one meter's
as they were sent, in time order. NaN is missing.
"""

from collections import Counter
from collections.abc import Iterable
from itertools import islice
from typing import Literal

import numpy as np

from tegstream.common.arrays import Floats, Ints
from tegstream.common.times import BILL_SPAN, DAY
from tegstream.series.excursions import on_track
from tegstream.series.readings import Readings

# "unknown" is a series that is too short or too flat to tell, and "unclear" one that may be either.
Kind = Literal["register", "consumption", "unclear", "unknown"]

IS_REGISTER = "The values only ever rise, as a register's running total does"
MAY_BE_REGISTER = (
    "The values mostly rise, so they may be a register's running total. Say which they are: "
    "--cumulative differences them, and --no-cumulative takes them as they stand."
)

METERS_LOOKED_AT = 64
ENOUGH = 24  # steps, before their pattern means anything
_GLANCE, _TURNS_AT_A_GLANCE = 200, 40  # readings, and the turns in them that no register makes
_MOVES_A_TURN, _DAYS_A_TURN = 50, 3  # at least, in a register that has run both ways
_UNDATED_PER_DAY = 48
_RISING_BILLS = 7  # in a row: no season lasts so long
WOBBLE_TIMES = 20
_READINGS_A_FALL = 8  # at least, in a register with excursions; merged devices fall more often
_FALLS = 3  # a register has at most a glitch or a reset among its first readings


def series_kind(values: Floats, times: Ints | None = None) -> Kind:
    """Return the kind of one meter's values.

    The `times` only serve to recognise bills, of which fewer are needed.

    >>> used = np.random.default_rng(0).gamma(2, 0.2, 48)
    >>> series_kind(used), series_kind(used.cumsum()), series_kind(np.ones(48))
    ('consumption', 'register', 'unknown')
    """
    values = values[np.isfinite(values)].clip(-1e100, 1e100)
    kind = _kind_as_sent(values, times)
    return "register" if kind != "register" and strays_and_returns(values, times) else kind


def strays_and_returns(values: Floats, times: Ints | None = None) -> bool:
    """Whether values are a register's but for excursions from its track. No value is missing."""
    n_falls = np.count_nonzero(steps_of(values) < 0)
    if not 0 < n_falls <= len(values) / _READINGS_A_FALL:
        return False
    # A register is seldom where it was long ago, while use that is mostly idle is. This saves time.
    half = len(values) // 2
    if np.mean(values[-half:] == values[:half]) > 0.25:
        return False
    is_off = on_track(values) != values
    return 0 < is_off.mean() < 0.5 and _kind_as_sent(values[~is_off], times) == "register"


def _kind_as_sent(values: Floats, times: Ints | None) -> Kind:
    values = without_wobble(values)
    steps = steps_of(values)
    rises = steps[steps > 0]
    n_falls = int(np.count_nonzero(steps < 0))
    otherwise: Kind = "consumption" if n_falls >= 5 else "unknown"
    if len(rises) < 2 or _merely_counts(values, steps):
        return otherwise
    # A register has usually run for long before its first reading.
    head_start = np.median(values[:3]) / max(np.median(rises), 1e-100)
    starts_high = head_start > 50
    if len(rises) < ENOUGH:
        are_bills = times is not None and np.median(np.diff(times)) >= BILL_SPAN
        if are_bills and len(rises) >= _RISING_BILLS and not n_falls:
            return "register"
        if n_falls > len(rises) // 12:
            return otherwise
        if len(rises) >= 12:
            return "register" if starts_high else "unclear"
        telling = len(rises) >= 5 or len(steps) >= ENOUGH or (len(rises) > 2 and head_start > 1000)
        return "unclear" if starts_high and telling else "unknown"
    # A glitch or a reset is one fall.
    if n_falls <= max(1, 0.03 * len(rises)):
        return "register"
    n_moves, turns = moves_and_turns(values)
    if n_moves >= 200 * (turns + 1) and _climbs(steps):
        return "register"  # that ran backwards for a while
    if n_falls <= 0.12 * len(rises):
        return "register" if starts_high and _climbs(steps) else "unclear"
    return "unclear" if len(steps) >= 4 * ENOUGH and _climbs(steps) else "consumption"


def fleet_kind(kinds: Iterable[Kind]) -> Kind:
    """Return the kind of a fleet as a whole, from those of its first meters.

    A tenth of them may look otherwise.
    """
    votes = Counter(kind for kind in islice(kinds, METERS_LOOKED_AT) if kind != "unknown")
    if not votes:
        return "unknown"
    if votes["consumption"] >= 0.9 * votes.total():
        return "consumption"
    if votes["consumption"] <= 0.1 * votes.total() and votes["register"] > votes["unclear"]:
        return "register"
    return "unclear"


def is_register(history: Readings) -> bool:
    """Whether one meter's whole history is a running total.

    Values that rise or fall for days on end count too: they are a register that ran backwards.
    """
    values = history.values
    if (
        moves_and_turns(without_wobble(values[:_GLANCE][~np.isnan(values[:_GLANCE])]))[1]
        > _TURNS_AT_A_GLANCE
    ):
        return False
    n_moves, turns = moves_and_turns(values[~np.isnan(values)])
    days = np.ptp(history.times) // DAY if history.dated else len(values) // _UNDATED_PER_DAY
    seldom_turns = n_moves >= _MOVES_A_TURN * (turns + 1) and days >= _DAYS_A_TURN * (turns + 1)
    return bool(seldom_turns) or kind_of(history) == "register"


def kind_of(history: Readings) -> Kind:
    return series_kind(history.values, history.times if history.dated else None)


def is_register_so_far(values: Floats, *, was_one: bool, is_last: bool) -> bool | None:
    """Whether a live feed's first values are a running total, or None while more readings may tell.

    `was_one` says that the meter's history was a register, and `is_last` that no more will be
    waited for.
    """
    falls = int(np.count_nonzero(steps_of(values) < 0))
    if falls >= max(_FALLS, len(values) // 10):
        return False
    if len(values) < 2 * ENOUGH and not is_last:
        return None
    if was_one:
        return falls < 2 or strays_and_returns(values)
    kind = series_kind(values)
    return kind == "register" if kind in ("register", "consumption") or is_last else None


def without_wobble(values: Floats) -> Floats:
    """Level out the flicker of a register's last digit, which is far less than its usual rise.

    No value may be missing.
    """
    steps = steps_of(values)
    if not (steps > 0).any():
        return values
    highest = np.maximum.accumulate(values)
    wobble = np.quantile(steps[steps > 0], 0.95) / WOBBLE_TIMES
    return np.where(values >= highest - wobble, highest, values)


def moves_and_turns(values: Floats) -> tuple[int, int]:
    """How many steps rise or fall, and how often those change direction. No value is missing."""
    steps = steps_of(values)
    rising = steps[steps != 0] > 0
    return len(rising), int(np.count_nonzero(rising[1:] != rising[:-1]))


def steps_of(values: Floats) -> Floats:
    """Return the differences between values, bounded so that no sum of them overflows."""
    return np.diff(values.clip(-1e100, 1e100))


def _merely_counts(values: Floats, steps: Floats) -> bool:
    """Whether values count up evenly from about zero: a few, or over and over as a clock does."""
    onward = steps[steps >= 0]
    step = np.median(onward)
    even = np.isclose(onward, step, rtol=1e-6, atol=0).mean() > 0.9
    short = len(values) <= ENOUGH or len(onward) < len(steps)
    return bool(even and short and values.min() <= 10 * step)


def _climbs(steps: Floats) -> bool:
    """Whether rises far outweigh falls, leaving aside a few leaps."""
    usual = np.quantile(np.abs(steps[steps != 0]), 0.95)
    clipped = steps.clip(-usual, usual)
    return bool(clipped.sum() > 0.5 * np.abs(clipped).sum())
