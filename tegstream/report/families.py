"""Draws a parent in trouble: its supply against its children's sum, and who explains the gap.

The checks give the numbers, as a `TroubledFamily`.
"""

from datetime import timedelta
from itertools import chain, islice
from typing import TYPE_CHECKING

import numpy as np

from tegstream.cases.feed import ChildSteps, Feed, TroubledFamily
from tegstream.cases.registry import CHECKS
from tegstream.report.style import BLUE, INK, PURPLE, figure
from tegstream.report.words import shortened

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Family = TroubledFamily


def families_in_trouble(feed: Feed, most: int) -> list[Family]:
    """The first few that the checks want drawn, of a feed that has been replayed whole."""
    found = chain.from_iterable(check.troubled_families(feed) for check in CHECKS.values())
    return list(islice(found, most))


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
