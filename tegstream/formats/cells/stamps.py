"""Reads cells as dates and times of day.

Besides written dates it knows Unix times, a spreadsheet's serial days and the Irish CER trial's
codes. One date often cannot show whether its day or its month comes first, so `possible_orders`
looks at a column of them, and `parse_stamp` is told the order.
"""

import math
import re
from collections.abc import Sequence
from datetime import date, datetime
from itertools import pairwise
from typing import NamedTuple

from tegstream.common.times import DAY, HOUR, MINUTE, SECOND, to_micros
from tegstream.formats.cells.months import in_digits, without_weekday
from tegstream.formats.cells.numbers import parse_number, readable_with

FIRST_YEAR, LAST_YEAR = 1900, 2999
ORDER_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
CER, EXCEL = "cer", "excel"
NAMED_FORMATS = {CER: "CER codes of day and half hour", EXCEL: "spreadsheet serials"}

UNIX_RANGE = 10**15, 41 * 10**14  # microseconds, from 2001 to 2099
_CER_DAY_0 = (date(2008, 12, 31) - date(1970, 1, 1)).days
_EXCEL_DAY_0 = (date(1899, 12, 30) - date(1970, 1, 1)).days
_CER_CODE = re.compile(r"([1-9]\d{0,3}|0\d\d)(0[1-9]|[1-4]\d|50)", re.ASCII)
_LEAST_EVEN_STEPS = 4
_EVEN_TIMES = (
    4  # the shortest step, that the longest may be: bills are uneven, and some are missing
)
_MAX_STAMP = 120  # characters

_SECONDS = r"(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?"
_HALF = r"(?:\s*(?P<half>[ap])\.?m\.?)?"
_ZONE = r"(?:\s*(?P<zone>Z|UTC|GMT|(?:UTC|GMT)?[+-]\d\d(?::?\d\d)?)(?: UTC)?)?"
_CLOCK = rf"(?P<hour>\d\d?)[:.](?P<minute>\d\d)(?:[:.]{_SECONDS})?{_HALF}{_ZONE}"
_FLAGS = re.IGNORECASE | re.ASCII
_STAMP = re.compile(
    rf"(?P<a>\d{{4}}|\d\d?)(?P<mark>[-/.])(?P<b>\d\d?)(?P=mark)(?P<c>\d{{4}}|\d\d?)"
    rf"(?:(?:[T_]|,?\s+){_CLOCK})?",
    _FLAGS,
)
_COMPACT = re.compile(
    rf"(?P<a>\d{{4}})(?P<b>\d\d)(?P<c>\d\d)T(?P<hour>\d\d)(?P<minute>\d\d)(?:{_SECONDS})?"
    rf"{_HALF}{_ZONE}",
    _FLAGS,
)
_TIME_OF_DAY = re.compile(_CLOCK, _FLAGS)
_RANGE = re.compile(r"(\d\d?:\d\d)\s*[-–]\s*\d\d?:\d\d", _FLAGS)
_SPAN_MARK = re.compile(
    r" (?:to|-|–|through|thru|until|till|bis|au|al?|tot|t/m) |/(?=\d{4}-)", re.I
)
_SPAN_START = re.compile(r"(?:from|vom|von|du|del?|dal|van) ", _FLAGS)
_OBIS_CODE = re.compile(r"\d\d?\.\d\d?\.\d")
_WHOLE_HOUR = re.compile(r"(?<=^\d)(?= ?[ap]m$)|(?<=^\d\d)(?= ?[ap]m$)", _FLAGS)
_DATE_LIKE = re.compile(
    r"\d[-/. ]*[^\W\d]{3,9}\.?[-/., ]*\d\d|[^\W\d]{3,9}\.? \d\d?(st|nd|rd|th)?,? \d|\d:\d\d"
    r"|^(19|20)\d\d[01]\d[0-3]\d|\d{4}[-/.]\d|\d[-/.]\d\d?[-/.]\d|\d年|^1\d{15,18}$|^4\d{4}[.,]\d"
)


class Stamp(NamedTuple):
    """The wall clock in microseconds, and its seconds east of UTC if the cell gave them."""

    wall: int
    offset: int | None


def date_parts(cell: str) -> re.Match[str] | None:
    if found := numeric_date_parts(cell):
        return found
    if len(cell) > _MAX_STAMP:
        return None
    cell = _plain_spaces(cell)
    span = cell[start.end() :] if (start := _SPAN_START.match(cell)) else cell
    for ends in (_SPAN_MARK.split(span, 1), [cell]):
        ends = [in_digits(end) for end in ends]
        if _STAMP.fullmatch(ends[-1]) and (found := numeric_date_parts(ends[0])):
            return found
    return None


def numeric_date_parts(cell: str) -> re.Match[str] | None:
    """As `date_parts`, for a date with no word for its month, weekday or zone."""
    cell = _plain_spaces(cell)
    if _OBIS_CODE.fullmatch(cell):
        return None
    found = _STAMP.fullmatch(cell) or _COMPACT.fullmatch(cell)
    if not found and len(ends := _SPAN_MARK.split(cell, 1)) == 2 and _STAMP.fullmatch(ends[1]):
        return _STAMP.fullmatch(ends[0])  # a span stands for its start
    return found


def is_time_of_day(cell: str) -> bool:
    cell = _WHOLE_HOUR.sub(":00", cell)
    return ":" in cell[:3] and bool(_RANGE.fullmatch(cell) or _TIME_OF_DAY.fullmatch(cell))


def looks_like_date(cell: str) -> bool:
    return bool(_DATE_LIKE.search(cell[:60]))


def parse_stamp(cell: str, order: str, pattern: str | None = None) -> Stamp:
    """
    >>> parse_stamp("1/2/2024 24:00", "dmy") == parse_stamp("2024-02-02", "dmy")
    True
    """
    try:
        if pattern == CER:
            day, elapsed = parse_cer(cell)
            return Stamp(day + elapsed, None)
        if pattern == EXCEL:
            return Stamp(_serial(cell), None)
        if pattern:
            return _by_pattern(cell, pattern)
        if parts := date_parts(cell):
            clock = _clock(parts) if parts["hour"] else Stamp(0, None)
            return Stamp(_day(parts, order) * DAY + clock.wall, clock.offset)
    except ValueError:
        pass
    form = NAMED_FORMATS.get(pattern, pattern) if pattern else ORDER_WORDS[order]
    raise ValueError(f"{cell[:40]!r} is not a date ({form}; see --time-format)")


def parse_cer(cell: str) -> tuple[int, int]:
    """The midnight, and the time since, that the Irish CER trial's code stands for.

    Day 1 is 1 January 2009. Its half hours count from 1, to 50 when the clocks go back.
    """
    if not (code := _CER_CODE.fullmatch(cell)):
        raise ValueError(f"{cell[:40]!r} is not a CER code of a day and a half hour")
    return (_CER_DAY_0 + int(code[1])) * DAY, (int(code[2]) - 1) * 30 * MINUTE


def serial_days(cell: str) -> float:
    """A spreadsheet's days since 1899, from 1954 to 2119, with either decimal mark."""
    for mark in readable_with(cell):
        if 20_000 <= (days := parse_number(cell, mark)) < 80_000:
            return days
    raise ValueError(cell)


def unix_micros(number: str) -> int:
    """A Unix time in seconds or milli-, micro- or nanoseconds. It is 0 if not from 2001 to 2099.

    >>> unix_micros("1739750400.5") == unix_micros("1739750400500000000") == 1739750400500000
    True
    """
    value = int(number) if number.isdecimal() and len(number) < 20 else float(number)
    low, high = UNIX_RANGE
    if low * 1000 <= value < high * 1000:
        return int(value // 1000)
    for unit in (SECOND, 1000, 1):
        if low <= value * unit < high:
            return round(value * unit)
    return 0


def parse_time_of_day(cell: str) -> Stamp:
    """A range such as 00:15-00:30 stands for its start."""
    span = _RANGE.fullmatch(cell)
    try:
        if parts := _TIME_OF_DAY.fullmatch(span[1] if span else _WHOLE_HOUR.sub(":00", cell)):
            return _clock(parts)
    except ValueError:
        pass
    raise ValueError(f"{cell[:40]!r} is not a time of day")


def parse_offset(zone: str) -> int:
    digits = zone.upper().lstrip("ZUTCGM").replace(":", "")
    hours, minutes = int(digits[1:3] or 0), int(digits[3:] or 0)
    if hours > 18 or minutes > 59:
        raise ValueError(zone)
    return (hours * 3600 + minutes * 60) * (-1 if digits.startswith("-") else 1)


def possible_orders(cells: Sequence[str], *, within_days: bool) -> list[str]:
    """The orders of day, month and year that fit these dates.

    One in which the dates move on evenly beats one in which they leap or turn back. Failing that,
    where a day has several readings, an order in which the days run on beats one in which each
    midnight jumps by a month.
    """
    matches = (parts for cell in dict.fromkeys(cells) if (parts := date_parts(cell)))
    dates = list({parts.group("a", "b", "c"): parts for parts in matches}.values())
    dates = [parts for parts in dates if len(parts["a"]) < 4]
    if not dates:
        return ["ymd"]
    short_years = len(dates[0]["c"]) == 2 and dates[0]["mark"] == "-"
    days: dict[str, list[int]] = {"dmy": [], "mdy": []} | ({"ymd": []} if short_years else {})
    for order, found in days.items():
        for parts in dates:
            try:
                found.append(_day(parts, order))
            except ValueError:
                continue
    most = max(map(len, days.values()))
    fitting = [order for order, found in days.items() if len(found) == most]
    running = [
        order
        for order in fitting
        if 2 * sum(b - a == 1 for a, b in pairwise(sorted(days[order]))) >= max(most - 1, 1)
    ]
    even = [order for order in fitting if _moves_evenly(days[order])]
    if len(even) == 1:
        return even
    return running if within_days and len(running) == 1 else fitting


def _moves_evenly(days: list[int]) -> bool:
    steps = [b - a for a, b in pairwise(days)]
    if len(steps) < _LEAST_EVEN_STEPS or min(steps) * max(steps) <= 0:
        return False
    return max(map(abs, steps)) <= _EVEN_TIMES * min(map(abs, steps))


def _plain_spaces(cell: str) -> str:
    return cell.replace("\u202f", " ").replace("\u00a0", " ")


def _by_pattern(cell: str, pattern: str) -> Stamp:
    try:
        moment = datetime.strptime(cell, pattern)
    except ValueError:
        moment = datetime.strptime(without_weekday(cell), pattern)
    if not FIRST_YEAR <= moment.year <= LAST_YEAR:
        raise ValueError(moment.year)
    shift = moment.utcoffset()
    offset = None if shift is None else int(shift.total_seconds())
    return Stamp(to_micros(moment.replace(tzinfo=None)), offset)


def _serial(cell: str) -> int:
    """Return the time of a spreadsheet's serial day.

    Its digits are rounded, so the time is rounded too: to the minute if they allow that, and
    otherwise to the second.
    """
    days = serial_days(cell)
    wall = (days + _EXCEL_DAY_0) * DAY
    last_digit = DAY * 10.0 ** -len(repr(days).partition(".")[2])
    unit = MINUTE if abs(math.remainder(wall, MINUTE)) <= last_digit else SECOND
    return round(wall / unit) * unit


def _day(parts: re.Match[str], order: str) -> int:
    named = dict(
        zip("ymd" if len(parts["a"]) == 4 else order, parts.group("a", "b", "c"), strict=True)
    )
    year = int(named["y"])
    if len(named["y"]) == 2:
        year += 2000 if year < 69 else 1900
    if not FIRST_YEAR <= year <= LAST_YEAR:
        raise ValueError(year)
    return (date(year, int(named["m"]), int(named["d"])) - date(1970, 1, 1)).days


def _clock(parts: re.Match[str]) -> Stamp:
    hour, minute, second = (int(parts[name] or 0) for name in ("hour", "minute", "second"))
    if parts["half"]:
        if hour > 12:
            raise ValueError(hour)
        hour = hour % 12 + 12 * (parts["half"].lower() == "p")
    micros = int((parts["fraction"] or "")[:6].ljust(6, "0"))
    wall = hour * HOUR + minute * MINUTE + second * SECOND + micros
    if wall > DAY or minute > 59 or second > 60:
        raise ValueError(wall)
    return Stamp(wall, parse_offset(parts["zone"]) if parts["zone"] else None)
