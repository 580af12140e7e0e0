"""Recognises tables in which a row holds many readings, or the parts of one.

A row may be a meter with a column for each date, or a time with a column for each meter. The header
shows which. The result is one of the kinds of `Spread` in `layout`. Rows that are days are left to
`days`.
"""

from tegstream.common.errors import DataError
from tegstream.formats.cells.kinds import BLANK, DATE, NUMBER, counts_up, kind_of
from tegstream.formats.cells.stamps import parse_stamp
from tegstream.formats.cells.vocabulary import FLAG, ID, STEP, TIME
from tegstream.formats.columns.meters import checked_id
from tegstream.formats.detect.naming import Columns, listed
from tegstream.formats.layout import DateColumns, Summed, Timing, Undecided


def dated_names(columns: Columns) -> list[int]:
    """The columns of numbers that are named by a date, if there are several."""
    found = [
        k
        for k, name in enumerate(columns.names)
        if columns.kinds[k] in (NUMBER, BLANK) and kind_of(name) == DATE
    ]
    return found if len(found) > 1 else []


def date_columns(
    names: list[str], values: list[int], timing: Timing
) -> tuple[list[int], DateColumns]:
    """Describe a table with a row for each meter and a column for each date.

    The columns are put in the order of time.
    """
    try:
        stamps = {k: parse_stamp(names[k], timing.order, timing.time_format) for k in values}
    except ValueError as error:
        raise DataError(f"in the header, {error}") from None
    if len(set(stamps.values())) == len(stamps):  # an hour that comes twice must keep its order
        values = sorted(values, key=lambda k: stamps[k].wall)
    return values, DateColumns([stamps[k].wall for k in values], [stamps[k].offset for k in values])


def meter_columns(columns: Columns, free: list[int]) -> list[int]:
    """The columns of a wide table that are meters, though they may be empty so far."""
    found = [k for k in free if _may_be_meter(columns, k)]
    if not found:
        raise Undecided(f"--wide found no column of numbers among {listed(columns.names)}")
    return found


def check_meter_names(names: list[str]) -> None:
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise DataError(f"two columns are named {twice!r}, and --wide needs a name for each meter")
    try:
        for name in names:
            checked_id(name)
    except ValueError as error:
        raise DataError(f"--wide cannot use a column, because {error}") from None


def summed(columns: Columns, values: list[int], remembered: bool | None) -> Summed:
    """Describe value columns that are added up.

    If nearly every row fills only one of them they are tariffs, and an empty one does not make the
    sum missing.
    """
    if len(values) == 1:
        return Summed(tariffs=False)
    rows = zip(*(columns.cells[k] for k in values), strict=True)
    filled = [count for row in rows if (count := sum(kind_of(cell) != BLANK for cell in row))]
    if remembered is not None:
        return Summed(tariffs=remembered)
    return Summed(tariffs=filled.count(1) > 0.75 * len(filled))


def _may_be_meter(columns: Columns, column: int) -> bool:
    name, kind = columns.names[column], columns.kinds[column]
    unnamed = name == str(column + 1) or name.startswith(("Unnamed: ", "__index"))
    if unnamed and (kind == BLANK or counts_up(columns.cells[column])):
        return False
    return kind in (NUMBER, BLANK) and name.lower() not in ID | STEP | FLAG | TIME
