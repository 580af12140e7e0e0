"""Decides how the time is written, once its columns are known.

That is the kind of stamp, the order of day and month, whether there is a zone, the number of a
day's first hour, whether stamps mark ends, and whether 00:00 ends a day. What the sample does not
show is taken from the model's memory, or else asked of the user.
"""

import re
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

from tegstream.common.errors import DataError
from tegstream.common.times import DAY, HOUR, MINUTE
from tegstream.formats.cells.kinds import CLOCK, DATE, NUMBER
from tegstream.formats.cells.stamps import (
    EXCEL,
    NAMED_FORMATS,
    ORDER_WORDS,
    date_parts,
    numeric_date_parts,
    parse_stamp,
    parse_time_of_day,
    possible_orders,
)
from tegstream.formats.cells.vocabulary import END, START
from tegstream.formats.columns.midnight import midnight_ends_day
from tegstream.formats.detect.naming import Columns
from tegstream.formats.detect.times import (
    are_hours,
    are_serials,
    are_unix,
    fits_format,
    has_clock,
    parsed,
)
from tegstream.formats.layout import Order, Timing, Undecided
from tegstream.formats.memory import Memory
from tegstream.series.zones import is_descending

_UTC = frozenset({"utc", "gmt"})
_END_OF_DAY = re.compile(r"(^|\d[ T])24:00")
_SHIFTED_UTC = re.compile(r"(UTC|GMT) ?[+-] ?0?[1-9]", re.IGNORECASE)


@dataclass
class TimingFacts:
    """All that a feed's timing is judged from."""

    columns: Columns
    memory: Memory
    time_format: str | None  # as given or remembered
    meter: list[int]
    daily: bool  # a row is a whole day
    final: bool  # no more rows will come
    patient: bool  # more rows can be had at no cost


def find_timing(time: list[int], facts: TimingFacts) -> Timing:
    timing = _kind_of_stamps(time, facts) if time else Timing.plain([], "none")
    if facts.daily and not timing.dated:
        raise DataError("a row per day needs a date. Name its column with --time")
    if timing.stamps == "date":
        _settle_dates(timing, facts)
    if timing.dated and timing.zone == "none" and _is_utc(timing, facts.columns):
        timing.zone = "utc"
    return timing


def timing_of_header(dates: list[str], facts: TimingFacts) -> Timing:
    """Decide how dates are written where they are the names of the columns."""
    timing = Timing.plain([], "date")
    if facts.time_format in (None, *ORDER_WORDS):
        timing.order = _order(dates, dates, "the header", facts, within_days=has_clock(dates[1]))
    else:
        timing.time_format = facts.time_format
    if (parts := date_parts(dates[0])) and parts["zone"]:
        timing.zone = "offsets"
    return timing


def _kind_of_stamps(time: list[int], facts: TimingFacts) -> Timing:
    columns, time_format = facts.columns, facts.time_format
    timing = Timing.plain(time, "date")
    if len(time) == 1 and time[0] in columns.sample.timestamps:
        timing.zone = "offsets" if columns.sample.timestamps[time[0]] else "none"
        return timing
    if time_format and time_format not in ORDER_WORDS:
        cells = columns.joined(time[:1] if time_format in NAMED_FORMATS else time)
        if fits_format(cells, time_format):
            timing.time_format = time_format
            return timing
        if time_format != facts.memory.flags.time_format:
            raise DataError(f"--time-format {time_format!r} does not match {cells[0]!r}")
    if _stays_a_label(time, facts):
        timing.stamps = "label"
    elif columns.kinds[time[0]] == DATE:
        pass
    elif len(time) == 1 and are_unix(columns.cells[time[0]]):
        timing.stamps = "unix"
    elif are_serials(columns, time[0]):
        timing.time_format = EXCEL
    else:
        timing.stamps = "label"
    return timing


def _stays_a_label(time: list[int], facts: TimingFacts) -> bool:
    """Whether these times must be read as mere labels, because the model was trained that way and
    counts its epochs.

    That concerns dates in words and unusual numbers.
    """
    columns, memory = facts.columns, facts.memory
    same_column = memory.flags.time == "+".join(columns.names[k] for k in time)
    same_feed = memory.names == columns.names and not memory.flags.time
    if not memory.undated or not (same_column or same_feed):
        return False
    cells = columns.cells[time[0]][:20]
    in_seconds = are_unix([cell if len(cell.partition(".")[0]) < 14 else "" for cell in cells])
    return not in_seconds and not any(map(numeric_date_parts, cells))


def _settle_dates(timing: Timing, facts: TimingFacts) -> None:
    columns, time = facts.columns, timing.columns
    by_pattern = timing.time_format not in (None, *NAMED_FORMATS)
    if len(time) > 2 and not by_pattern:
        raise DataError("joining more than two time columns needs --time-format")
    dates = columns.joined(time) if by_pattern else columns.cells[time[0]]
    if not timing.time_format:
        stamped = zip(map(date_parts, dates), columns.joined(time), strict=True)
        day_of = {stamp: parts.group("a", "b", "c") for parts, stamp in stamped if parts}
        has_clocks = len(time) > 1 or any(map(has_clock, dates))
        within_days = facts.daily or (has_clocks and len(day_of) > len(set(day_of.values())))
        place = repr(columns.names[time[0]])
        ends = _ends(columns, time) if within_days else []
        timing.order = _order(
            dates + ends, columns.joined(time), place, facts, within_days=within_days
        )
    stamps = parsed(dates, partial(parse_stamp, order=timing.order, pattern=timing.time_format))
    timing.descending = is_descending([stamp.wall for stamp in stamps if stamp])
    if len(time) == 1 or by_pattern:
        walls = [stamp and stamp.wall for stamp in stamps]
        timing.midnight_ends_day = _midnight_ends_day(walls, None, facts)
        timing.marks_ends = _marks_ends(walls, timing, facts)
    elif columns.kinds[time[1]] == NUMBER:
        timing.first_hour = _first_hour(time[1], facts)
    else:
        days, stamps = stamps, parsed(columns.cells[time[1]], parse_time_of_day)
        if columns.kinds[time[1]] == CLOCK:
            pairs = zip(days, stamps, strict=True)
            walls = [day and clock and day.wall // DAY * DAY + clock.wall for day, clock in pairs]
            timing.midnight_ends_day = _midnight_ends_day(walls, time[1], facts)
            timing.marks_ends = _marks_ends(walls, timing, facts)
    offsets = [stamp.offset for stamp in stamps[:300] if stamp]
    if 2 * offsets.count(None) < len(offsets):
        timing.zone = "offsets"


def _ends(columns: Columns, time: list[int]) -> list[str]:
    """Return the cells of a column of intervals' ends, if there is one.

    Its last cell may be the only date of another day, and so show the order of day and month.
    """
    dates = (k for k in columns.besides(time) if columns.kinds[k] == DATE)
    return next((columns.cells[k] for k in dates if columns.is_named(k, END)), [])


def _is_utc(timing: Timing, columns: Columns) -> bool:
    if any(_SHIFTED_UTC.search(columns.names[k]) for k in timing.columns):
        return False
    return timing.stamps == "unix" or any(columns.is_named(k, _UTC) for k in timing.columns)


def _order(
    dates: list[str], whole: list[str], place: str, facts: TimingFacts, *, within_days: bool
) -> Order:
    """Decide the order of day, month and year, or ask the user.

    `whole` has the dates with their times of day, to suggest a --time-format that fits them.
    """
    if facts.time_format in ORDER_WORDS:
        return cast(Order, facts.time_format)
    orders = possible_orders(dates, within_days=within_days)
    if len(orders) == 1:
        return cast(Order, orders[0])
    if (usual := facts.memory.order) and usual in orders and usual != "ymd":
        return usual
    example = next(parts for cell in dates if (parts := date_parts(cell)) and len(parts["a"]) < 4)
    if example["mark"] == "." and "dmy" in orders:  # those who write the month first use no dots
        return "dmy"
    day_first, month_first = (_pattern(example, order) for order in ("dm", "md"))
    if None in parsed(whole, partial(parse_stamp, order="dmy", pattern=day_first)):
        day_first, month_first = "dmy", "mdy"
    raise Undecided(
        f"{example[0]!r} in {place} could be day first or month first. Say which, with "
        f"--time-format '{day_first}' or '{month_first}'"
    )


def _pattern(example: re.Match[str], order: str) -> str:
    year = "%Y" if len(example["c"]) == 4 else "%y"
    pattern = example["mark"].join([f"%{order[0]}", f"%{order[1]}", year])
    if example["hour"]:
        pattern += " %I:%M" if example["half"] else " %H:%M"
    for part, code in (("second", ":%S"), ("half", " %p"), ("zone", "%z")):
        if example[part]:
            pattern += code
    return pattern


def _first_hour(column: int, facts: TimingFacts) -> int:
    cells = facts.columns.cells[column]
    if not are_hours(cells):
        raise DataError(
            f"{facts.columns.names[column]!r} holds neither times of day nor hours up to 25. "
            "Describe the time with --time-format"
        )
    hours = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 9]
    if 0 in hours or 24 in hours:
        return 0 if 0 in hours else 1
    if facts.memory.first_hour is not None:
        return facts.memory.first_hour
    if facts.final and hours[0] == 1:
        return 1
    raise Undecided(
        "it is unclear whether hours count from 0 or from 1. Give a whole day, or "
        "--time-format with %H for hours from 0"
    )


def _marks_ends(walls: list[Any], timing: Timing, facts: TimingFacts) -> bool:
    """Whether each stamp is the end of its interval.

    The column's name may say so, or a 24:00, or a first day that begins one step after midnight.
    """
    columns = facts.columns
    if facts.daily or any(columns.is_named(k, START) for k in timing.columns):
        return False
    if timing.midnight_ends_day or any(columns.is_named(k, END) for k in timing.columns):
        return True
    if any(map(_END_OF_DAY.search, columns.cells[timing.columns[-1]])):
        return True
    times = sorted({wall for wall in walls if wall is not None})
    if len(times) < 2:
        return False
    if timing.descending:
        return bool(times[-1] % DAY == 0 and times[-1] - times[-2] <= HOUR)
    return bool(times[0] % DAY == times[1] - times[0] <= HOUR)


def _midnight_ends_day(walls: list[Any], clock_column: int | None, facts: TimingFacts) -> bool:
    """Whether 00:00 stands for 24:00, going by the first meter's rows, or else by the model's
    memory.

    `walls` has each row's time, or None if that is unreadable.
    """
    columns, memory = facts.columns, facts.memory
    meters = columns.joined(facts.meter) or [""] * len(walls)
    own = (wall for wall, meter in zip(walls, meters, strict=True) if meter == meters[0])
    distinct = list(dict.fromkeys(wall for wall in own if wall is not None))
    if (shown := midnight_ends_day(distinct)) is not None:
        return shown
    if clock_column is not None and memory.midnight_ends_day is None:
        return columns.is_named(clock_column, END)
    if clock_column is not None or memory.names == columns.names:
        return bool(memory.midnight_ends_day)
    # Such a file begins one interval after midnight.
    first, second, *_ = [*distinct, 0, 0]
    if facts.patient and first % DAY == second - first >= MINUTE:
        raise Undecided("no midnight has been seen")
    return False
