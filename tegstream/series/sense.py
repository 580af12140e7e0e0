"""Whether a series makes sense as readings, and whether it is a running total.

Every function takes one meter's values as they were sent, in time order. NaN is missing.
"""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np

from tegstream.common.arrays import Floats, Ints
from tegstream.common.times import DAY, HOUR, REGULAR_SHARE, SECOND, format_duration, infer_interval

# "unknown" is a series that is too short or too flat to tell, and "unclear" one that may be either.
Kind = Literal["register", "consumption", "unclear", "unknown"]

IS_REGISTER = "The values only ever rise, as a register's running total does"
MAY_BE_REGISTER = (
    "The values mostly rise, so they may be a register's running total. Say which they are: "
    "--cumulative differences them, and --no-cumulative takes them as they stand."
)

_MERGED = "merged devices"
_TELL_APART = "Tell the devices apart with --meter, or keep one with --where"
_ENOUGH = 24  # steps, before their pattern means anything
_LOOKED_AT = 500  # readings, by the checks that need no more


class Nonsense(NamedTuple):
    """Why a series is no good. `text` names the cause and the flag; `certain` is worth a stop."""

    kind: str
    text: str
    certain: bool = False


def series_kind(values: Floats) -> Kind:
    """Whether values are a register's running total, or what was used in each interval.

    >>> used = np.random.default_rng(0).gamma(2, 0.2, 48)
    >>> series_kind(used), series_kind(used.cumsum()), series_kind(np.ones(48))
    ('consumption', 'register', 'unknown')
    """
    values = values[np.isfinite(values)].clip(-1e100, 1e100)
    steps = _steps(values)
    rises = steps[steps > 0]
    n_falls = int(np.count_nonzero(steps < 0))
    otherwise: Kind = "consumption" if n_falls >= 5 else "unknown"
    if len(rises) < 2 or _merely_counts(values, steps):
        return otherwise
    # A register has usually run for long before its first reading.
    head_start = np.median(values[:3]) / max(np.median(rises), 1e-100)
    starts_high = head_start > 50
    if len(rises) < _ENOUGH:
        if n_falls > len(rises) // 12:
            return otherwise
        if len(rises) >= 12:
            return "register" if starts_high else "unclear"
        telling = len(rises) >= 5 or len(steps) >= _ENOUGH or (len(rises) > 2 and head_start > 1000)
        return "unclear" if starts_high and telling else "unknown"
    # A glitch or a reset is one fall.
    if n_falls <= max(1, 0.03 * len(rises)):
        return "register"
    n_moves, turns = moves_and_turns(values)
    if n_moves >= 200 * (turns + 1) and _climbs(steps):
        return "register"  # that ran backwards for a while
    if n_falls <= 0.12 * len(rises):
        return "register" if starts_high and _climbs(steps) else "unclear"
    return "unclear" if len(steps) >= 4 * _ENOUGH and _climbs(steps) else "consumption"


def fleet_kind(kinds: Iterable[Kind]) -> Kind:
    """What meters that are read alike are as a whole. A tenth of them may look otherwise."""
    votes = Counter(kind for kind in kinds if kind != "unknown")
    if not votes:
        return "unknown"
    if votes["consumption"] >= 0.9 * votes.total():
        return "consumption"
    if votes["consumption"] <= 0.1 * votes.total() and votes["register"] > votes["unclear"]:
        return "register"
    return "unclear"


def find_nonsense(
    values: Floats, times: Ints | None, *, cumulative: bool = False, resampled: bool = False
) -> Nonsense | None:
    """The first reason why these cannot be one meter's readings. `times` are in microseconds."""
    present = values[np.isfinite(values)][:_LOOKED_AT]
    if _are_stamps(present) or _follow_the_clock(values, times):
        return Nonsense(
            "times taken for readings",
            f"The values, such as {present[0]:.0f}, look like Unix times and not like readings. "
            "Name the time with --time, and the readings with --value.",
            certain=True,
        )
    if not cumulative and _are_ids(present):
        return Nonsense(
            "ids taken for readings",
            f"The values, such as {present[0]:.0f}, look like ids and not like readings. "
            "Name the readings with --value, and a column of ids with --meter.",
        )
    if merged := _merged_devices(present, cumulative):
        return merged
    if times is not None and _take_turns(times[:_LOOKED_AT]):
        return Nonsense(
            _MERGED,
            "The times follow several timetables in turn, so several devices may be merged into "
            f"one. {_TELL_APART}.",
        )
    if times is not None and not resampled and len(times) > _ENOUGH:
        interval, share = infer_interval(times[:_LOOKED_AT])
        if interval and share < REGULAR_SHARE:
            return Nonsense(
                "irregular feeds",
                f"The readings come at irregular times (often {format_duration(interval)} apart), "
                "so they cannot fill an epoch. Resample them with --interval, such as --interval "
                "30min. If they come from several devices, tell those apart with --meter.",
            )
    return None


def moves_and_turns(values: Floats) -> tuple[int, int]:
    """How many steps rise or fall, and how often those change direction. No value is missing."""
    steps = _steps(values)
    rising = steps[steps != 0] > 0
    return len(rising), int(np.count_nonzero(rising[1:] != rising[:-1]))


def _steps(values: Floats) -> Floats:
    """Bounded, so that no sum of them overflows."""
    return np.diff(values.clip(-1e100, 1e100))


def _merely_counts(values: Floats, steps: Floats) -> bool:
    """Whether values count up evenly from about zero: a few, or over and over as a clock does."""
    onward = steps[steps >= 0]
    step = np.median(onward)
    even = np.isclose(onward, step, rtol=1e-6, atol=0).mean() > 0.9
    short = len(values) <= _ENOUGH or len(onward) < len(steps)
    return bool(even and short and values.min() <= 10 * step)


def _climbs(steps: Floats) -> bool:
    """Whether rises far outweigh falls, leaving aside a few leaps."""
    usual = np.quantile(np.abs(steps[steps != 0]), 0.95)
    clipped = steps.clip(-usual, usual)
    return bool(clipped.sum() > 0.5 * np.abs(clipped).sum())


def _are_stamps(values: Floats) -> bool:
    """Whether values are Unix times, in any unit, that advance as times do."""
    for per_second in (1, 1e3, 1e6, 1e9):
        seconds = values / per_second
        if len(values) >= 4 and ((seconds >= 1e9) & (seconds < 4.1e9)).all():
            steps = np.abs(np.diff(seconds))
            step = np.median(steps)
            even = np.abs(steps - step) <= max(0.02 * step, min(1, step / 5))
            # No register is as long as a time in milliseconds.
            return bool((step >= 1 and even.mean() >= 0.8) or (per_second > 1 and step > 0))
    return False


def _follow_the_clock(values: Floats, times: Ints | None) -> bool:
    """Whether values are their own readings' times, give or take a zone."""
    if times is None or len(values) < 4:
        return False
    lags = values[:_LOOKED_AT] - times[:_LOOKED_AT] / SECOND
    return bool((np.abs(lags) < DAY / SECOND).mean() > 0.8)


def _are_ids(values: Floats) -> bool:
    """Whether values number the rows, or a few long whole numbers come again and again."""
    if len(values) < _ENOUGH or (values % 1).any():
        return False
    if (_steps(values) == 1).all():
        return True
    return values.min() >= 1e6 and len(np.unique(values)) <= len(values) // 12


def _merged_devices(values: Floats, cumulative: bool) -> Nonsense | None:
    steps = _steps(values)
    moves = steps[steps != 0]
    if len(moves) < _ENOUGH:
        return None
    rises, falls = moves[moves > 0], -moves[moves < 0]
    _, turns = moves_and_turns(values)
    if turns < 0.3 * len(moves):
        return None
    levels = np.unique(values)
    if len(levels) >= len(values) / 4 and _are_rising_tracks(values):
        text = "The values jump between running totals, so several devices are merged into one."
        # A short stretch of slowly growing use can look so too.
        certain = cumulative or len(values) >= 4 * _ENOUGH
        return Nonsense(_MERGED, f"{text} {_TELL_APART}.", certain)
    # A register at rest may flicker in its last digit.
    flickers = len(levels) <= 8 and np.median(falls) <= 0.01 * np.abs(levels).max()
    if cumulative and falls.sum() > 0.5 * rises.sum() and not flickers:
        return Nonsense(
            _MERGED,
            "The values keep falling and rising, as no register does, so several devices may be "
            f"merged into one. {_TELL_APART}. If they are no running total, use --no-cumulative.",
            certain=True,
        )
    if len(levels) > 8 and _alternates(values, levels):
        text = "The values alternate between two levels, so two devices may be merged into one."
        return Nonsense(_MERGED, f"{text} {_TELL_APART}.")
    return None


def _are_rising_tracks(values: Floats) -> bool:
    """Whether the values can be dealt onto a few piles, none of which ever falls.

    Noise needs about 2√n piles.
    """
    most = min(8, math.sqrt(len(values)) / 2)
    tops: list[float] = []  # negated, so that they are in rising order
    for value in (-values).tolist():
        pile = bisect_left(tops, value)
        tops[pile : pile + 1] = [value]
        if len(tops) > most:
            return False
    return True


def _alternates(values: Floats, levels: Floats) -> bool:
    """Whether nearly every step crosses the widest gap between the values."""
    high = values > levels[_steps(levels).argmax()]
    return bool((high[1:] != high[:-1]).mean() >= 0.95)


def _take_turns(times: Ints) -> bool:
    """Whether unequal steps of time repeat in a short round, as when each device has a timer."""
    steps = np.diff(times)
    if len(steps) < _ENOUGH or np.median(steps) > 3 * HOUR:
        return False

    def repeat_after(n_steps: int) -> float:
        return float(np.isclose(steps[n_steps:], steps[:-n_steps], rtol=0.1, atol=0).mean())

    return repeat_after(1) < 0.5 and any(repeat_after(n_steps) > 0.9 for n_steps in range(2, 7))
