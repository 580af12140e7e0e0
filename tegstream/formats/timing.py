"""Decides which columns give the time, and how they are written."""

import re
from itertools import pairwise
from typing import Any

from tegstream.common.errors import DataError
from tegstream.common.times import DAY, unix_unit
from tegstream.formats.dialect import CLOCK, DATE, NUMBER, TEXT, column_kind, counts_up
from tegstream.formats.layout import JSON, Layout, Undecided
from tegstream.formats.stamps import (
    Stamp,
    date_parts,
    looks_like_date,
    parse_stamp,
    parse_time_of_day,
    possible_orders,
)
from tegstream.formats.vocabulary import (
    BOOKKEEPING,
    END,
    HOUR,
    METER,
    START,
    TIME,
    VALUE,
    names_any,
)

# Intervals in a day, by how many numbered columns there are: some files add a 25th hour.
_PER_DAY = {n + extra: n for n in (24, 48, 96, 144, 288) for extra in (0, n // 24)}
_NUMBERED = re.compile(r"([^\W\d]*[ _]?)(\d{1,3})")
_UTC = frozenset({"utc", "gmt"})


def find_day_columns(layout: Layout) -> None:
    """Recognise a row per day, with a column per interval."""
    timed = {
        k: found[0]
        for k, name in enumerate(layout.names)
        if (found := re.search(r"\d\d?:\d\d(:\d\d)?( ?[AaPp][Mm])?", name))
    }
    if len(timed) >= 4:
        try:
            times = [parse_time_of_day(cell).wall for cell in timed.values()]
        except ValueError as error:
            raise DataError(f"in the header, {error}") from None
        times[-1] = times[-1] or DAY
        if any(b <= a for a, b in pairwise(times)):
            raise DataError("the header's times of day do not rise. Pick columns with --value")
        ends = times[0] if times[-1] == DAY else 0  # the columns are named for their end
        layout.values, layout.day_times = list(timed), [time - ends for time in times]
        return
    numbered = {
        k: found for k, name in enumerate(layout.names) if (found := _NUMBERED.fullmatch(name))
    }
    columns = [str(int(found[2])) for found in numbered.values()]
    if layout.header and len(columns) in _PER_DAY and columns[0] in "01" and counts_up(columns):
        step = DAY // _PER_DAY[len(columns)]
        layout.values, layout.numbered = list(numbered), True
        layout.day_times = [k * step for k in range(len(columns))]


def choose_time(layout: Layout, cells: list[list[str]], kinds: list[str]) -> list[int]:
    free = [k for k in range(len(kinds)) if k not in layout.needed + layout.values]
    names = layout.names
    if layout.time_format:
        options = [[k] for k in free] + [[a, b] for a, b in pairwise(free)]
        fitting = [columns for columns in options if _fits_format(layout, _joined(cells, columns))]
        if len(fitting) > 1:
            first = _the_start(layout, list({columns[0] for columns in fitting}), cells)
            return next(columns for columns in fitting if columns[0] == first)
        if fitting:
            return fitting[0]
    dates = [k for k in free if kinds[k] == DATE]
    dates = [k for k in dates if not names_any(names[k], BOOKKEEPING)] or dates
    full = [k for k in dates if any(_has_clock(cell) for cell in cells[k])]
    clocks = [k for k in free if kinds[k] == CLOCK]
    clocks = clocks or [
        k
        for k in free
        if kinds[k] == NUMBER
        and names_any(names[k], HOUR | TIME)
        and _are_hours(cells[k], names[k])
    ]
    if full or (dates and (not clocks or layout.day_times)):
        return [_the_start(layout, full or dates, cells)]
    if dates:
        return [_the_start(layout, dates, cells), _the_start(layout, clocks, cells)]
    named = [
        k for k in free if names_any(names[k], TIME | START) and not names_any(names[k], VALUE)
    ]
    unnamed = [k for k in free if not names_any(names[k], VALUE | METER) and len(set(cells[k])) > 1]
    if len(kinds) == 1:
        return []
    if unix := [k for k in named if _are_unix(cells[k])] or [
        k for k in unnamed if _are_unix(cells[k])
    ]:
        return [_the_start(layout, unix, cells)]
    if not layout.values and not any(kinds[k] == NUMBER for k in free if k not in named[:1]):
        named = []  # the only numbers are the readings, whatever they are called
    labels = named or [
        k for k in free if kinds[k] in (TEXT, CLOCK) and looks_like_date(cells[k][0])
    ]
    numbers = layout.values or [k for k in free[1:] if kinds[k] == NUMBER]
    if not labels and numbers and free and layout.sep != JSON:
        first = free[0]
        numbering = counts_up(cells[first]) and not names_any(names[first], VALUE | METER)
        if numbering or (kinds[first] == TEXT and len(kinds) == 2 and first in unnamed):
            labels = [first]
    return labels[:1]


def settle_times(
    layout: Layout, cells: list[list[str]], remembered: dict[str, Any], *, final: bool
) -> None:
    first = cells[layout.time[0]]
    joined = _joined(cells, layout.time)
    if layout.time_format and not _fits_format(layout, joined):
        if layout.time_format != remembered.get("options", {}).get("time_format"):
            raise DataError(f"--time-format {layout.time_format!r} does not match {joined[0]!r}")
        layout.time_format = None
    if layout.time_format:
        layout.stamps, first = "date", joined
    elif column_kind(first) == DATE:
        layout.stamps = "date"
        _settle_date(layout, cells, remembered, final=final)
    else:
        layout.stamps = "unix" if len(layout.time) == 1 and _are_unix(first) else "label"
    if layout.stamps == "label":
        if layout.day_times:
            raise DataError("a row per day needs a date. Name its column with --time")
        return
    stamps = _parsed(layout, first) if layout.stamps == "date" else []
    if len(layout.time) > 1 and layout.first_hour is None and not layout.time_format:
        clocks = (_try(parse_time_of_day, cell) for cell in cells[layout.time[1]][:100])
        offsets = [clock.offset for clock in clocks if clock]
    else:
        offsets = [stamp.offset for stamp in stamps]
    if 2 * offsets.count(None) < len(offsets):
        layout.zone = "offsets"
    elif layout.stamps == "unix" or any(names_any(layout.names[k], _UTC) for k in layout.time):
        shifted = any(
            re.search(r"(UTC|GMT) ?[+-] ?0?[1-9]", layout.names[k], re.I) for k in layout.time
        )
        layout.zone = "none" if shifted else "utc"
    walls = [stamp.wall for stamp in stamps]
    falls, rises = (sum(sign * (b - a) > 0 for a, b in pairwise(walls)) for sign in (-1, 1))
    layout.descending = falls > 2 * rises + 1


def _settle_date(
    layout: Layout, cells: list[list[str]], remembered: dict[str, Any], *, final: bool
) -> None:
    dates, name = cells[layout.time[0]], layout.names[layout.time[0]]
    if len(layout.time) > 2:
        raise DataError("joining more than two time columns needs --time-format")
    within_days = bool(layout.day_times or layout.time[1:]) or any(map(_has_clock, dates))
    orders = possible_orders(dates, within_days=within_days)
    if len(orders) > 1 and remembered.get("order") in orders and remembered["order"] != "ymd":
        orders = [remembered["order"]]
    if len(orders) > 1:
        example = next(
            parts for cell in dates if (parts := date_parts(cell)) and len(parts["a"]) < 4
        )
        raise Undecided(
            f"{example[0]!r} in {name!r} could be day first or month first. Say which, with "
            f"--time-format '{_pattern(example, 'dm', layout)}' "
            f"or '{_pattern(example, 'md', layout)}'"
        )
    layout.order = orders[0]
    if len(layout.time) == 2 and column_kind(cells[layout.time[1]]) == CLOCK:
        ends = remembered.get("midnight_ends_day", names_any(layout.names[layout.time[1]], END))
        seen = _midnight_ends_day(dates, cells[layout.time[1]])
        layout.midnight_ends_day = bool(ends) if seen is None else seen
    if len(layout.time) == 2 and column_kind(cells[layout.time[1]]) == NUMBER:
        hours = [int(cell) for cell in cells[layout.time[1]] if cell.isdecimal() and len(cell) < 9]
        if not _are_hours(cells[layout.time[1]], "hour"):
            raise DataError(
                f"{layout.names[layout.time[1]]!r} holds neither times of day nor hours up to 25. "
                "Describe the time with --time-format"
            )
        first_hour = 0 if 0 in hours else 1 if 24 in hours else remembered.get("first_hour")
        if first_hour is None and not (final and hours[0] == 1):
            raise Undecided(
                "it is unclear whether hours count from 0 or from 1. Give a whole day, or "
                "--time-format with %H for hours from 0"
            )
        layout.first_hour = 1 if first_hour is None else first_hour


def _midnight_ends_day(dates: list[str], clocks: list[str]) -> bool | None:
    """Whether 00:00 bears the date of the evening before it; None if the rows do not show."""
    stamps = (
        (date, _try(parse_time_of_day, clock)) for date, clock in zip(dates, clocks, strict=True)
    )
    rows = [(date, stamp.wall) for date, stamp in stamps if stamp]
    votes = [
        a[0] == b[0]
        for a, b in pairwise(rows)
        if min(a[1], b[1]) == 0 and max(a[1], b[1]) >= DAY * 23 // 24
    ]
    return 2 * sum(votes) > len(votes) if votes else None


def _the_start(layout: Layout, columns: list[int], cells: list[list[str]]) -> int:
    """Of the start and the end of an interval, the start."""
    names = layout.names
    columns = [k for k in columns if len(set(cells[k])) > 1] or columns
    chosen = [k for k in columns if not names_any(names[k], END)] or columns
    if len(chosen) == 2 and len(set(cells[chosen[0]])) > 1:
        chosen = [k for k in chosen if names_any(names[k], START)] or chosen
    elif len(chosen) > 1:
        chosen = [k for k in chosen if names[k].lower().strip("_") in TIME] or chosen
    if len(chosen) == 2 and cells[chosen[0]][1:] in (cells[chosen[1]][:-1], cells[chosen[1]][1:]):
        return chosen[0]
    if len(chosen) > 1:
        listed = ", ".join(repr(names[k]) for k in chosen[:12])
        raise DataError(f"several columns could be the time: {listed}. Choose one with --time")
    return chosen[0]


def _pattern(example: re.Match[str], order: str, layout: Layout) -> str:
    date = example["mark"].join(
        [f"%{order[0]}", f"%{order[1]}", "%Y" if len(example["c"]) == 4 else "%y"]
    )
    if not example["hour"]:
        return date + " %H:%M" * (len(layout.time) > 1)
    clock = ("%I" if example["half"] else "%H") + ":%M" + ":%S" * bool(example["second"])
    return f"{date} {clock}{' %p' * bool(example['half'])}{'%z' * bool(example['zone'])}"


def _joined(cells: list[list[str]], columns: list[int]) -> list[str]:
    return [" ".join(parts) for parts in zip(*(cells[k] for k in columns), strict=True)]


def _try(parse: Any, *arguments: Any) -> Stamp | None:
    try:
        stamp: Stamp = parse(*arguments)
    except ValueError:
        return None
    return stamp


def _parsed(layout: Layout, cells: list[str]) -> list[Stamp]:
    stamps = (_try(parse_stamp, cell, layout.order, layout.time_format) for cell in cells[:300])
    return [stamp for stamp in stamps if stamp]


def _fits_format(layout: Layout, cells: list[str]) -> bool:
    return 2 * len(_parsed(layout, cells[:20])) >= len(cells[:20])


def _has_clock(cell: str) -> bool:
    parts = date_parts(cell)
    return bool(
        parts and parts["hour"] and (int(parts["hour"]) or int(parts["minute"]) or parts["zone"])
    )


def _are_hours(cells: list[str], name: str) -> bool:
    fitting = sum(cell.isdecimal() and len(cell) < 3 and int(cell) <= 25 for cell in cells)
    return fitting >= 0.9 * len(cells) and not names_any(name, VALUE)


def _are_unix(cells: list[str]) -> bool:
    numbers = [
        cell for cell in cells if re.fullmatch(r"\d{10,13}(\.\d*)?|1\.\d{9,}[eE]\+?\d+", cell)
    ]
    return 2 * sum(unix_unit(float(cell)) > 0 for cell in numbers) > len(cells)
