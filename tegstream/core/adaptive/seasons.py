"""Remembers what a meter did at this time last year, so that a new season is no alarm.

The year is cut into 13 seasons of four weeks, and the outline of the last epoch learned in each is
kept. So are off-seasons: long stretches in which the meter was all but off, as heating is in
summer. Times here are days since 1970, and an epoch's season is that of its middle.
"""

import numpy as np

from tegstream.common.arrays import Bools, Floats, Ints
from tegstream.common.times import DAY
from tegstream.core.graph import notional_day
from tegstream.core.method import Memory

YEAR = 365.25
_SEASONS_A_YEAR = 13
SEASONS = _SEASONS_A_YEAR + 2  # kept, so that this year's do not overwrite those still needed
NEVER = -(10**9)  # a day, or a season

OFF_SEASONS = 4  # kept
_OFF_DAYS = 21, 270  # a shorter stretch is a holiday, and a longer one no season
_OFF_MARGIN = 35  # the most days by which heating may go off sooner, or come on later

# What is known of the quiet stretch that a meter is in.
ORDINARY, FAULTY, ACCEPTED = range(3)


def season_of(days: Floats) -> Ints:
    """Return the number of each day's season, counted from 1970."""
    return np.floor(days * (_SEASONS_A_YEAR / YEAR)).astype(np.int64)


def last_year(memory: Memory, days: Floats) -> Floats:
    """Return the outlines kept from just before and just after a year ago.

    The result has the shape (k, 2, OUTLINE), and is NaN where none was kept.
    """
    wanted = season_of(days)[:, None] - (_SEASONS_A_YEAR + 1, _SEASONS_A_YEAR)
    places = np.arange(len(days))[:, None], wanted % SEASONS
    known = memory["season_numbers"][places] == wanted
    return np.where(known[..., None], memory["seasons"][places].astype(np.float64), np.nan)


def keep_season(memory: Memory, rows: Ints, days: Floats, outlines: Floats) -> None:
    """Store each outline as its season's, in place of any earlier one.

    The last epoch stands for the season, since a mean would blur an abrupt start, as of heating.
    """
    seasons = season_of(days)
    memory["seasons"][rows, seasons % SEASONS] = outlines
    memory["season_numbers"][rows, seasons % SEASONS] = seasons


def may_be_off(memory: Memory, days: Floats) -> Bools:
    """Return which meters have a reason to be off on these days.

    Either the meter was off at about this time in one of the last two years, or an operator has
    accepted that it is off now.
    """
    begins, ends = memory["off_seasons"].transpose(2, 0, 1)[..., None]
    then = days[:, None, None] - (YEAR, 2 * YEAR)
    margins = np.minimum((ends - begins) / 2, _OFF_MARGIN)
    was_off = ((begins - margins <= then) & (then <= ends + margins)).any(axis=(1, 2))
    excused: Bools = was_off | (memory["quiet_kind"] == ACCEPTED)
    return excused


def follow_quiet(memory: Memory, row: int, begin: float, *, quiet: bool, faulty: bool) -> None:
    """Note whether one meter was all but off in the epoch that begins on day `begin`.

    A quiet stretch becomes an off-season only when the meter comes back from it, so a meter that
    stays dead never earns one.
    """
    since, kind = memory["quiet_since"], memory["quiet_kind"]
    if quiet:
        if since[row] == NEVER:
            since[row] = begin
        if faulty and kind[row] == ORDINARY:
            kind[row] = FAULTY
        return
    if kind[row] != FAULTY and _OFF_DAYS[0] <= int(begin) - since[row] <= _OFF_DAYS[1]:
        stretches = memory["off_seasons"][row]
        stretches[stretches[:, 1].argmin()] = since[row], begin
    since[row] = NEVER
    kind[row] = ORDINARY


def days_spanned(interval: int, size: int) -> float:
    """Return the length of an epoch in days. An interval of 0 stands for a feed without dates."""
    return interval * size / DAY if interval else size / notional_day(size)
