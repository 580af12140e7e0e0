"""Recognises tables in which a row holds many readings, or the parts of one.

A row may be a day with a column for each interval, a meter with a column for each date, or a time
with a column for each meter. The header shows which. The result is one of the kinds of `Spread` in
`layout`.
"""

import re
from contextlib import suppress
from itertools import pairwise

from tegstream.common.errors import DataError
from tegstream.common.times import DAY, HOUR
from tegstream.formats.cells.kinds import BLANK, DATE, NUMBER, counts_up, kind_of
from tegstream.formats.cells.stamps import parse_stamp, parse_time_of_day
from tegstream.formats.cells.vocabulary import FLAG, ID, STEP, TIME
from tegstream.formats.columns.meters import checked_id
from tegstream.formats.detect.naming import Columns, listed
from tegstream.formats.layout import DateColumns, DayColumns, Summed, Timing, Undecided

# Intervals in a day, by how many numbered columns there are: some files add a 25th hour.
_PER_DAY = {n + extra: n for n in (24, 48, 96, 144, 288) for extra in (0, n // 24)}
_NUMBERED = re.compile(
    r"(?:[^\W\d]*[ _]?)(\d{1,3})(?: ?- ?\d\d?)?(?: ?h| ?\(?k?wh\)?)?", re.IGNORECASE
)
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d)?( ?[ap]m)?|(?<!\d)\d\d? ?[ap]m\b", re.IGNORECASE)
_PACKED_CLOCK = re.compile(r"\D*([01]\d|2[0-4])h?([0-5]\d)", re.ASCII)
_DECIMAL_HOUR = re.compile(r"\d\d?([.,]\d{1,2})?", re.ASCII)


def find_day_columns(columns: Columns) -> tuple[list[int], DayColumns] | None:
    """Recognise a table with a row for each day and a column for each interval."""
    names = columns.names
    if clocks := _clock_names(names):
        times = list(clocks.values())
        times[-1] = times[-1] or DAY
        if any(b <= a for a, b in pairwise(times)):
            raise DataError("the header's times of day do not rise. Pick columns with --value")
        lead = times[0] if times[-1] == DAY else 0  # where columns are named for their end
        return list(clocks), DayColumns([time - lead for time in times], elapsed=False)
    found = {k: number for k, name in enumerate(names) if (number := _NUMBERED.fullmatch(name))}
    numbers = [str(int(number[1])) for number in found.values()]
    fills_a_day = len(numbers) in _PER_DAY and numbers[0] in "01" and counts_up(numbers)
    if not columns.sample.named or not fills_a_day:
        return None
    step = DAY // _PER_DAY[len(numbers)]
    return list(found), DayColumns([k * step for k in range(len(numbers))], elapsed=True)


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


def _clock_names(names: list[str]) -> dict[int, int]:
    """The time of day of each column that is named for one, if enough are."""
    clocks = {k: found[0] for k, name in enumerate(names) if (found := _CLOCK.search(name))}
    if len(clocks) >= 4:
        try:
            return {k: parse_time_of_day(clock).wall for k, clock in clocks.items()}
        except ValueError as error:
            raise DataError(f"in the header, {error}") from None
    packed = {k: found for k, name in enumerate(names) if (found := _PACKED_CLOCK.fullmatch(name))}
    with suppress(ValueError):
        times = {k: parse_time_of_day(f"{at[1]}:{at[2]}").wall for k, at in packed.items()}
        if _fill_a_day(list(times.values())):
            return times
    hours = {k: name for k, name in enumerate(names) if _DECIMAL_HOUR.fullmatch(name)}
    times = {k: round(float(name.replace(",", ".")) * HOUR) for k, name in hours.items()}
    whole = all(name.isdecimal() for name in hours.values())
    return times if not whole and _fill_a_day(list(times.values())) else {}


def _fill_a_day(times: list[int]) -> bool:
    steps = {(b - a) % DAY for a, b in pairwise(times)}
    return len(times) >= 24 and steps == {DAY // len(times)}


def _may_be_meter(columns: Columns, column: int) -> bool:
    name, kind = columns.names[column], columns.kinds[column]
    unnamed = name == str(column + 1) or name.startswith(("Unnamed: ", "__index"))
    if unnamed and (kind == BLANK or counts_up(columns.cells[column])):
        return False
    return kind in (NUMBER, BLANK) and name.lower() not in ID | STEP | FLAG | TIME
