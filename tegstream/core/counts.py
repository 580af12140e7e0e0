"""A snapshot of a `GraphCounter`, and its conversion to the arrays that a method scores.

A counter keeps its graph in bytes, to be small. When an epoch ends, those are copied into a
`Counts`. `as_graphs` unpacks many of these at once into `Graphs`, on which numpy can work.
"""

from collections.abc import Sequence

import numpy as np
from msgspec import Struct

from tegstream.common.arrays import Ints
from tegstream.core.graph import Graphs, graph_shape
from tegstream.core.levels import MISSING
from tegstream.core.loops import add_counted, add_overflow

NO_LEVEL = 255  # there are at most 202 levels
_LEVEL_OF_BYTE = np.append(np.arange(NO_LEVEL), MISSING)


class Counts(Struct, frozen=True, gc=False):
    """One graph's counts. A fleet has one for each meter, so a count is a byte, which few outgrow.

    Attributes:
        cells: A flat table with a column for each level. It has a row for the edges from each
            level, and then one for the nodes.
        overflow: What to add to a cell's byte.
        slots: Each slot's level, or NO_LEVEL. It is empty in a copy that will not be judged.
    """

    n_levels: int
    n_nodes: int
    n_edges: int
    cells: bytes
    overflow: dict[int, int]
    slots: bytes


def as_graphs(stack: Sequence[Counts], uses_time: bool = False) -> Graphs:
    """Unpack counts into a stack of graphs.

    With `uses_time`, the graphs also have rows by hour and weekday, which `add_times` must fill.
    """
    n_rows, n_levels = graph_shape(stack[0].n_levels - 2, uses_time)
    tables = np.zeros((len(stack), n_rows, n_levels), np.int64)
    for place, counts in enumerate(stack):
        if counts.overflow:
            add_overflow(counts.overflow, tables[place].ravel().data)
    add_counted(b"".join([counts.cells for counts in stack]), tables.data)
    return Graphs(tables)


def slot_levels(stack: Sequence[Counts]) -> Ints:
    """Return a row for each of the counts, with each slot's level, or MISSING."""
    slots = np.frombuffer(b"".join([counts.slots for counts in stack]), np.uint8)
    levels: Ints = _LEVEL_OF_BYTE.take(slots).reshape(len(stack), -1)
    return levels
