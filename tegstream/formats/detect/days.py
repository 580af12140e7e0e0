"""Recognises tables with a row for each day and a column for each interval.

Columns are grouped into series by their names, so that `kWh_1` to `kWh_48` stand apart from
`kVArh_1` to `kVArh_48`, and from their flags. A series must name times of day, or count through a
day. With no header, the count of numbers after the date shows the layout.
"""

import re
from collections import Counter, defaultdict
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tegstream.common.errors import DataError
from tegstream.common.times import DAY, HOUR
from tegstream.formats.cells.kinds import BLANK, CLOCK, DATE, NUMBER, TEXT, counts_up
from tegstream.formats.cells.stamps import EXCEL, ORDER_WORDS, date_parts, parse_time_of_day
from tegstream.formats.cells.vocabulary import CLOCK_IN_NAME, FLAG, names_any, series_name
from tegstream.formats.detect.naming import Columns, listed
from tegstream.formats.detect.series import quoted
from tegstream.formats.detect.times import are_serials, fits_format
from tegstream.formats.detect.values import is_price, numbers_of
from tegstream.formats.layout import DayColumns
from tegstream.series.units import is_export, unit_of

# Intervals in a day, by how many numbered columns there are: some files add a 25th hour.
_PER_DAY = {n + extra: n for n in (24, 48, 96, 144, 288) for extra in (0, n // 24)}
_LEAST_CLOCKS = 4  # columns named for a time of day
_MOST_MIDNIGHTS = 2  # a day's start may be written in UTC, in summer and in winter
_ROUNDING = 0.005  # the share by which a total may differ from its parts
_COMPACT_DATE = "%Y%m%d"
_NUMBERED = re.compile(r"(?:.*\D)??(\d{1,3})(?: ?- ?\d\d?)?\D*")
_PACKED_CLOCK = re.compile(r"\D*([01]\d|2[0-4])h?([0-5]\d)\D*", re.ASCII)
_DECIMAL_HOUR = re.compile(r"\d\d?([.,]\d{1,2})?", re.ASCII)

Names = dict[int, str]  # by column


class DaySeries(NamedTuple):
    values: list[int]
    spread: DayColumns


class DayRows(NamedTuple):
    series: DaySeries
    time_format: str | None  # of the dates


def find_day_rows(columns: Columns, among: list[int], time_format: str | None) -> DayRows | None:
    """Return the day's readings `among` some columns, if a row is a day.

    If there are several series of them, the user is asked to choose.
    """
    dates = [k for k, kind in enumerate(columns.kinds) if kind == DATE]
    if not dates:
        dates, time_format = _dates_in_digits(columns, time_format)
    if not dates:
        return None
    is_daily = not _has_rows_within_days(columns, dates)
    if columns.names == [str(k + 1) for k in range(len(columns.names))]:
        found = _unnamed_series(columns, [k for k in among if k > dates[-1]]) if is_daily else []
    else:
        names = {k: columns.names[k][:200] for k in among}
        found = list(filter(None, map(_named_series, _grouped(names))))
        if not found and (whole := _named_series(names)):  # such as Night1 to Night14, then Day15
            found = [whole]
        found = [series for series in found if is_daily or not series.spread.elapsed]
    found = [series for series in found if _may_be_readings(columns, series)] or found[:1]
    if len(found) > 1:
        raise DataError(_advice([series_name(columns.names[one.values[0]]) for one in found]))
    return DayRows(found[0], time_format) if found else None


def _dates_in_digits(columns: Columns, time_format: str | None) -> tuple[list[int], str | None]:
    """Return the first column of dates that do not look like any, and its format."""
    is_given = time_format not in (None, EXCEL, *ORDER_WORDS)
    for column, cells in enumerate(columns.cells):
        if time_format and is_given and "%H" not in time_format and fits_format(cells, time_format):
            return [column], time_format
        if len(cells[0]) == len("20250217") and fits_format(cells, _COMPACT_DATE):
            return [column], _COMPACT_DATE
        if all(map(str.isdecimal, cells)) and are_serials(columns, column):
            return [column], EXCEL
    return [], time_format


def _has_rows_within_days(columns: Columns, dates: list[int]) -> bool:
    """Whether the rows have times of day. Numbered columns are then meters, and no intervals."""
    stamps = filter(None, map(date_parts, columns.cells[dates[0]]))
    counts = [len({stamp.group("hour", "minute") for stamp in stamps})]
    counts += [len(set(columns.cells[k])) for k, kind in enumerate(columns.kinds) if kind == CLOCK]
    return max(counts) > _MOST_MIDNIGHTS


def _grouped(names: Names) -> list[Names]:
    """Group the columns whose names differ only in a time of day or a number."""
    groups: dict[str, Names] = defaultdict(dict)
    for column, name in names.items():
        if not name.isdecimal() or name != str(column + 1) or _continues(names, column):
            groups[series_name(name)][column] = name
    # Names may also differ by tariff, and a stray time of day must not be lost.
    clocks = [found[0] for name in names.values() if (found := CLOCK_IN_NAME.search(name))]
    clocked = [group for group in groups.values() if CLOCK_IN_NAME.search(min(group.values()))]
    if len(clocks) >= _LEAST_CLOCKS and (
        len(set(clocks)) == len(clocks) or min(map(len, clocked), default=0) < _LEAST_CLOCKS
    ):
        return [names]
    return [part for group in groups.values() for part in _repetitions(group)]


def _continues(names: Names, column: int) -> bool:
    """Whether a name that is its column's number was written so, and does not stand for none."""
    return names.get(column - 1) == str(column) or names.get(column + 1) == str(column + 2)


def _repetitions(names: Names) -> list[Names]:
    """Split a series in which every name comes several times, as for a value and its flag."""
    if min(Counter(names.values()).values()) == 1:
        return [names]
    seen: Counter[str] = Counter()
    parts: dict[int, Names] = defaultdict(dict)
    for column, name in names.items():
        parts[seen[name]][column] = name
        seen[name] += 1
    return list(parts.values())


def _named_series(names: Names) -> DaySeries | None:
    if clocks := _clock_names(names):
        times = list(clocks.values())
        times[-1] = times[-1] or DAY
        if any(b <= a for a, b in pairwise(times)):
            raise DataError("the header's times of day do not rise. Pick columns with --value")
        lead = times[0] if times[-1] == DAY else 0  # where columns are named for their end
        return DaySeries(list(clocks), DayColumns([time - lead for time in times], elapsed=False))
    found = {
        k: int(number[1]) for k, name in names.items() if (number := _NUMBERED.fullmatch(name))
    }
    if len(found) not in _PER_DAY:
        return None
    in_order = sorted(found, key=found.__getitem__)  # JSON may have P1, P10, P11 and so on
    numbers = [found[k] for k in in_order]
    fills_a_day = numbers[0] <= 1 and counts_up(list(map(str, numbers)))
    return _counted(in_order) if fills_a_day else None


def _unnamed_series(columns: Columns, after_date: list[int]) -> list[DaySeries]:
    values = [k for k in after_date if columns.kinds[k] in (NUMBER, BLANK)]
    if len(values) > min(_PER_DAY):
        values = _without_total(columns, values)
    while values and len(values) not in _PER_DAY and columns.kinds[values[-1]] == BLANK:
        values.pop()
    if len(values) not in _PER_DAY:
        return []
    # A 25th hour is empty on most days, which a day's total is not.
    extra = [cell for k in values[_PER_DAY[len(values)] :] for cell in columns.cells[k]]
    return [_counted(values)] if 2 * extra.count("") >= len(extra) else []


def _without_total(columns: Columns, values: list[int]) -> list[int]:
    """Leave out a first or last column that is the sum of the others."""
    numbers = np.nan_to_num([numbers_of(columns, k) for k in values])
    for place in (0, -1):
        if np.allclose(2 * numbers[place], numbers.sum(axis=0), _ROUNDING) and numbers.any():
            return [k for k in values if k != values[place]]
    return values


def _counted(values: list[int]) -> DaySeries:
    step = DAY // _PER_DAY[len(values)]
    return DaySeries(values, DayColumns([k * step for k in range(len(values))], elapsed=True))


def _may_be_readings(columns: Columns, series: DaySeries) -> bool:
    name = columns.names[series.values[0]]
    kinds = Counter(columns.kinds[k] for k in series.values)
    return kinds[NUMBER] > kinds[TEXT] and not (names_any(name, FLAG) or is_price(name))


def _advice(names: list[str]) -> str:
    if len(set(names)) < len(names):
        return (
            "a row is a day, and holds several series under the same names. Give each series "
            "names of its own in the header, or export one at a time"
        )
    best = max(names, key=lambda name: (not is_export(name), unit_of(name).endswith("Wh")))
    return (
        f"a row is a day, and holds several series: {listed(names)}. Choose one, such as "
        f"--value {quoted(best)}"
    )


def _clock_names(names: Names) -> dict[int, int]:
    """The time of day of each column that is named for one, if enough are."""
    clocks = {k: found[0] for k, name in names.items() if (found := CLOCK_IN_NAME.search(name))}
    if len(clocks) >= _LEAST_CLOCKS:
        try:
            return {k: parse_time_of_day(clock).wall for k, clock in clocks.items()}
        except ValueError as error:
            raise DataError(f"in the header, {error}") from None
    packed = {k: found for k, name in names.items() if (found := _PACKED_CLOCK.fullmatch(name))}
    with suppress(ValueError):
        times = {k: parse_time_of_day(f"{at[1]}:{at[2]}").wall for k, at in packed.items()}
        if _fill_a_day(list(times.values())):
            return times
    hours = {k: name for k, name in names.items() if _DECIMAL_HOUR.fullmatch(name)}
    times = {k: round(float(name.replace(",", ".")) * HOUR) for k, name in hours.items()}
    whole = all(name.isdecimal() for name in hours.values())
    return times if not whole and _fill_a_day(list(times.values())) else {}


def _fill_a_day(times: list[int]) -> bool:
    steps = {(b - a) % DAY for a, b in pairwise(times)}
    return len(times) >= 24 and steps == {DAY // len(times)}
