"""Finds readings that leave a register's track and return to it.

Such an excursion may be high or low, and of any length. `has_returned` is the rule. The `Register`
stage applies it as readings come, and `on_track` applies it to a whole history, with hindsight.
"""

import math
from itertools import pairwise

import numpy as np

from tegstream.common.arrays import Floats, Ints

LEAP_TOPS = 2  # times the largest ordinary rise, above which a rise may be a jump
_CLEAR_TOPS = 50  # a step so large is no use, whatever came before it
_MOST_LEAPS = 8  # that are tried as the start or the end of one excursion
_RETURNS_A_FALL = 4  # at least, for each fall that stays, beyond the first few
_FEW_FALLS = 3
_WOBBLE_TIMES = 50.0
_LAST_DIGIT, _LARGEST_DIGIT = 5e-6, 0.002


def has_returned(
    left: float, jump: float, last: float, value: float, n_steps: float, top: float
) -> bool:
    """Whether the step from `last` to `value` brings a register back to its track.

    The register stood at `left`, `n_steps` before `value`, and then moved by `jump`. `top` is its
    largest ordinary rise in one step. The track is where it could have got to without the jump.
    """
    back = value - last
    if not value >= left or (back > 0 and jump > 0 and last >= left):
        return False
    if abs(back) < min(abs(jump) / 2, _CLEAR_TOPS * top):
        return False
    reach = left + max(top * n_steps, abs(jump) / 2)
    if value <= reach and not left <= last <= reach:
        return True
    # A long excursion by a small amount never leaves that reach, but ends by the same amount.
    return min(abs(jump), abs(back)) > LEAP_TOPS * top and abs(jump + back) <= 2 * top


def wobble(total: float, top: float) -> float:
    """The largest fall that is only the flicker of a register's last digit."""
    return max(top / _WOBBLE_TIMES, min(_LAST_DIGIT * total, _LARGEST_DIGIT))


def on_track(totals: Floats) -> Floats:
    """Return a register's totals with each excursion put back on the track, or else missing.

    `totals` are in time order, and NaN is missing.
    """
    places = np.flatnonzero(np.isfinite(totals))
    values = totals[places].clip(-1e100, 1e100)
    steps = np.diff(values, prepend=values[:1])
    if not (steps < 0).any() or not (steps > 0).any():
        return totals
    # Each fall may have a false rise to match it, so as many of the largest rises are set aside.
    rises = np.sort(steps[steps > 0])
    n_large_falls = int(np.count_nonzero(-steps > np.median(rises) / _WOBBLE_TIMES))
    top = float(rises[max(len(rises) - n_large_falls - 1, len(rises) // 4)])
    mended = totals.copy()
    for first, back in _excursions(values, steps, places, top):
        away = values[first:back]
        mended[places[first:back]] = _put_back(away, values[first - 1], values[back], top)
    return mended


def _put_back(away: Floats, left: float, rejoined: float, top: float) -> Floats | float:
    """The true totals of an excursion, if it kept count at another scale or from another start."""
    if left == rejoined:
        return left
    guesses = []
    if left > 0 and away[0] > 0:
        guesses.append(away / 10.0 ** round(math.log10(away[0]) - math.log10(left)))
    if away[-1] > away[0]:
        guesses.append(away + (left - away[0] + rejoined - away[-1]) / 2)
    for guess in guesses:
        steps = np.diff(guess, prepend=left, append=rejoined)
        if steps.min() >= -wobble(left, 0) and max(steps[0], steps[-1]) <= top:
            return guess.clip(left, rejoined)
    return math.nan


def _excursions(values: Floats, steps: Floats, places: Ints, top: float) -> list[tuple[int, int]]:
    """Each excursion's first reading, and the one that is back on the track.

    A high excursion ends with a fall and a low one begins with one, so each fall is tried as both.
    """
    falls = np.flatnonzero(steps < -wobble(float(np.median(values)), top)).tolist()
    leaps = np.flatnonzero(steps > LEAP_TOPS * top)

    def returns(first: int, back: int) -> bool:
        n_steps = places[back] - places[first - 1]
        return has_returned(
            values[first - 1], steps[first], values[back - 1], values[back], n_steps, top
        )

    found = []
    settled = 0  # no excursion begins at or before this reading
    for fall, next_fall in pairwise([*falls, len(values)]):
        start, middle, stop = leaps.searchsorted([settled + 1, fall, next_fall])
        high = [(leap, fall) for leap in leaps[start:middle][::-1][:_MOST_LEAPS].tolist()]
        level = fall + int(values[fall:next_fall].searchsorted(values[fall - 1]))
        ends = [level, *leaps[middle:stop][:_MOST_LEAPS].tolist()]
        low = [(fall, end) for end in ends if end < next_fall]
        pair = next((pair for pair in high if returns(*pair)), None)
        if not pair and _is_spike(values, fall):
            pair = (fall - 1, fall)
        pair = pair or next((pair for pair in low if returns(*pair)), None)
        if pair:
            found.append(pair)
            # A leap that is still open may hold this excursion within its own.
            leaps = leaps[(leaps < pair[0]) | (leaps > pair[1])]
        elif -steps[fall] > top:
            settled = fall
    # A net register falls as a matter of course, and is on its track all the while.
    return found if len(falls) - len(found) <= _FEW_FALLS + len(found) / _RETURNS_A_FALL else []


def _is_spike(values: Floats, fall: int) -> bool:
    """Whether one reading too high explains a fall, and better than one reading too low."""
    if not 2 <= fall < len(values) - 1:
        return False
    before, high, low, after = values[fall - 2 : fall + 2]
    return bool(before <= low <= after and high - before > after - low)
