"""Epoch graphs as flat arrays of counts, so that summing graphs is `+`.

With L levels, a graph is a table of L columns, and each reading counts in its level's column:

- rows 0..L-1, by the level of the reading before: the edges;
- row L, if no edge leads to it (the epoch's first reading, or the one after a gap);
- for methods that look at time, also in one of 24 rows by hour and one of 7 by weekday.
"""

from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from tegstream.common.arrays import Array, Ints
from tegstream.common.times import DAY, HOUR, SECOND

HOURS = 24
DAYS = 7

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
        edges = self.cells.sum(axis=1, dtype=np.int64)
        return edges + self.counts[:, self.n_levels].sum(axis=1, dtype=np.int64), edges

    def total(self) -> "Graphs":
        """The global graph, as a stack of one."""
        return Graphs(self.counts.sum(axis=0, keepdims=True, dtype=np.int64))


def graph_shape(n_bins: int, uses_time: bool) -> tuple[int, int]:
    n_levels = n_bins + 2
    return n_levels + 1 + (HOURS + DAYS) * uses_time, n_levels


def is_complete(readings: Whole, edges: Whole, size: Whole | int, min_coverage: float) -> Array:
    """Whether epochs can be scored. One with no edge has no graph to compare."""
    return (readings / size >= min_coverage) & (edges > 0)  # type: ignore[return-value]


def time_rows(local_time: Whole, n_levels: int) -> tuple[Whole, Whole]:
    """The rows that count a reading by its hour and by its weekday."""
    hours = local_time // HOUR
    weekdays = (hours // HOURS + 3) % DAYS  # 1970 began on a Thursday
    return n_levels + 1 + hours % HOURS, n_levels + 1 + HOURS + weekdays


def local_time(slot: Whole, origin: Whole | int, interval: Whole | int, offset: Whole) -> Whole:
    local: Whole = origin + slot * interval + offset * SECOND
    return local


def notional_day(size: Any) -> Any:
    """Readings a day without dates: an epoch is a week if it divides by seven, or else a day."""
    return size // (1 + 6 * (size % DAYS == 0))


def notional_time(slot: Whole, size: Whole | int) -> Whole:
    """Local time for a feed without dates, taken to start on a Monday at midnight."""
    per_day = notional_day(size)
    local: Whole = (4 + slot // per_day % DAYS) * DAY + slot % per_day * DAY // per_day
    return local


def count_cells(levels: Ints, sources: Ints, n_levels: int, local_times: Ints | None) -> list[Ints]:
    """Where in a flattened graph each reading counts. `sources` is L where no edge leads in."""
    rows = [sources] if local_times is None else [sources, *time_rows(local_times, n_levels)]
    return [row * n_levels + levels for row in rows]


def stack(cells: list[Ints], graph_of: Ints, n_graphs: int, shape: tuple[int, int]) -> Graphs:
    """Count each reading's cells into the graph that `graph_of` names."""
    width = shape[0] * shape[1]
    first = graph_of * width
    places = first + cells[0] if len(cells) == 1 else np.concatenate([first + c for c in cells])
    return Graphs(np.bincount(places, minlength=n_graphs * width).reshape(n_graphs, *shape))
