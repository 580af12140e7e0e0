"""Finds the header and the data in the rows of a text file or a sheet.

Exports often begin with a preamble of titles and account details. The later rows show which kind of
cell each column holds, so the data starts where rows take that shape, and the header is the
likeliest row above it.
"""

import re
from collections import Counter
from collections.abc import Iterable
from itertools import groupby
from typing import NamedTuple, TypeVar

from tegstream.common.errors import DataError
from tegstream.formats.cells.kinds import BLANK, DATE, NUMBER, TEXT, TYPED, column_kind, kind_of
from tegstream.formats.cells.stamps import numeric_date_parts
from tegstream.formats.cells.vocabulary import TIME, VALUE, names_any
from tegstream.formats.layout import Layout, NoRows
from tegstream.formats.rows import Sample, check_width

T = TypeVar("T")


class FoundTable(NamedTuple):
    sample: Sample
    first_line: int  # of the data


def find_header(numbered: list[tuple[int, list[str]]]) -> FoundTable:
    """Return the sample under the header, and the line at which its data starts.

    `numbered` has each row that is not blank, as its line's number and its clean cells.
    """
    lines = [line for line, _ in numbered]
    rows = [cells for _, cells in numbered]
    check_width(max(map(len, rows), default=0))
    shape = _data_shape(rows)
    fits = [_fits(cells, shape) for cells in rows]
    heading, start = _heading_and_start(rows, shape, fits)
    body = [cells for cells, fit in zip(rows[start:], fits[start:], strict=True) if fit]
    if not body:
        raise NoRows("no rows of readings were found")
    width = max(_usual(map(_filled_width, body)), len(shape.rstrip(BLANK)))
    if heading is None:
        names = [str(number) for number in range(1, max(width, _usual(map(len, body))) + 1)]
        first, header = start, None
    else:
        first, header = heading + 1, rows[heading]
        names = [" ".join(name.split()) or str(k + 1) for k, name in enumerate(header)]
        if width > len(names):
            raise DataError(
                f"the header on line {lines[heading]} has {len(names)} columns, but the rows have "
                f"{width}. If numbers have decimal commas, quote them or export with semicolons; "
                "otherwise see --sep"
            )
        if first < start and len(names) > 1 and not any(kind_of(c) in TYPED for c in rows[first]):
            first += 1  # a line of units
    if _holds_a_table(rows[:first]):
        raise DataError(
            f"line {lines[first - 1]}: the columns change order or kind here, after rows that "
            "look like readings too. Read the parts as separate files"
        )
    padding = [""] * len(names)
    kept = [(cells + padding)[: len(names)] for cells in rows[first:] if cells != header]
    return FoundTable(Sample(names, kept, named=header is not None), lines[first])


def is_reordered_header(cells: list[str], layout: Layout) -> bool:
    wanted = {column: layout.names[column] for column in layout.needed}
    moved = any(cells[column : column + 1] != [name] for column, name in wanted.items())
    return moved and set(wanted.values()) <= set(cells)


def _heading_and_start(
    rows: list[list[str]], shape: str, fits: list[bool]
) -> tuple[int | None, int]:
    """The header's row, if there is one, and the row at which the data runs steadily."""
    first_fit = fits.index(True) if any(fits) else 0
    start = next((k for k in range(len(rows)) if all(fits[k : k + 3])), first_fit)
    if rows[0] == ["", "0"]:  # how pandas heads a Series that has no name
        return 0, max(start, 1)
    if headings := [k for k in range(start) if _may_head(rows[k], shape)]:
        return max(headings, key=lambda k: (_heading_rank(rows[k], len(shape)), k)), start
    return None, first_fit


def _holds_a_table(preamble: list[list[str]]) -> bool:
    shapes = ("".join(map(kind_of, cells)) for cells in preamble)
    runs = ((shape, len(list(run))) for shape, run in groupby(shapes))
    return any(NUMBER in shape and count >= (5 if DATE in shape else 30) for shape, count in runs)


def _data_shape(rows: list[list[str]]) -> str:
    """Each column's kind, judged from the later rows, which are past any preamble."""
    typed = [cells for cells in rows if any(kind_of(cell) in TYPED for cell in cells)]
    if not typed:
        raise NoRows("no dates or numbers were found. See --sep and --encoding")
    tail = typed[len(typed) // 2 :][-100:]
    width = _usual(map(_filled_width, reversed(tail)))
    return "".join(column_kind(cells[k] for cells in tail if k < len(cells)) for k in range(width))


def _fits(cells: list[str], shape: str) -> bool:
    found = [kind_of(cell) for cell in cells[: len(shape)]]
    wanted = [k for k, kind in enumerate(shape) if kind in TYPED]
    if not wanted or len(found) < min(len(shape), 2) or len(found) <= wanted[0]:
        return False
    if len(shape) > 1 and not any(kind in TYPED for kind in found):
        return False
    return all(
        found[k] == shape[k] or (found[k], shape[k]) == (BLANK, NUMBER)
        for k in wanted
        if k < len(found)
    )


def _may_head(cells: list[str], shape: str) -> bool:
    pairs = [(kind_of(cell), kind) for cell, kind in zip(cells, shape, strict=False)]
    if DATE not in shape and sum(pair in ((DATE, NUMBER), (DATE, BLANK)) for pair in pairs) > 1:
        return True  # a column per date
    # A name such as "Stand 13.03.2024" passes for a weekday and its date.
    dated = (DATE, DATE) in pairs or any(map(numeric_date_parts, cells[: len(shape)]))
    if len(cells) < min(len(shape), 2) or dated:
        return False
    if len(pairs) > 2 and pairs[0] == (BLANK, DATE) and all(cells[1:]):
        return True  # how pandas heads a table whose index has no name
    named = any(found == TEXT and kind in TYPED for found, kind in pairs)
    return named and (DATE in shape or (NUMBER, NUMBER) not in pairs)


def _heading_rank(cells: list[str], width: int) -> tuple[int, bool, int]:
    """Rank a row as a candidate for the header.

    A title has fewer cells than a header, a comment begins with #, and a row of units has fewer
    known words.
    """
    known = sum(names_any(cell, TIME) + names_any(cell, VALUE) for cell in cells[:width])
    words = sum(map(bool, cells[:width])) + min(known, width)
    return min(_filled_width(cells), width), not re.match(r"#.", cells[0]), words


def _filled_width(cells: list[str]) -> int:
    return max((k + 1 for k, cell in enumerate(cells) if cell), default=0)


def _usual(items: Iterable[T]) -> T:
    return Counter(items).most_common(1)[0][0]
