"""A `GraphCounter`'s counts at one moment, and the arrays that a method takes them as."""

from collections.abc import Sequence

import numpy as np
from msgspec import Struct

from tegstream.common.arrays import Ints
from tegstream.methods.graph import Graphs
from tegstream.methods.levels import MISSING
from tegstream.methods.loops import add_counted

NO_LEVEL = 255  # there are at most 202 levels
_LEVEL_OF_BYTE = np.append(np.arange(NO_LEVEL), MISSING)


class Counts(Struct, frozen=True, gc=False):
    """One graph. A fleet holds one for each meter, so a count takes a byte, which few outgrow.

    Attributes:
        cells: A flat table with a column for each level. It has a row for the edges from each
            level, then one for the nodes, and for some methods one for each hour and weekday.
        overflow: What to add to a cell's byte.
        levels: Each slot's level, or NO_LEVEL; empty unless the method uses time.
        week_hours: Each slot's local hour from Monday 00:00, likewise.
    """

    n_levels: int
    n_nodes: int
    n_edges: int
    cells: bytes
    overflow: dict[int, int]
    levels: bytes
    week_hours: bytes


def as_graphs(stack: Sequence[Counts]) -> Graphs:
    n_levels = stack[0].n_levels
    n_rows = len(stack[0].cells) // n_levels
    tables = np.zeros((len(stack), n_rows, n_levels), np.int64)
    for place, counts in enumerate(stack):
        for cell, excess in counts.overflow.items():
            tables[place, cell // n_levels, cell % n_levels] = excess
    add_counted(b"".join([counts.cells for counts in stack]), tables.data)
    return Graphs(tables)


def slot_levels(stack: Sequence[Counts]) -> Ints:
    """(k, size): each slot's level, or MISSING."""
    levels: Ints = _LEVEL_OF_BYTE.take(_as_rows([counts.levels for counts in stack]))
    return levels


def slot_hours(stack: Sequence[Counts]) -> Ints:
    return _as_rows([counts.week_hours for counts in stack]).astype(np.int64)


def _as_rows(rows: Sequence[bytes]) -> Ints:
    return np.frombuffer(b"".join(rows), np.uint8).reshape(len(rows), len(rows[0]))
