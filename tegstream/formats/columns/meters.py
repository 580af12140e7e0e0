"""Gives each meter of a feed a number, in order of appearance, and checks its id.

Ids are text, so "007" and "7" differ. `MeterNames` adds to `Names` a search for a whole Arrow
column at once.
"""

from typing import Any

import numpy as np
import pyarrow.compute as pc

from tegstream.common.arrays import Ints
from tegstream.formats.columns.convert import as_numpy
from tegstream.formats.rows import as_strings
from tegstream.series.names import Names

MAX_ID_LENGTH = 200


class MeterNames(Names):
    def __init__(self) -> None:
        super().__init__()
        self._strings = as_strings([])  # `names` for Arrow, brought up to date when needed

    def look_up(self, column: Any) -> Ints | None:
        """Return the number of each cell's meter.

        Return None if some meter is new, or if the column is too short to repay a search in bulk.
        """
        if len(column) < max(1000, len(self.names) // 10) or None in self.numbers:
            return None
        if len(self._strings) < len(self.names):
            self._strings = as_strings([str(name) for name in self.names])
        found = pc.index_in(column, value_set=self._strings)
        return None if found.null_count else as_numpy(found, np.int32)


def checked_id(cell: str, noun: str = "meter id") -> str:
    if not cell:
        raise ValueError(f"its {noun} is empty")
    if len(cell) > MAX_ID_LENGTH:
        raise ValueError(f"its {noun} is longer than {MAX_ID_LENGTH} characters")
    return cell
