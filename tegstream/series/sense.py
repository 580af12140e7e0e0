"""Tells whether a series makes sense as one meter's readings.

It catches a wrong column, such as times or ids, and several devices that are merged into one. Every
function takes one meter's values as they were sent, in time order. NaN is missing.
"""

import math
from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from tegstream.common.arrays import Floats, Ints
from tegstream.common.times import (
    BILL_SPAN,
    DAY,
    HOUR,
    REGULAR_SHARE,
    SECOND,
    format_duration,
    infer_interval,
)
from tegstream.series.registers import ENOUGH, moves_and_turns, steps_of, without_wobble

_MERGED = "merged devices"
_TELL_APART = "Tell the devices apart with --meter, or keep one with --where"
_LOOKED_AT = 500  # readings, by the checks that need no more


class Nonsense(NamedTuple):
    """Why a series is no good. `text` names the cause and the flag; `certain` is worth a stop."""

    kind: str
    text: str
    certain: bool = False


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
    if merged := _merged_devices(without_wobble(present), cumulative):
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
