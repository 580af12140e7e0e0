"""The paper's graphs, kept as tables of counts, so that the global graph is simply their sum.

With L levels, a graph is a table of L columns. Each reading is counted in its level's column:

- Its row, from 0 to L - 1, is the level of the reading before it. These rows are the edges.
- A reading that has none before it, being an epoch's first or after a gap, goes in row L instead.
  So a column's sum down to row L is that level's node count.
- A method that uses time counts it twice more: in one of 24 rows by hour, and of 7 by weekday.

The functions at the end give each slot a local time. A feed without dates gets a made-up one, which
is called notional.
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
    """A stack of k graphs, with views of their nodes and edges. Each view's shape is given."""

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
        """Return how many readings, and how many edges, each graph has."""
        edges = np.add.reduce(self.cells, axis=1)
        return edges + np.add.reduce(self.counts[:, self.n_levels], axis=1), edges

    def total(self) -> "Graphs":
        """Sum the graphs into the paper's global graph, and return that as a stack of one."""
        return Graphs(self.counts.sum(axis=0, keepdims=True, dtype=np.int64))


def graph_shape(n_bins: int, uses_time: bool) -> tuple[int, int]:
    """Return the numbers of rows and of columns in one graph's table."""
    n_levels = n_bins + 2
    return n_levels + 1 + (HOURS + DAYS) * uses_time, n_levels


def is_complete(readings: Whole, edges: Whole, size: Whole | int, min_coverage: float) -> Array:
    """Return whether epochs have enough readings to be scored, and at least one edge."""
    return (readings / size >= min_coverage) & (edges > 0)  # type: ignore[return-value]


def count_graphs(levels: Ints, n_levels: int, week_hours: Ints | None = None) -> Graphs:
    """Count a graph for each row of `levels`, which holds each slot's level, or -1 for a gap.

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
    """Divide each row by its sum. A row of zeros stays zero."""
    result: Floats = counts / np.maximum(counts.sum(axis=-1, keepdims=True), ABOVE_ZERO)
    return result


def hours_of_week(local_times: Ints) -> Ints:
    """Return each local time's hour of the week, from 0 on Monday at 00:00 up to 167."""
    hours = np.empty(local_times.shape, np.int64)
    find_week_hours(np.ascontiguousarray(local_times, np.int64).ravel().data, hours.ravel().data)
    return hours


def hourly_means(hours: Ints, values: Floats) -> Array:
    """Return the mean value in each hour of the day, or NaN. `hours` count from any midnight."""
    sums = np.zeros((2, HOURS))
    sum_by_hour(hours.data, values.data, sums.data)
    with np.errstate(all="ignore"):
        means: Array = (sums[0] / sums[1]).astype("<f4")
    return means


def notional_day(size: int) -> int:
    """Return how many readings are taken to make a day, in a feed without dates.

    An epoch is taken for a week if its size divides by seven, and otherwise for a day.
    """
    return size if size % DAYS else size // DAYS


def local_shift(offsets: Whole) -> Whole:
    """Convert offsets from UTC, kept as quarter hours plus 128, into microseconds east of UTC."""
    return (offsets - 128) * (QUARTER * SECOND)


def notional_time(slot: Whole, size: int) -> Whole:
    """Make up a local time for a slot without a date, as if slot 0 were a Monday at midnight."""
    per_day = notional_day(size)
    days = slot // per_day
    local: Whole = (4 + days) * DAY + (slot - days * per_day) * DAY // per_day
    return local


def readings_per_day(interval: int, size: int) -> int:
    """Return how many readings make a day. `interval` is 0 for a feed without dates."""
    return max(DAY // interval, 1) if interval else notional_day(size)


def epoch_span(interval: int, size: int) -> int:
    """Return an epoch's length in microseconds, which is in notional time if `interval` is 0."""
    return interval * size or notional_time(size, size) - notional_time(0, size)
