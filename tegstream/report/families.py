"""The figure of a parent in trouble: its supply against its children's sum, and who explains it."""

from datetime import datetime, timedelta
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tegstream.cases.checks.balance.family import FAMILY
from tegstream.cases.checks.balance.members import Members
from tegstream.cases.checks.balance.suspects import Suspect
from tegstream.cases.subjects import Feed
from tegstream.common.arrays import Floats
from tegstream.common.times import HOUR, WEEK, from_micros
from tegstream.report.style import BLUE, INK, PURPLE, figure
from tegstream.report.words import shortened

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_DRAWN = 2  # of a parent's named children


class ChildSteps(NamedTuple):
    name: str
    own: Floats
    excess: Floats
    slope: float


class Family(NamedTuple):
    parent: str
    times: list[datetime]  # the weeks' starts
    supplied: Floats
    recorded: Floats
    children: list[ChildSteps]


def families_in_trouble(feed: Feed, most: int) -> list[Family]:
    """Those with an open `balance` case, of a feed that has been replayed whole."""
    found: list[Family] = []
    for name in feed.parents.children_of:
        members = Members(name, feed)
        if not members.are_there or len(found) >= most:
            continue
        state = FAMILY.of(members.parent[0])
        named = [one for one in state.suspects if one.kind == "balance"]
        if state.levels and (named or state.rise):
            hours = WEEK / HOUR if feed.is_summable else 1
            times = [from_micros(members.time_of(level.week), None) for level in state.levels]
            supplied, recorded = (
                hours * np.array([(v.supplied, v.recorded) for v in state.levels]).T
            )
            steps = [_steps(members, suspect) for suspect in named[:MOST_DRAWN]]
            found.append(Family(name, times, supplied, recorded, steps))
    return found


def draw_supply(family: Family, unit: str, width: float) -> "Figure":
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    with figure(width, 3.8) as drawing:
        sums, excess = drawing.subplots(2, sharex=True, height_ratios=[3, 2])
        times = np.array([*family.times, family.times[-1] + timedelta(weeks=1)], "datetime64[s]")
        supplied, recorded = (np.append(row, row[-1]) for row in (family.supplied, family.recorded))
        sums.step(times, supplied, color=INK, where="post", label="The parent")
        sums.step(times, recorded, color=BLUE, where="post", label="Its children's sum")
        sums.set_ylim(bottom=min(family.recorded.min(), 0))
        sums.set_ylabel(f"{unit or 'Use'} a week")
        sums.legend(loc="lower left", ncols=2)
        excess.fill_between(times, supplied - recorded, step="post", color=PURPLE)
        excess.set_ylabel("Excess")
        locator = AutoDateLocator(maxticks=round(width) + 2)  # type: ignore[no-untyped-call]
        excess.xaxis.set_major_locator(locator)
        excess.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
        return drawing


def draw_steps(child: ChildSteps, width: float) -> "Figure":
    with figure(width, 3.0) as drawing:
        axes = drawing.subplots()
        axes.scatter(child.own, child.excess, 5, PURPLE, alpha=0.4, linewidths=0, rasterized=True)
        axes.axline((0, 0), slope=child.slope, color=INK, label="Fitted")
        axes.axhline(0, color=BLUE, linestyle="--", label="An honest meter")
        axes.set_xlabel(f"Step in the readings of {shortened(child.name, 24)}")
        axes.set_ylabel("Step in the excess")
        axes.legend()
        return drawing


def _steps(members: Members, suspect: Suspect) -> ChildSteps:
    first = max(suspect.since, suspect.last + 1 - members.window)
    span = first, suspect.last + 1 - first
    rates = {name: members.rates(series, *span) for name, series in members.children.items()}
    excess = members.rates(members.parent, *span) - np.nansum(list(rates.values()), axis=0)
    hours = members.step / HOUR if members.feed.is_summable else 1
    own, excess = hours * np.diff([rates[suspect.child], excess])
    is_known = ~np.isnan(own + excess)
    own, excess = own[is_known], excess[is_known]
    return ChildSteps(suspect.child, own, excess, float(own @ excess / (own @ own or 1)))
