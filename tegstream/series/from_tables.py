"""Turns a fleet's readings in pandas into one block of `Readings`.

It takes a long DataFrame, a wide one, a Series with a MultiIndex, or a mapping of Series. It never
imports pandas: whoever passes a table has done that, and others need not wait for it.
"""

import sys
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from datetime import tzinfo
from typing import Any, NamedTuple

import numpy as np

from tegstream.common.errors import DataError, UsageError, suggest
from tegstream.series.from_values import as_readings, as_values, times_of, zone_name
from tegstream.series.names import Names, number_series
from tegstream.series.readings import Drops, Readings, check_same_clock
from tegstream.series.shaping import Shaping
from tegstream.series.units import unit_of
from tegstream.series.zones import is_descending, is_second_pass, to_instants, wall_offsets

CHANNEL = "channel"
_FORMS = (
    "Give a DataFrame with the columns meter, time and value, one with a DatetimeIndex and a "
    "column for each meter, or a mapping of names to Series."
)


class FleetBlock(NamedTuple):
    block: Readings
    zone: str | None  # of its times, if they name one
    unit: str


def as_name(meter: object) -> str | None:
    """Return a meter's id as text, as it would be in a file, so that 7 and 7.0 are both "7"."""
    if meter is None or isinstance(meter, str):
        return meter if meter is None else str(meter)
    if isinstance(meter, float | np.floating) and meter != meter:
        raise DataError("A reading's meter is missing (NaN). Leave such readings out.")
    if not isinstance(meter, int | float | np.number):
        raise UsageError(f"A meter's id is text or a number, not {meter!r:.60}.")
    return str(int(meter)) if meter == int(meter) else str(meter)


def is_table(readings: object) -> bool:
    pandas = sys.modules.get("pandas")
    if isinstance(readings, Mapping) or (pandas and isinstance(readings, pandas.DataFrame)):
        return True
    return bool(pandas and isinstance(readings, pandas.Series) and readings.index.nlevels > 1)


def memory_of(readings: object) -> dict[str, Any]:
    """How `tegstream.read` read a frame, if it did."""
    return dict(getattr(readings, "attrs", {}).get("tegstream") or {})


def without_shaping_done(shaping: Shaping, readings: object) -> Shaping:
    """Switch off the differencing and resampling that `tegstream.read` has done already."""
    done = memory_of(readings).get("options", {})
    if done.get("cumulative"):
        shaping = replace(shaping, cumulative=False)
    return replace(shaping, interval=None) if done.get("interval") else shaping


def fleet_readings(
    readings: Any, names: Names, zone: tzinfo | None, meter: str, time: str, value: str
) -> FleetBlock:
    """Convert a table, keeping the order of its rows.

    `zone` gives the local time of stamps that are known instants.
    """
    if not is_table(readings):
        raise UsageError(f"{_FORMS} This is {readings!r:.60}.")
    if isinstance(readings, Mapping):
        return _from_series(readings, names, zone)
    if readings.ndim == 1:
        return _from_levels(readings, names, zone)
    if not all(isinstance(name, Hashable) for name in (meter, time, value)):
        raise UsageError("meter=, time= and value= each take the name of one column.")
    if readings.columns.has_duplicates:
        raise UsageError("Several columns have the same name. Rename them.")
    named_others = (meter, time, value) != ("meter", "time", "value")
    is_long = meter in readings or meter in readings.index.names or value in readings
    if is_long or named_others or times_of(readings.index.to_series(), None) is None:
        return _from_long(readings, names, zone, meter, time, value)
    by_meter = _from_series(dict(readings.items()), names, zone)
    by_time = np.arange(len(by_meter.block)).reshape(readings.shape[::-1]).T.ravel()
    return by_meter._replace(block=by_meter.block[by_time])


def localised(
    block: Readings, zone: tzinfo, drops: Drops, newest_of: Callable[[int], int | None]
) -> Readings:
    """Wall-clock readings as instants. A repeated hour is told apart by the rows' order."""
    first, second = wall_offsets(block.times, zone)
    on_first_pass = to_instants(block.times, first)
    descending = is_descending(block.times.data)
    repeated = np.flatnonzero(first > second)
    newest = {row: newest_of(row) for row in set(block.meters[repeated].tolist())}
    furthest = {row: time for row, time in newest.items() if time is not None and not descending}
    for index in repeated.tolist():
        if is_second_pass(furthest, block.meters.item(index), on_first_pass[index], descending):
            first[index] = second[index]
    aware = Readings("aware", block.meters, block.values, to_instants(block.times, first), first)
    drops.note_where(f"at a time that does not exist in {zone}", aware, first < second)
    return aware[first >= second]


def _from_long(
    frame: Any, names: Names, zone: tzinfo | None, meter: str, time: str, value: str
) -> FleetBlock:
    def column(name: str, keyword: str) -> Any:
        if name in frame:
            return frame[name]
        if name in frame.index.names:
            return frame.index.get_level_values(name)
        if keyword == name != "value":
            return None
        columns = [str(other) for other in frame.columns]
        hint = suggest(str(name), columns) or f" The columns are {columns[:12]}."
        raise UsageError(f"There is no column {name!r}: name it with {keyword}=.{hint}")

    values, ids, times = column(value, "value"), column(meter, "meter"), column(time, "time")
    if times is None:
        times = times_of(values, None)
    channels = frame[CHANNEL] if CHANNEL in frame and CHANNEL not in (meter, time, value) else None
    unused = [other for other in frame.columns if other not in (meter, time, value, CHANNEL)]
    if times is None and any(frame[other].dtype.kind == "M" for other in unused):
        raise UsageError(f"There is no column 'time'. Name the one among {unused[:12]} with time=.")
    if ids is None and unused and (times is None or times.duplicated().any()):
        raise UsageError(
            f"There is no column 'meter'. Name the one among {unused[:12]} with meter=."
        )
    if channels is None or not _are_channels(channels, ids, frame, names):
        rows = _rows(ids, names, len(frame))
    else:
        rows = _channel_rows(ids, channels, names)
    block = replace(_timed(as_values(values), times, zone), meters=rows)
    return FleetBlock(block, zone_name(times), unit_of(value))


def _timed(values: Any, times: Any, zone: tzinfo | None) -> Readings:
    if times is None or times.dtype.kind == "M" or not len(times):
        return as_readings(values, times, zone)
    # A fleet repeats each stamp, and reading text is slow. Equal instants may differ in offset.
    if times.dtype == object and not isinstance(next(iter(times)), str):
        return as_readings(values, list(times), zone)
    codes, distinct = times.factorize()
    if codes.min() < 0:
        raise DataError(f"The time of item {codes.argmin()} is missing. Leave such readings out.")
    return replace(as_readings(np.zeros(len(distinct)), distinct, zone)[codes], values=values)


def _rows(ids: Any, names: Names, length: int) -> Any:
    if ids is None or ids.isna().all():
        return np.full(length, names.number(None) if length else 0, np.int32)
    codes, distinct = ids.factorize()
    if codes.min() < 0:
        raise DataError(f"The meter of item {codes.argmin()} is missing. Leave such readings out.")
    return np.array([names.number(as_name(name)) for name in distinct], np.int32)[codes]


def _are_channels(channels: Any, ids: Any, frame: Any, names: Names) -> bool:
    """Whether the column `channel` names channels.

    If it has one value for each meter, it is a mere label, unless channels are expected.
    """
    if names.expects_channels or names.channels or "channel" in memory_of(frame).get("options", {}):
        return not channels.isna().all()
    if ids is None or ids.isna().all():
        return bool(channels.nunique() > 1)
    return bool(channels.groupby(np.asarray(ids)).nunique().max() > 1)


def _channel_rows(ids: Any, channels: Any, names: Names) -> Any:
    meters = Names()
    rows = _rows(ids, meters, len(channels))
    codes, distinct = channels.factorize()
    return number_series(rows, meters, codes + 1, [None, *map(as_name, distinct)], names)


def _from_levels(series: Any, names: Names, zone: tzinfo | None) -> FleetBlock:
    """A Series whose index has a level of times, and one of meters."""
    levels = [series.index.get_level_values(level) for level in range(series.index.nlevels)]
    dates = [level for level in levels if level.dtype.kind == "M"]
    others = [level for level in levels if level.dtype.kind != "M"]
    if len(dates) != 1 or len(others) != 1:
        raise UsageError(f"A MultiIndex needs one level of meters and one of times. {_FORMS}")
    block = as_readings(series.to_numpy(), dates[0], zone)
    block = replace(block, meters=_rows(others[0], names, len(series)))
    return FleetBlock(block, zone_name(dates[0]), unit_of(series.name))


def _from_series(meters: Mapping[object, Any], names: Names, zone: tzinfo | None) -> FleetBlock:
    blocks, zones = [], set()
    for name, values in meters.items():
        block = as_readings(values, None, zone)
        if len(block):
            blocks.append(block.for_meter(names.number(as_name(name))))
            zones.add(zone_name(times_of(values, None)))
            check_same_clock(f"Meter {name!r}", block.clock, blocks[0].clock)
    unit = unit_of(getattr(next(iter(meters.values()), None), "name", None))
    block = Readings.join(blocks) if blocks else as_readings([], None, None)
    return FleetBlock(block, zones.pop() if len(zones) == 1 else None, unit)
