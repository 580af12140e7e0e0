"""Epoch graphs as flat arrays of counts, so that summing graphs is `+`.

With L levels, a graph is a table of L columns, and each reading counts in its level's column:

- rows 0..L-1, by the level of the reading before: the edges;
- row L, if no edge leads to it (the epoch's first reading, or the one after a gap);
- for methods that look at time, also in one of 24 rows by hour and one of 7 by weekday.
"""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from tegstream.common.arrays import Array, Floats, Ints
from tegstream.common.times import DAY, SECOND
from tegstream.core.levels import ABOVE_ZERO
from tegstream.core.loops import count_steps, count_times, find_week_hours, sum_by_hour

HOURS = 24
DAYS = 7
QUARTER = 900  # seconds; a slot keeps its offset from UTC in one byte, as these plus 128

Whole = TypeVar("Whole", int, Ints)


@dataclass(frozen=True, slots=True)
class Graphs:
    """A stack of k graphs."""

    counts: Ints  # (k, rows, L)

    def __len__(self) -> int:
        return len(self.counts)

    def __getitem__(self, index: Array | slice) -> "Graphs":
        return Graphs(self.counts[index])

    @property
    def n_levels(self) -> int:
        return int(self.counts.shape[2])

    @property
    def edges(self) -> Ints:
        """(k, L, L): steps from the row's level to the column's."""
        return self.counts[:, : self.n_levels]

    @property
    def cells(self) -> Ints:
        """(k, L²): the edges, flattened."""
        return self.edges.reshape(len(self), self.n_levels**2)

    @property
    def nodes(self) -> Ints:
        """(k, L): readings at each level."""
        nodes: Ints = self.counts[:, : self.n_levels + 1].sum(axis=1, dtype=np.int64)
        return nodes

    @property
    def hours(self) -> Ints:
        """(k, 24, L): readings at each level, by local hour of the day."""
        return self.counts[:, self.n_levels + 1 : self.n_levels + 1 + HOURS]

    @property
    def days(self) -> Ints:
        """(k, 7, L): readings at each level, by local weekday from Monday."""
        return self.counts[:, self.n_levels + 1 + HOURS :]

    def sizes(self) -> tuple[Ints, Ints]:
        """How many readings, and how many edges, each graph has."""
        edges = np.add.reduce(self.cells, axis=1)
        return edges + np.add.reduce(self.counts[:, self.n_levels], axis=1), edges

    def total(self) -> "Graphs":
        """The global graph, as a stack of one."""
        return Graphs(self.counts.sum(axis=0, keepdims=True, dtype=np.int64))


def graph_shape(n_bins: int, uses_time: bool) -> tuple[int, int]:
    n_levels = n_bins + 2
    return n_levels + 1 + (HOURS + DAYS) * uses_time, n_levels


def is_complete(readings: Whole, edges: Whole, size: Whole | int, min_coverage: float) -> Array:
    """Whether epochs can be scored. One with no edge has no graph to compare."""
    return (readings / size >= min_coverage) & (edges > 0)  # type: ignore[return-value]


def count_graphs(levels: Ints, n_levels: int, week_hours: Ints | None = None) -> Graphs:
    """A graph for each row of `levels`: an epoch's level in each slot, or -1 if it is missing.

    >>> count_graphs(np.array([[0, 1, 1, -1, 0]]), n_levels=2).edges
    array([[[0, 1],
            [0, 1]]])
    """
    n_epochs, size = levels.shape
    n_rows, _ = graph_shape(n_levels - 2, week_hours is not None)
    graphs = Graphs(np.zeros((n_epochs, n_rows, n_levels), np.int64))
    if levels.size:
        count_steps(_flat(levels), size, n_levels, n_rows, graphs.counts.ravel().data)
        if week_hours is not None:
            add_times(graphs, levels, week_hours)
    return graphs


def add_times(graphs: Graphs, levels: Ints, week_hours: Ints) -> None:
    """Fill the rows by hour and by weekday. `week_hours` has the shape of `levels`."""
    _, n_rows, n_levels = graphs.counts.shape
    hours = _flat(week_hours.reshape(levels.shape))
    count_times(_flat(levels), hours, levels.shape[1], n_levels, n_rows, graphs.counts.ravel().data)


def _flat(array: Ints) -> memoryview:
    return np.ascontiguousarray(array, np.int64).ravel().data


def shares(counts: Array) -> Floats:
    """Each row as shares of its sum; an empty row stays zero."""
    result: Floats = counts / np.maximum(counts.sum(axis=-1, keepdims=True), ABOVE_ZERO)
    return result


def hours_of_week(local_times: Ints) -> Ints:
    """From Monday 00:00."""
    hours = np.empty(local_times.shape, np.int64)
    find_week_hours(np.ascontiguousarray(local_times, np.int64).ravel().data, hours.ravel().data)
    return hours


def hourly_means(hours: Ints, values: Floats) -> Array:
    """The mean value in each hour of the day, or NaN. `hours` count from some midnight."""
    sums = np.zeros((2, HOURS))
    sum_by_hour(hours.data, values.data, sums.data)
    with np.errstate(all="ignore"):
        means: Array = (sums[0] / sums[1]).astype("<f4")
    return means


def notional_day(size: int) -> int:
    """Readings a day without dates: an epoch is a week if it divides by seven, or else a day."""
    return size if size % DAYS else size // DAYS


def local_shift(offsets: Whole) -> Whole:
    """Turn slots' offsets, as they are kept, into microseconds east of UTC."""
    return (offsets - 128) * (QUARTER * SECOND)


def notional_time(slot: Whole, size: int) -> Whole:
    """Local time for a feed without dates, taken to start on a Monday at midnight."""
    per_day = notional_day(size)
    days = slot // per_day
    local: Whole = (4 + days) * DAY + (slot - days * per_day) * DAY // per_day
    return local


def readings_per_day(interval: int, size: int) -> int:
    """`interval` is 0 without dates."""
    return max(DAY // interval, 1) if interval else notional_day(size)


def epoch_span(interval: int, size: int) -> int:
    """How long an epoch lasts; without dates, in notional time."""
    return interval * size or notional_time(size, size) - notional_time(0, size)
