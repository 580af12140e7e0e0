"""The numbers behind a report's charts of a family that is out of balance.

One chart has the weekly sums of the parent and of its children. Another has a suspected child's
steps against those of the excess, which lie on a slope if the child records too little.
"""

from collections.abc import Iterator

import numpy as np

from tegstream.cases.checks.balance.family import FAMILY
from tegstream.cases.checks.balance.members import Members
from tegstream.cases.checks.balance.suspects import Suspect
from tegstream.cases.feed import ChildSteps, Feed, TroubledFamily
from tegstream.common.times import HOUR, WEEK, from_micros

MOST_DRAWN = 2  # of a parent's named children


def troubled_families(feed: Feed) -> Iterator[TroubledFamily]:
    """The families that have an open `balance` case."""
    hours = WEEK / HOUR if feed.terms.is_summable else 1
    for name in feed.terms.parents.children_of:
        members = Members(name, feed)
        if not members.are_there:
            continue
        state = FAMILY.of(members.parent[0])
        named = [one for one in state.suspects if one.kind == "balance"]
        if state.levels and (named or state.rise):
            times = [from_micros(members.time_of(level.week), None) for level in state.levels]
            supplied = hours * np.array([level.supplied for level in state.levels])
            recorded = hours * np.array([level.recorded for level in state.levels])
            steps = [_steps(members, suspect) for suspect in named[:MOST_DRAWN]]
            yield TroubledFamily(name, times, supplied, recorded, steps)


def _steps(members: Members, suspect: Suspect) -> ChildSteps:
    first = max(suspect.since, suspect.last + 1 - members.window)
    span = first, suspect.last + 1 - first
    rates = {name: members.rates(series, *span) for name, series in members.children.items()}
    excess = members.rates(members.parent, *span) - np.nansum(list(rates.values()), axis=0)
    hours = members.step / HOUR if members.feed.terms.is_summable else 1
    own, excess = hours * np.diff([rates[suspect.child], excess])
    is_known = ~np.isnan(own + excess)
    own, excess = own[is_known], excess[is_known]
    return ChildSteps(suspect.child, own, excess, float(own @ excess / (own @ own or 1)))
