"""NEM12, in which Australia's meter data providers give out interval readings.

A 200 record names a meter (its NMI) and one of its channels. Each 300 record after it is a day of
values with one quality flag. Where that is V, 400 records follow with a flag for each stretch.
Times are the market's, which has no summer time.

A day may come again, in another version or unit. So a feed's units and the rank of each of its days
are remembered, and within `settled_together` all files share that memory.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from datetime import datetime
from decimal import Decimal
from itertools import islice
from typing import ClassVar, Self

import numpy as np
import pyarrow as pa
from msgspec import field, structs

from tegstream.common.errors import DataError
from tegstream.common.times import DAY, HOUR, MINUTE, to_micros
from tegstream.formats.cells.numbers import clean
from tegstream.formats.cells.stamps import FIRST_YEAR, LAST_YEAR
from tegstream.formats.columns.convert import as_text
from tegstream.formats.io.lines import OVERLONG, TOO_LONG, Lines
from tegstream.formats.layout import Layout, NoRows, Saved
from tegstream.formats.options import ReadOptions
from tegstream.formats.rows import Column, Exact, LineFormat, Rows, Sample, as_column, as_strings

_NAMES = ["nmi", "channel", "unit", "quality", "time", "value"]
_NMI, _CHANNEL, _UNIT, _QUALITY, _TIME, _VALUE = range(len(_NAMES))
# These also know records whose numbers a spreadsheet has spoilt, so that they are refused by name.
_CHANNEL_RECORD = re.compile(r"200(\.0+)?,")
_DAY_RECORD = re.compile(r"300(\.0+)?,\"?(19|20)\W?\d{3}\W?\d{3}\b")
_FLAG = re.compile(r"([AEFNSV])\d{0,2}")
_PREFIXED = re.compile(r"([KM]?)(WH|VARH|VAH|W|VAR|VA)")
_POWERS = {"": 0, "K": 3, "M": 6}
_NUMBER = re.compile(r"-?(\d{1,20}\.?\d{0,20}|\.\d{1,20})")
_MOST_REMEMBERED = 1_000_000  # channels, and days of a whole history
_MOST_SAVED_RANKS = 10_000  # days of a live feed, which saves them at each checkpoint
_DAY_MINUTES = 1440
_SAMPLE_ROWS = 2000
_MARKET_ZONE = re.compile(r"Australia/(?!Perth|West|Eucla)")  # the west keeps its own time
_ARROW_ZONE = "Etc/GMT-10"  # market time; older pyarrow takes no "+10:00"


# The `units`, `ranks` and `most_ranks` with which a file begins.
_SHARED: ContextVar[tuple[dict[str, str], dict[str, str], int]] = ContextVar("nem12")


@contextmanager
def settled_together(units: dict[str, str]) -> Iterator[None]:
    """Within the block, all NEM12 files settle their units and versions as if they were one.

    `units` is filled with each channel's first unit, and may be given again to a later block.
    """
    token = _SHARED.set((units, {}, _MOST_REMEMBERED))
    try:
        yield
    finally:
        _SHARED.reset(token)


class Channel(Saved):
    nmi: str = field(name="nmi")
    suffix: str = field(name="suffix")
    unit: str = field(name="unit")
    minutes: int = field(name="minutes")


@dataclass
class _Day:
    line: int
    channel: Channel
    midnight: int
    values: list[str]
    flags: list[str]  # V until a 400 record says more
    updated: str

    @property
    def rank(self) -> str:
        """Text that sorts the versions of a day from worst to best.

        A forecast loses, then the older version, then the one with fewer actual readings.
        """
        is_known = not {"E", "N"}.issuperset(self.flags)
        return f"{is_known:d} {self.updated:0<14} {self.flags.count('A') / len(self.flags):.3f}"


class Nem12(LineFormat, tag="nem12"):
    channel: Channel | None = field(name="channel")  # of the records to come
    zoned: bool = field(name="zoned")  # times are given as UTC+10, for --tz to make local
    # Each channel's first unit, and the rank of each of its days.
    units: dict[str, str] = field(name="units", default_factory=dict)
    ranks: dict[str, str] = field(name="ranks", default_factory=dict)
    most_ranks: int = field(name="most_ranks", default=_MOST_SAVED_RANKS)

    sends_corrections: ClassVar[bool] = True

    @classmethod
    def recognise(cls, texts: list[str], options: ReadOptions) -> tuple[Self, Sample] | None:
        if not (head := _head(texts)):
            return None
        if head[0].upper().startswith("100,NEM13"):
            raise DataError("this is NEM13, which holds no interval readings. Ask for NEM12")
        zoned = bool(_MARKET_ZONE.match(options.tz or ""))
        units, ranks, most_ranks = _SHARED.get(({}, {}, _MOST_SAVED_RANKS))
        trial = cls(None, zoned, units)
        days, problems, _ = trial._days(texts, 1, final=True)
        if not days:
            cause = next((f" (line {line}: {why})" for line, why in problems.items()), "")
            raise NoRows(f"this NEM12 file has no day of readings{cause}")
        days = trial._best(days)
        columns = trial._columns(days[: 1 + _SAMPLE_ROWS // len(days[0].values)])
        cells = [as_text(column).to_pylist() for column in columns]
        cells[_VALUE] = list(map(Exact, cells[_VALUE]))
        rows = [list(row) for row in zip(*cells, strict=True)]
        sample = Sample(list(_NAMES), rows, time=_TIME, value=_VALUE, meter=_NMI)
        sample.channel = _CHANNEL
        sample.series = [_CHANNEL, _UNIT]
        return cls(None, zoned, units, ranks, most_ranks), sample

    def split(self, lines: Lines, layout: Layout, *, final: bool) -> Rows:
        days, problems, waiting = self._days(lines.texts(), lines.first, final=final)
        days = self._best(days)
        numbers = np.repeat([day.line for day in days], _lengths(days)).astype(np.int64)
        rest = lines.after(waiting - lines.first) if waiting else None
        return Rows(numbers, dict(enumerate(self._columns(days))), problems, rest)

    def describe(self) -> list[str]:
        return ["NEM12, in market time, with quality N as missing"]

    def heads(self, texts: list[str]) -> bool:
        return bool(_head(texts))

    def _days(
        self, texts: list[str], first: int, *, final: bool
    ) -> tuple[list[_Day], dict[int, str], int | None]:
        """Whole days, the problems by line, and the line of a day whose flags have not all come."""
        days: list[_Day] = []
        problems = {}
        open_day = None  # the one that a 400 record is about
        for line, text in enumerate(texts, first):
            cells = _cells(text)
            if cells[0] != "400" and any(cells):
                open_day = None
            try:
                if cells[0] == "200":
                    self.channel = None  # the days of a bad record are not the last channel's
                    self.channel = _channel(cells)
                elif cells[0] == "300":
                    days.append(open_day := _day(line, cells, self.channel))
                elif cells[0] == "400":
                    _set_flags(open_day, cells)
                elif cells[0] not in ("100", "500", "900") and any(cells):
                    raise ValueError(TOO_LONG if text == OVERLONG else "it is no NEM12 record")
            except ValueError as error:
                problems[line] = str(error)
        waiting = None
        recent = open_day and first + len(texts) - open_day.line <= _DAY_MINUTES
        if recent and "V" in days[-1].flags and not final:
            waiting = days.pop().line
            problems = {line: why for line, why in problems.items() if line < waiting}
        for day in days:
            if "V" in day.flags:
                problems[day.line] = "no 400 record gives the quality of some of its values"
        return days, problems, waiting

    def _best(self, days: list[_Day]) -> list[_Day]:
        """Leave out each day of which a better version has come already, and convert the rest to
        the unit that their channel first had.
        """
        kept = []
        for day in days:
            channel = f"{day.channel.nmi} {day.channel.suffix}"
            unit = self.units.setdefault(channel, day.channel.unit)
            key = f"{channel} {day.midnight // DAY}"
            if (rank := day.rank) >= self.ranks.get(key, ""):
                self.ranks[key] = rank
                kept.append(_in_unit(day, unit))
        for memory, most in (self.units, _MOST_REMEMBERED), (self.ranks, self.most_ranks):
            for key in list(islice(memory, max(len(memory) - most, 0))):
                del memory[key]
        return kept

    def _columns(self, days: list[_Day]) -> list[Column]:
        of_day = as_column(np.repeat(np.arange(len(days)), _lengths(days)))
        flags = [flag for day in days for flag in day.flags]
        values = (value for day in days for value in day.values)
        known = ["" if flag in "NV" else value for flag, value in zip(flags, values, strict=True)]
        starts = [np.zeros(0, np.int64)]
        for day in days:
            starts.append(day.midnight + np.arange(len(day.values)) * day.channel.minutes * MINUTE)
        times = np.concatenate(starts) - (10 * HOUR if self.zoned else 0)
        return [
            as_strings([day.channel.nmi for day in days]).take(of_day),
            as_strings([day.channel.suffix for day in days]).take(of_day),
            as_strings([day.channel.unit for day in days]).take(of_day),
            as_strings(flags),
            as_column(times, pa.timestamp("us", _ARROW_ZONE if self.zoned else None)),
            as_strings(known),
        ]


def _head(texts: list[str]) -> list[str]:
    """Return the first records, or none if they are not those of a NEM file."""
    head = [",".join(_cells(text[:100])) for text in texts if text.strip()][:5]
    headless = any(map(_CHANNEL_RECORD.match, head)) and any(map(_DAY_RECORD.match, head))
    return head if headless or any(text.upper().startswith("100,NEM1") for text in head) else []


def _in_unit(day: _Day, unit: str) -> _Day:
    """Convert a day's values to `unit`, if only the prefix differs, as from WH to KWH."""
    ours, theirs = _PREFIXED.fullmatch(day.channel.unit), _PREFIXED.fullmatch(unit)
    if not ours or not theirs or ours[2] != theirs[2] or ours[1] == theirs[1]:
        return day
    power = _POWERS[ours[1]] - _POWERS[theirs[1]]
    values = [
        f"{Decimal(cell).scaleb(power):f}" if _NUMBER.fullmatch(cell) else cell
        for cell in day.values
    ]
    return replace(day, channel=structs.replace(day.channel, unit=unit), values=values)


def _cells(text: str) -> list[str]:
    """Split a record into cells. A spreadsheet may have saved the file with semicolons or tabs."""
    sep = re.match(r'\s*"?\d00"?\s*([;\t])', text)
    cells = text.split(sep[1] if sep else ",")
    return [clean(cell).replace(",", ".") for cell in cells]


def _lengths(days: list[_Day]) -> list[int]:
    return [len(day.values) for day in days]


def _channel(cells: list[str]) -> Channel:
    if len(cells) < 9 or not cells[1]:
        raise ValueError("a 200 record needs an NMI and at least 9 fields")
    minutes = int(cells[8]) if cells[8].isdecimal() and len(cells[8]) < 5 else 0
    if not minutes or _DAY_MINUTES % minutes:
        raise ValueError(f"{cells[8][:40]!r} is not an interval in minutes")
    return Channel(cells[1][:300], (cells[4] or cells[3])[:60], cells[7][:60].upper(), minutes)


def _day(line: int, cells: list[str], channel: Channel | None) -> _Day:
    if not channel:
        raise ValueError("no valid 200 record says whose day this is")
    n_values = _DAY_MINUTES // channel.minutes
    values, rest = cells[2 : 2 + n_values], cells[2 + n_values :]
    flag = _FLAG.fullmatch(rest[0].upper()) if rest else None
    if not flag or any(map(_FLAG.fullmatch, values)):
        raise ValueError(f"it does not have {n_values} values and then a quality flag")
    try:
        date = datetime.strptime(cells[1], "%Y%m%d")
    except ValueError:
        date = datetime.min
    if len(cells[1]) != 8 or not FIRST_YEAR <= date.year <= LAST_YEAR:
        raise ValueError(f"{cells[1][:40]!r} is not a date")
    updated = rest[3] if len(rest) > 3 and rest[3].isdecimal() else ""
    return _Day(line, channel, to_micros(date), values, [flag[1]] * n_values, updated)


def _set_flags(day: _Day | None, cells: list[str]) -> None:
    flag = _FLAG.fullmatch(cells[3].upper()) if len(cells) > 3 else None
    if not flag or not all(cell.isdecimal() and len(cell) < 5 for cell in cells[1:3]):
        raise ValueError("a 400 record needs a first and a last interval, and a quality flag")
    # After a day with a flag of its own, these records only give reasons.
    if day and "V" in day.flags:
        first, last = int(cells[1]), int(cells[2])
        if not 1 <= first <= last <= len(day.flags):
            raise ValueError(f"intervals {first} to {last} are not within the day")
        day.flags[first - 1 : last] = [flag[1]] * (last - first + 1)
