"""Whole columns of text as numbers and times.

Each distinct cell is read once, by the functions in `numbers` and `stamps`. Arrow's casts are a
shortcut for columns that are entirely plain.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tegstream.common.arrays import Array, Floats, Ints
from tegstream.common.times import DAY, HOUR, unix_unit
from tegstream.formats.layout import Layout
from tegstream.formats.numbers import clean, parse_number
from tegstream.formats.stamps import Stamp, parse_offset, parse_stamp, parse_time_of_day

NO_OFFSET = 2**30
_ISO = (
    r"^(?P<wall>(?:19|2\d)\d\d-\d\d-\d\d[ T]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)"
    r"(?P<zone>Z|[+-]\d\d:?\d\d|)$"
)

T = TypeVar("T")
Faults = dict[int, str]  # by row: why its cell could not be read


class Distinct(NamedTuple):
    """A column as its distinct cells, and which of them each row has."""

    cells: Any
    codes: Ints

    @classmethod
    def of(cls, column: Any) -> "Distinct":
        encoded = column.dictionary_encode()
        return cls(encoded.dictionary, as_numpy(encoded.indices, np.int32))

    @classmethod
    def of_runs(cls, column: Any) -> "Distinct":
        """Faster where equal cells stand together, as a fleet's times do."""
        runs = pc.run_end_encode(column)
        heads = cls.of(runs.values)
        lengths = np.diff(as_numpy(runs.run_ends, np.int32), prepend=0)
        return cls(heads.cells, np.repeat(heads.codes, lengths))

    def read(self, parse: Callable[[str], T], fallback: T, faults: Faults) -> list[T]:
        """Each distinct cell's meaning. Rows whose cell raises ValueError are added to `faults`."""
        results, reasons = [], {}
        for code, cell in enumerate(self.cells.to_pylist()):
            try:
                results.append(parse(cell))
            except ValueError as error:
                results.append(fallback)
                reasons[code] = str(error)
        if reasons:
            for row in np.flatnonzero(np.isin(self.codes, list(reasons))).tolist():
                faults.setdefault(row, reasons[self.codes.item(row)])
        return results

    def per_row(self, results: Any, dtype: Any) -> Array:
        rows: Array = np.asarray(results, dtype).take(self.codes, axis=0)
        return rows


class Times(NamedTuple):
    wall: Ints
    offsets: Ints  # NO_OFFSET where the cell gave none
    elapsed: Ints | None = None  # to add in real time, where hours are numbered from midnight


def as_numpy(array: Any, dtype: Any) -> Array:
    """A view of an Arrow array that has no nulls. `to_numpy` would import pandas."""
    if not len(array):
        return np.zeros(0, dtype)
    return np.frombuffer(array.buffers()[1], dtype, len(array) + array.offset)[array.offset :]


def read_numbers(column: Any, decimal: str | None, unit: str, faults: Faults) -> Floats:
    if decimal != "," and (numbers := _read_plain_numbers(column)) is not None:
        return numbers
    distinct = Distinct.of(column)
    results = distinct.read(lambda cell: parse_number(cell, decimal, unit), math.nan, faults)
    return distinct.per_row(results, np.float64)


def read_times(columns: list[Any], layout: Layout, faults: Faults) -> Times:
    if layout.stamps == "unix":
        distinct = Distinct.of(columns[0])
        micros = distinct.per_row(distinct.read(_parse_unix, 0, faults), np.int64)
        return Times(micros, np.full(len(micros), NO_OFFSET, np.int32))
    if layout.time_format:
        columns = [join_cells(columns)]
    dates = Distinct.of_runs(columns[0])
    times = (None if layout.time_format else _read_iso(dates)) or _read_stamps(
        dates, lambda cell: parse_stamp(cell, layout.order, layout.time_format), faults
    )
    if len(columns) == 1:
        return times
    midnight, clocks = times.wall // DAY * DAY, Distinct.of(columns[1])
    if layout.first_hour is None:
        clock = _read_stamps(clocks, parse_time_of_day, faults)
        midnight += DAY * (layout.midnight_ends_day & (clock.wall == 0))
        return Times(midnight + clock.wall, clock.offsets)
    hours = clocks.read(lambda cell: _parse_hour(clean(cell), layout.first_hour or 0), 0, faults)
    elapsed = clocks.per_row(hours, np.int64) * HOUR
    # Hours from 1 count how much of the day has passed; hours from 0 are the wall clock's.
    return (
        Times(midnight, times.offsets, elapsed)
        if layout.first_hour
        else Times(midnight + elapsed, times.offsets)
    )


def join_cells(columns: list[Any]) -> Any:
    if len(columns) == 1:
        return columns[0]
    return pc.binary_join_element_wise(*map(pc.utf8_trim_whitespace, columns), " ")


def _read_plain_numbers(column: Any) -> Floats | None:
    try:
        numbers = as_numpy(column.cast(pa.float64()), np.float64)
    except pa.ArrowInvalid:
        return None
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _read_stamps(distinct: Distinct, parse: Callable[[str], Stamp], faults: Faults) -> Times:
    stamps = distinct.read(lambda cell: parse(clean(cell)), Stamp(0, None), faults)
    offsets = [NO_OFFSET if stamp.offset is None else stamp.offset for stamp in stamps]
    walls = distinct.per_row([stamp.wall for stamp in stamps], np.int64)
    return Times(walls, distinct.per_row(offsets, np.int32))


def _read_iso(dates: Distinct) -> Times | None:
    if len(dates.cells) < 50 or (parts := pc.extract_regex(dates.cells, _ISO)).null_count:
        return None
    zones = Distinct.of(parts.field("zone"))
    try:
        walls = as_numpy(parts.field("wall").cast(pa.timestamp("us")), np.int64)
        offsets = [parse_offset(zone) if zone else NO_OFFSET for zone in zones.cells.to_pylist()]
    except ValueError:
        return None
    return Times(
        dates.per_row(walls, np.int64), dates.per_row(zones.per_row(offsets, np.int32), np.int32)
    )


def _parse_unix(cell: str) -> int:
    try:
        number = parse_number(cell, ".")
    except ValueError:
        number = math.nan
    if not (unit := unix_unit(number)):
        raise ValueError(f"{cell[:40]!r} is not a Unix time from 2001 to 2099")
    return round(number * unit)


def _parse_hour(cell: str, first: int) -> int:
    if not (cell.isdecimal() and len(cell) < 3 and first <= int(cell) <= 23 + 2 * first):
        raise ValueError(f"{cell[:40]!r} is not an hour from {first} to {23 + first}")
    return int(cell) - first
