# cython: boundscheck=False, cdivision=True
"""An epoch's habits: the plain shares of its readings that causes quote.

Habits play no part in the score. An epoch's are kept as one flat row of numbers, so that a meter's
usual habits are simply a running mean of such rows. `habits` makes the rows, and `Habits.of` names
their parts.
"""

from typing import NamedTuple

import numpy as np

from tegstream.common.arrays import Cells, Floats, Ints
from tegstream.core.adaptive.scale import band_starts, band_width, linear
from tegstream.core.graph import DAYS, HOURS, Graphs, shares


class Habits(NamedTuple):
    """The parts of k rows of habits.

    Each is a share of the epoch's readings, except `use_by_day`, which is each weekday's share of
    the use.
    """

    repeats: Floats  # at their level of a day before
    use_by_day: Floats
    tops: Floats  # at their day's highest level
    nodes: Floats
    by_hour: Floats  # (k, 24, bands)

    @classmethod
    def of(cls, rows: Floats, n_levels: int) -> "Habits":
        first_level = 2 + DAYS
        return cls(
            repeats=rows[:, 0],
            use_by_day=rows[:, 1 : 1 + DAYS],
            tops=rows[:, 1 + DAYS],
            nodes=shares(rows[:, first_level : first_level + n_levels]),
            by_hour=rows[:, first_level + n_levels :].reshape(len(rows), HOURS, -1),
        )


def n_habits(n_levels: int) -> int:
    """Return the length of one row of habits."""
    return 2 + DAYS + n_levels + HOURS * len(band_starts(n_levels))


def habits(graphs: Graphs, nodes: Ints, heights: Floats, repeats: Floats) -> Floats:
    """Return a row of habits for each of the graphs."""
    n_levels = graphs.n_levels
    rows = np.zeros((len(graphs), n_habits(n_levels)))
    first_hour = 2 + DAYS + n_levels
    rows[:, 0] = repeats
    _add_days(graphs.days.data, linear(heights).data, rows[:, 1 : 2 + DAYS].data)
    rows[:, 2 + DAYS : first_hour] = nodes
    _add_in_bands(graphs.hours.data, 1, band_width(n_levels), rows[:, first_hour:].data)
    rows[:, 1 + DAYS :] /= nodes.sum(axis=-1, keepdims=True)
    return rows


def banded_steps(graphs: Graphs) -> Floats:
    """Return each graph's edge counts as a flat row, with neighbouring levels merged into bands."""
    width = band_width(graphs.n_levels)
    steps = np.zeros((len(graphs), len(band_starts(graphs.n_levels)) ** 2))
    _add_in_bands(graphs.edges.data, width, width, steps.data)
    return steps


def _add_days(days: Cells, values: Cells, found: Cells) -> None:
    """Write into `found` each weekday's share of the use, and after those one count.

    That count is of the readings that are at their day's highest level.
    """
    for row in range(len(days)):
        total = 0.0
        for day in range(DAYS):
            used = 0.0
            at_top = 0
            for level in range(days.shape[2]):
                count = days[row, day, level]
                used += count * abs(values[row, level])
                at_top = count if count else at_top
            found[row, day] = used
            found[row, DAYS] += at_top
            total += used
        for day in range(DAYS if total else 0):
            found[row, day] /= total


def _add_in_bands(counts: Cells, height: int, width: int, found: Cells) -> None:
    """Sum each of a stack of tables in blocks of that height and width, into a flat row."""
    n_levels = counts.shape[2]
    n_bands = (n_levels + width - 1) // width
    for row in range(len(counts)):
        for line in range(counts.shape[1]):
            first = line // height * n_bands
            for band in range(n_bands):
                total = 0
                for level in range(band * width, min((band + 1) * width, n_levels)):
                    total += counts[row, line, level]
                found[row, first + band] += total
