"""What a format hands over, and the two protocols by which it does so.

A `LineFormat` is read line by line, so it can be followed as it grows. A `Table` is read whole.
Both give first a `Sample`, from which the layout is detected, and then `Rows`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Protocol, Self, TypeAlias

import numpy as np
import pyarrow as pa

from tegstream.common.arrays import Ints
from tegstream.common.errors import DataError
from tegstream.formats.io.lines import Lines
from tegstream.formats.layout import Layout, Saved
from tegstream.formats.options import ReadOptions

MAX_COLUMNS = 2000

# An Arrow array: of text, numbers or times, or a struct of `text` and `number` for cells of both.
Column: TypeAlias = Any


class Exact(str):
    """The text of a cell that is known to be a number, so that its point is a decimal point."""

    __slots__ = ()


@dataclass
class Sample:
    """The first rows, as clean text, and what the format itself knows about their columns."""

    names: list[str]
    rows: list[list[str]]
    named: bool = True  # if not, `names` are the columns' numbers
    keyed: bool = False  # each row names its cells, so a later one may bring more
    semicolons: bool = False  # which go with decimal commas
    time: int | None = None
    value: int | None = None
    meter: int | None = None
    channel: int | None = None
    series: list[int] = field(default_factory=list)  # columns that tell series apart
    timestamps: dict[int, bool] = field(default_factory=dict)  # typed ones: whether each is zoned

    def __post_init__(self) -> None:
        check_width(len(self.names))


class Rows(NamedTuple):
    numbers: Ints  # each row's line
    columns: dict[int, Column]  # those that the layout uses
    problems: dict[int, str]  # by line: why it gave no row
    unfinished: Lines | None = None  # the lines of a row that needs more of them

    @classmethod
    def of(
        cls,
        found: Sequence[tuple[int, list[str] | str]],
        used: list[int],
        rest: Lines | None = None,
    ) -> "Rows":
        """From each line's number, with its cells in the `used` columns or with its problem."""
        problems = {number: cells for number, cells in found if isinstance(cells, str)}
        numbers = [number for number, cells in found if not isinstance(cells, str)]
        rows = [cells for _, cells in found if not isinstance(cells, str)]
        columns = {column: as_strings([row[k] for row in rows]) for k, column in enumerate(used)}
        return cls(np.array(numbers, np.int64), columns, problems, rest)


class LineFormat(Saved, tag_field="format"):
    """Its fields are all that it needs to read a next line, and are saved with a feed's state."""

    shows_torn_lines: ClassVar[bool] = False  # whether half a line is never taken for a row
    sends_corrections: ClassVar[bool] = False  # whether a later row of one time is the better

    @classmethod
    def recognise(cls, texts: list[str], options: ReadOptions) -> tuple[Self, Sample] | None:
        """The format and a sample of its rows, if a feed that begins with `texts` is in it."""
        raise NotImplementedError

    def split(self, lines: Lines, layout: Layout, *, final: bool) -> Rows:
        """With `final`, no more lines will come."""
        raise NotImplementedError

    def describe(self) -> list[str]:
        raise NotImplementedError

    def head_length(self) -> int:
        """How many lines stand above the first row."""
        return 0

    def heads(self, texts: list[str]) -> bool:
        """Whether another file begins just as this one did, and so has its layout."""
        return False

    def repeats_head(self, text: str) -> bool:
        """Whether a line that is no row merely repeats one above the first row."""
        return False

    def reorders(self, text: str, layout: Layout) -> bool:
        """Whether a line that is no row announces the same columns in another order."""
        return False


class Table(Protocol):
    def sample(self, n_rows: int) -> tuple[Sample, bool]:
        """About that many of the first rows, and whether they are all."""

    def rows(self, layout: Layout) -> Iterator[Rows]: ...

    def describe(self) -> list[str]: ...


def check_width(width: int) -> None:
    if width > MAX_COLUMNS:
        raise DataError(f"it has {width:,} columns, and the limit is {MAX_COLUMNS:,}")


def as_strings(cells: Sequence[str]) -> Column:
    """An Arrow array, built from buffers because `pyarrow.array` would import pandas."""
    encoded = [cell.encode() for cell in cells]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    buffers = pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))
    return pa.StringArray.from_buffers(len(cells), *buffers)


def as_column(array: np.ndarray[Any, Any], kind: Any = None) -> Column:
    """An Arrow array that shares a numpy array's memory."""
    kind = kind or pa.from_numpy_dtype(array.dtype)
    return pa.Array.from_buffers(
        kind, len(array), [None, pa.py_buffer(np.ascontiguousarray(array))]
    )
