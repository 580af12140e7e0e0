"""What a meter did at this time last year. Times are days since 1970, at an epoch's middle."""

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
    return np.floor(days * (_SEASONS_A_YEAR / YEAR)).astype(np.int64)


def last_year(memory: Memory, days: Floats) -> Floats:
    """(k, 2, OUTLINE): the outlines kept from just before and after a year ago, or NaN."""
    wanted = season_of(days)[:, None] - (_SEASONS_A_YEAR + 1, _SEASONS_A_YEAR)
    places = np.arange(len(days))[:, None], wanted % SEASONS
    known = memory["season_numbers"][places] == wanted
    return np.where(known[..., None], memory["seasons"][places].astype(np.float64), np.nan)


def keep_season(memory: Memory, rows: Ints, days: Floats, outlines: Floats) -> None:
    """A season is remembered by its last epoch: a mean would blur an abrupt start."""
    seasons = season_of(days)
    memory["seasons"][rows, seasons % SEASONS] = outlines
    memory["season_numbers"][rows, seasons % SEASONS] = seasons


def may_be_off(memory: Memory, days: Floats) -> Bools:
    """Whether each meter was off at about this time in one of the last two years."""
    begins, ends = memory["off_seasons"].transpose(2, 0, 1)[..., None]
    then = days[:, None, None] - (YEAR, 2 * YEAR)
    margins = np.minimum((ends - begins) / 2, _OFF_MARGIN)
    was_off = ((begins - margins <= then) & (then <= ends + margins)).any(axis=(1, 2))
    excused: Bools = was_off | (memory["quiet_kind"] == ACCEPTED)
    return excused


def follow_quiet(memory: Memory, row: int, begin: float, *, quiet: bool, faulty: bool) -> None:
    """Take in an epoch that begins on day `begin`.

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
    """The length of an epoch. An interval of 0 stands for a feed without dates."""
    return interval * size / DAY if interval else size / notional_day(size)
