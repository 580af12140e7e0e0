"""Tells whether a series makes sense as one meter's readings.

It catches a wrong column, such as times or ids, several devices that are merged into one, and
single readings that cannot be true. Every function takes one meter's values as they were sent, in
time order. NaN is missing.
"""

import math
from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from tegstream.common.arrays import Bools, Floats, Ints
from tegstream.common.times import (
    BILL_SPAN,
    DAY,
    HOUR,
    REGULAR_SHARE,
    SECOND,
    format_duration,
    infer_interval,
)
from tegstream.series.excursions import on_track
from tegstream.series.registers import (
    ENOUGH,
    moves_and_turns,
    steps_of,
    strays_and_returns,
    without_wobble,
)

_MERGED = "merged devices"
_TELL_APART = "Tell the devices apart with --meter, or keep one with --where"
_LOOKED_AT = 500  # readings, by the checks that need no more
_WILD_TIMES = 1000  # the largest of the other values, from which a value is no reading
_CODE_TIMES = 20  # the same, for one that devices send in place of a reading
_CODES = (*(2.0**bits - 1 for bits in (15, 16, 24, 31, 32)), *(10.0**n - 1 for n in range(4, 11)))
_LARGEST_CODE = 1e39  # devices send no more than a 32-bit float holds
_MOST_WILD_LEVELS, _MOST_WILD_SHARE = 3, 0.05
_LEAST_LEVELS = 8  # of the other values, before they show what the meter can use


class Nonsense(NamedTuple):
    """Why a series is no good. `text` names the cause and the flag; `certain` is worth a stop."""

    kind: str
    text: str
    certain: bool = False
    label: str = "Warning"  # or "Note", if there is nothing for the user to do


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
    merged = _merged_devices(without_wobble(present), cumulative)
    if merged and not strays_and_returns(values[np.isfinite(values)]):
        return merged
    if times is not None and _take_turns(times[:_LOOKED_AT]):
        return Nonsense(
            _MERGED,
            "The times follow several timetables in turn, so several devices may be merged into "
            f"one. {_TELL_APART}.",
        )
    if times is not None and not resampled and len(times) > ENOUGH:
        interval, share = infer_interval(times[:_LOOKED_AT])
        if 0 < interval < BILL_SPAN and share < REGULAR_SHARE:
            return Nonsense(
                "irregular feeds",
                f"The readings come at irregular times (often {format_duration(interval)} apart), "
                "so they cannot fill an epoch. Resample them with --interval, such as --interval "
                "30min. If they come from several devices, tell those apart with --meter.",
            )
    return None


def find_false_readings(values: Floats, *, is_register: bool) -> Nonsense | None:
    """A warning of the readings that cannot be true, in a series that makes sense otherwise."""
    if is_register:
        present = values[np.isfinite(values)]
        is_off = on_track(present) != present
        if not is_off.any():
            return None
        first = int(is_off.argmax())
        return Nonsense(
            "registers that left their track",
            f"The register leaves its track and returns to it, first from {present[first - 1]:.10g}"
            f" to {present[first]:.10g}. That affects {is_off.sum():,} of {len(present):,} "
            "readings. What they show is not taken at face value.",
            label="Note",
        )
    is_wild = wild_values(values)
    if not is_wild.any():
        return None
    sound = values[~is_wild]
    high = 10.0 ** math.ceil(math.log10(2 * np.nanmax(np.abs(sound))))
    low = -high if np.nanmin(sound) < 0 else 0
    return Nonsense(
        "wild values",
        f"The value {values[is_wild][0]:.10g} is far beyond all others, and looks like an error "
        f"code ({is_wild.sum():,} of {len(values):,} readings). `check` leaves such values out. "
        f"Elsewhere, add --valid-range={low:g}:{high:g}.",
    )


def wild_values(used: Floats) -> Bools:
    """Mark the few values that lie so far beyond all others that they must be error codes."""
    sizes = np.abs(used)
    levels = np.unique(sizes[sizes <= _LARGEST_CODE])
    for place in range(max(len(levels) - _MOST_WILD_LEVELS, _LEAST_LEVELS), len(levels)):
        times = _CODE_TIMES if levels[place] in _CODES else _WILD_TIMES
        if levels[place] / times > levels[place - 1]:
            is_wild: Bools = sizes >= levels[place]
            if is_wild.mean() <= _MOST_WILD_SHARE:
                return is_wild
    return np.zeros(len(used), np.bool_)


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
    if len(values) < ENOUGH or (values % 1).any():
        return False
    if (steps_of(values) == 1).all():
        return True
    return values.min() >= 1e6 and len(np.unique(values)) <= len(values) // 12


def _merged_devices(values: Floats, cumulative: bool) -> Nonsense | None:
    steps = steps_of(values)
    moves = steps[steps != 0]
    if len(moves) < ENOUGH:
        return None
    rises, falls = moves[moves > 0], -moves[moves < 0]
    _, turns = moves_and_turns(values)
    if turns < 0.3 * len(moves):
        return None
    levels = np.unique(values)
    if len(levels) >= len(values) / 4 and _are_rising_tracks(values):
        text = "The values jump between running totals, so several devices are merged into one."
        # A short stretch of slowly growing use can look so too.
        certain = cumulative or len(values) >= 4 * ENOUGH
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
    """Whether the values are a few interleaved series, none of which ever falls.

    Each value is dealt onto the pile whose top is closest below it, or else begins a new pile.
    Merged registers need a pile each, while noise needs about 2√n.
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
    high = values > levels[steps_of(levels).argmax()]
    return bool((high[1:] != high[:-1]).mean() >= 0.95)


def _take_turns(times: Ints) -> bool:
    """Whether unequal steps of time repeat in a short round, as when each device has a timer."""
    steps = np.diff(times)
    if len(steps) < ENOUGH or np.median(steps) > 3 * HOUR:
        return False

    def repeat_after(n_steps: int) -> float:
        return float(np.isclose(steps[n_steps:], steps[:-n_steps], rtol=0.1, atol=0).mean())

    return repeat_after(1) < 0.5 and any(repeat_after(n_steps) > 0.9 for n_steps in range(2, 7))
