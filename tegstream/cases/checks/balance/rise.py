"""Finds a lasting rise in a parent's excess, once what its suspects explain is taken out.

Each week has a `Level`. Three weeks above what the earlier ones allow make a `Rise`. That is put
down to a child that has stood still since then, if it used about as much, and else to the parent.
"""

from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from tegstream.cases.checks.balance.weeks import Week
from tegstream.common.arrays import Floats

RISEN_WEEKS = 3
LEAST_EARLIER, MOST_EARLIER = 3, 5  # weeks that they are held against
LEAST_RISE = 0.006  # of the children's load
ERROR_TIMES = 3.0  # its usual change in a fortnight
ERROR_WEEKS = 26  # over which that is taken
GUESS_ERROR = 0.3  # of what is put in for missing readings, or put down to a suspect
UNSEEN_TIMES = 2.0  # the same for any one child, whose use may treble while it is not seen
# Where children cover only part of a parent, the rest is a live load with seasons of its own.
USUAL_EXCESS, UNMETERED_TIMES = 0.15, 1.0
LASTING_SHARE, CLOSING_WEEKS = 0.5, 2  # of the allowance, under which so many weeks end a rise
DEAD_SHARES = 0.5, 2.5  # of the rise, between which a dead child's earlier use accounts for it


class Level(Struct, array_like=True):
    """A week's mean rates."""

    week: int
    supplied: float
    recorded: float
    load: float  # the children's, with exports counted as positive
    excess: float  # less what suspects explain
    doubt: float  # by how much the guesses at missing readings may be out
    explained: float

    @property
    def is_sure(self) -> bool:
        """Whether so few readings were missing that guessing them cannot fake a rise."""
        return self.doubt <= LEAST_RISE / 2 * self.load


class Usual(NamedTuple):
    """The excess as a share of the load, and by how much of the load a week may exceed it."""

    share: float
    allowed: float

    def rise_in(self, level: Level) -> float:
        return level.excess - self.share * level.load

    def allowance(self, level: Level) -> float:
        return self.allowed * level.load + level.doubt + GUESS_ERROR * level.explained


class Rise(Struct, array_like=True):
    usual: Usual
    since: int  # a week
    last: int
    weeks: int
    total: float  # of the weeks' rises
    dead_child: str | None = None
    n_low: int = 0
    is_told: bool = False

    def follow(self, level: Level, *, has_named: bool) -> None:
        risen = self.usual.rise_in(level)
        if has_named and risen <= self.usual.allowance(level):  # that child explains it
            self.n_low = CLOSING_WEEKS
            return
        least = LASTING_SHARE * self.usual.allowed * level.load + GUESS_ERROR * level.explained
        if risen < least:
            self.n_low += risen + level.doubt < least  # or gaps may be the cause
            return
        self.n_low = 0
        self.last = level.week
        self.weeks += 1
        self.total += risen


def levels_of(
    weeks: Sequence[Week], first: int, explained: Floats, foreign: Floats, n_unheard: int
) -> list[Level]:
    """The level of each week that has readings. `foreign` is what misplaced children recorded.

    A child that sent nothing in a week is taken to have drawn what it did in the others. One that
    sent nothing in any, like the `n_unheard` that never have, may draw as the average child does.
    """
    missing = np.array([week.missing for week in weeks])
    means = np.array([week.means for week in weeks])
    is_sent = (missing < 1) & ~np.array([[week.is_void] for week in weeks])
    usual = (means * is_sent).sum(axis=0) / is_sent.sum(axis=0).clip(1)
    absent = ((missing == 1) @ usual).tolist()
    is_seen = is_sent.any(axis=0)
    average = np.abs(usual).sum() / max(is_seen.sum(), 1)
    sizes = np.where(is_seen, np.abs(usual), average)
    guesses = (np.maximum(week.guessed, week.gaps * sizes) for week in weeks)
    doubts = [_doubt(np.append(guessed, [average] * n_unheard)) for guessed in guesses]
    return [
        Level(
            first + k,
            week.supplied,
            week.supplied - week.excess + absent[k],
            week.load + abs(absent[k]) + float(explained[k] - foreign[k]),
            week.excess - absent[k] - float(explained[k] - foreign[k]),
            doubts[k],
            float(explained[k]),
        )
        for k, week in enumerate(weeks)
        if not week.is_void and week.load > foreign[k]
    ]


def _doubt(guessed: Floats) -> float:
    """The children's guesses may all be a little out, or one of them far out."""
    return float(max(GUESS_ERROR * guessed.sum(), UNSEEN_TIMES * guessed.max()))


def usual_of(earlier: Sequence[Level]) -> Usual:
    """The usual excess in these weeks. It goes by medians, as a gappy week can be far out."""
    shares = [level.excess / level.load for level in earlier[-ERROR_WEEKS:]]
    lately = shares[-MOST_EARLIER:]
    error = median(abs(later - one) for one, later in zip(shares, shares[2:], strict=False))
    unmetered = UNMETERED_TIMES * max(max(lately) - USUAL_EXCESS, 0)
    return Usual(median(lately), max(LEAST_RISE, ERROR_TIMES * error, unmetered))


def new_rise(levels: Sequence[Level]) -> Rise | None:
    """The rise that the latest weeks show, if any. Gappy weeks count only if the last is one."""
    if levels[-1].is_sure:
        levels = [level for level in levels if level.is_sure]
    earlier, latest = levels[:-RISEN_WEEKS], levels[-RISEN_WEEKS:]
    if len(earlier) < LEAST_EARLIER:
        return None
    usual = usual_of(earlier)
    if any(usual.rise_in(level) <= usual.allowance(level) for level in latest):
        return None
    total = sum(map(usual.rise_in, latest))
    return Rise(usual, latest[0].week, latest[-1].week, len(latest), total)


def dead_child(weeks: Sequence[Week], rise: Rise) -> int | None:
    """The place of a child that has stood still since the rise, and had used about that much."""
    earlier = np.median([week.drawn for week in weeks[:-RISEN_WEEKS]], axis=0)
    shares = (earlier - weeks[-1].drawn) * rise.weeks / rise.total
    is_dead = weeks[-1].is_flat & weeks[-2].is_flat & (shares <= DEAD_SHARES[1])
    child = int((shares * is_dead).argmax())
    return child if is_dead[child] and shares[child] >= DEAD_SHARES[0] else None
