"""Chooses the columns that give the time.

Dates are preferred, with a column of clock times if they need one. Next come numbers that are
dates, such as Unix times, and last a label that only counts the rows. `timing` then decides how
they are written.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import pairwise
from statistics import median

from tegstream.common.errors import DataError
from tegstream.common.times import DAY, SECOND
from tegstream.formats.cells.kinds import CLOCK, DATE, NUMBER, TEXT, counts_up, is_unix
from tegstream.formats.cells.stamps import (
    CER,
    EXCEL,
    Stamp,
    date_parts,
    looks_like_date,
    parse_stamp,
    serial_days,
    unix_micros,
)
from tegstream.formats.cells.vocabulary import (
    BOOKKEEPING,
    DAYS,
    END,
    HOUR,
    ID,
    METER,
    START,
    TIME,
    VALUE,
)
from tegstream.formats.detect.naming import Columns, listed
from tegstream.formats.detect.series import quoted

_LIKELY_SERIALS = 36526, 55153  # the years 2000 to 2050
_MONTH_FORMATS = "%Y-%m", "%Y/%m", "%m/%Y", "%m-%Y", "%b %Y", "%B %Y", "%b-%Y", "%b-%y"
_MANY_DATES = 3
_SHORTEST_MONTH = len("1/2024")


def choose_time(
    columns: Columns, free: list[int], time_format: str | None, *, has_values: bool, daily: bool
) -> list[int]:
    """The best of the `free` columns: a date with its clock, a number that is a date, a label.

    With `has_values` the readings are in other columns, and with `daily` a row is a whole day.
    """
    if time_format and (found := _in_format(columns, free, time_format)):
        return found
    if found := _dates(columns, free, daily):
        return found
    if len(columns.kinds) == 1:
        return []
    return _numbered_dates(columns, free) or _label(columns, free, has_values)


def parsed(cells: list[str], parse: Callable[[str], Stamp]) -> list[Stamp | None]:
    """Each cell's stamp, or None where it is none."""
    stamps: dict[str, Stamp | None] = dict.fromkeys(cells)
    for cell in stamps:
        try:
            stamps[cell] = parse(cell)
        except ValueError:
            continue
    return [stamps[cell] for cell in cells]


def fits_format(cells: list[str], time_format: str) -> bool:
    stamps = parsed(cells[:20], lambda cell: parse_stamp(cell, "ymd", time_format))
    return 2 * stamps.count(None) <= len(stamps)


def month_format(columns: Columns) -> str | None:
    """The pattern of a column that names months, as bills do."""
    for cells in columns.cells:
        for pattern in _MONTH_FORMATS:
            if len(cells[0]) >= _SHORTEST_MONTH and fits_format(cells, pattern):
                return pattern
    return None


def has_clock(cell: str, *, or_zone: bool = True) -> bool:
    parts = date_parts(cell)
    if not parts or not parts["hour"]:
        return False
    return bool(int(parts["hour"]) or int(parts["minute"]) or (or_zone and parts["zone"]))


def are_hours(cells: list[str]) -> bool:
    fitting = sum(cell.isdecimal() and len(cell) < 3 and int(cell) <= 25 for cell in cells)
    return fitting >= 0.9 * len(cells)


def are_unix(cells: list[str]) -> bool:
    return 2 * sum(map(is_unix, cells)) > len(cells)


def are_serials(columns: Columns, column: int) -> bool:
    """Whether numbers are a spreadsheet's days. Whole ones may be codes, unless called dates."""
    if not fits_format(columns.cells[column], EXCEL):
        return False
    days = []
    for cell in columns.cells[column]:
        with suppress(ValueError):
            days.append(serial_days(cell))
    if not _LIKELY_SERIALS[0] <= median(days) < _LIKELY_SERIALS[1]:
        return False
    steps = [abs(b - a) for a, b in pairwise(days) if b != a]
    if all(day.is_integer() for day in days):
        return columns.is_named(column, DAYS) and median(steps or [1]) <= 31
    return median(steps or [0]) <= 1


def _in_format(columns: Columns, free: list[int], time_format: str) -> list[int]:
    choices = [[k] for k in free]
    if time_format == CER and len(free) > 2:
        choices = choices[1:]  # the trial's ids, which come first, can pass for codes
    elif time_format not in (CER, EXCEL):
        choices += [[a, b] for a, b in pairwise(free)]
    fitting = [choice for choice in choices if fits_format(columns.joined(choice), time_format)]
    if not fitting:
        return []
    first = _the_start(columns, sorted({choice[0] for choice in fitting}))
    if time_format == EXCEL:
        return _with_clock(columns, free, first)
    return next(choice for choice in fitting if choice[0] == first)


def _dates(columns: Columns, free: list[int], daily: bool) -> list[int]:
    dates = [k for k in free if columns.kinds[k] == DATE]
    dates = [k for k in dates if not columns.is_named(k, BOOKKEEPING)] or dates
    dates = _without_fetch_stamps(columns, dates)
    # Beside times of day, a midnight is a mere date even if it names a zone.
    has_clocks = any(columns.kinds[k] == CLOCK and columns.varies(k) for k in free)
    is_timed = partial(has_clock, or_zone=not has_clocks)
    if full := [k for k in dates if any(map(is_timed, columns.cells[k]))]:
        # Days begin at midnight, and may end at 23:59.
        days = [k for k in dates if columns.is_named(k, START) and _are_distinct(columns.cells[k])]
        return [_the_start(columns, sorted({*full, *days}))]
    if not dates:
        return []
    date = _the_start(columns, dates)
    return [date] if daily else _with_clock(columns, free, date)


def _are_distinct(cells: list[str]) -> bool:
    return len(set(cells)) == len(cells) > 1


def _without_fetch_stamps(columns: Columns, dates: list[int]) -> list[int]:
    """Leave out the columns of dates that never change while another does.

    Unless the rows are of different meters, such a date is when the export was made.
    """
    if any(columns.varies(k) and columns.is_named(k, METER | ID) for k in columns.besides(dates)):
        return dates
    if any(len(set(columns.cells[k])) >= _MANY_DATES for k in dates):
        return [k for k in dates if columns.varies(k)]
    return dates


def _with_clock(columns: Columns, free: list[int], date: int) -> list[int]:
    clocks = [k for k in free if columns.kinds[k] == CLOCK] or [
        k
        for k in free
        if columns.kinds[k] == NUMBER
        and columns.is_named(k, HOUR | TIME)
        and not columns.is_named(k, VALUE)
        and are_hours(columns.cells[k])
    ]
    return [date, _the_start(columns, clocks, beside=date)] if clocks else [date]


def _named_for_time(columns: Columns, free: list[int]) -> list[int]:
    return [k for k in free if columns.is_named(k, TIME | START) and not columns.is_named(k, VALUE)]


def _numbered_dates(columns: Columns, free: list[int]) -> list[int]:
    named = _named_for_time(columns, free)
    unix = [k for k in named if are_unix(columns.cells[k])]
    if unix := unix or [k for k in free if _passes_for_unix(columns, k)]:
        return [_the_start(columns, unix)]
    serials = [k for k in named if are_serials(columns, k)]
    if serials := serials or [k for k in free[:1] if _passes_for_serials(columns, k)]:
        first = _the_start(columns, serials)
        whole_days = all(cell.isdecimal() for cell in columns.cells[first])
        return _with_clock(columns, free, first) if whole_days else [first]
    return []


def _passes_for_unix(columns: Columns, column: int) -> bool:
    """Whether a column holds Unix times, though its name does not say so.

    The test is strict, because ids are long numbers too.
    """
    cells = columns.cells[column]
    if columns.is_named(column, VALUE | METER) or not columns.varies(column):
        return False
    if not are_unix(cells):
        return False
    if len(cells[0].partition(".")[0]) < 16:
        return True
    times = sorted({unix_micros(cell) for cell in cells if is_unix(cell)})
    step = median([b - a for a, b in pairwise(times)] or [0])
    return not columns.is_named(column, ID) and SECOND // 10 <= step <= 40 * DAY


def _passes_for_serials(columns: Columns, column: int) -> bool:
    """Whether a column holds a spreadsheet's serial days, though its name does not say so.

    Its steps must be an even part of a day.
    """
    if columns.is_named(column, VALUE | METER) or not are_serials(columns, column):
        return False
    stamps = parsed(columns.cells[column], lambda cell: parse_stamp(cell, "ymd", EXCEL))
    steps = [abs(b.wall - a.wall) for a, b in pairwise(filter(None, stamps)) if a != b]
    step = median(steps or [DAY])
    return step <= DAY // 24 and DAY % step == 0 and steps.count(int(step)) >= 0.8 * len(steps)


def _label(columns: Columns, free: list[int], has_values: bool) -> list[int]:
    kinds, cells = columns.kinds, columns.cells
    named = _named_for_time(columns, free)[:1]
    # If the only numbers are the readings, it does not matter what they are called.
    if named and (has_values or any(kinds[k] == NUMBER for k in free if k not in named)):
        return named
    for k in free:
        if kinds[k] in (TEXT, CLOCK) and looks_like_date(cells[k][0]):
            return [k]
    if not free or columns.sample.keyed or columns.is_named(free[0], VALUE | METER):
        return []
    first, *rest = free
    if not has_values and not any(kinds[k] == NUMBER for k in rest):
        return []
    words = kinds[first] == TEXT and len(kinds) == 2 and columns.varies(first)
    return [first] if words or counts_up(cells[first]) else []


def _the_start(columns: Columns, choices: list[int], beside: int | None = None) -> int:
    """Choose, among columns that could all be the time, the one with the intervals' starts.

    If they hold times of day, `beside` is the column of their date.
    """
    names, cells = columns.names, columns.cells
    choices = [k for k in choices if columns.varies(k)] or choices
    choices = [k for k in choices if not columns.is_named(k, END)] or choices
    if len(choices) == 2 and columns.varies(choices[0]):
        choices = [k for k in choices if columns.is_named(k, START)] or choices
    elif len(choices) > 1:
        choices = [k for k in choices if names[k].lower().strip("_") in TIME] or choices
    if len(choices) == 2:
        first, second = (cells[k] for k in choices)
        if first[1:] in (second[:-1], second[1:]):
            return choices[0]
    if len(choices) == 1:
        return choices[0]
    choices.sort(key=lambda k: cells[k][0])
    specs = [names[k] if beside is None else f"{names[beside]}+{names[k]}" for k in choices]
    raise DataError(
        f"several columns could be the time: {listed(specs)}. Choose the start of the interval, "
        f"such as --time {quoted(specs[0])}"
    )
