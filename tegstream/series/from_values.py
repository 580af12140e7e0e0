"""Turns the values and times that a caller gives for one meter into `Readings`.

Values may be a sequence, an array or a Series, and times may be dates, ISO 8601 text or Unix times.
Anything else is refused with a message that says what is wanted.
"""

import math
import re
import sys
from datetime import UTC, date, datetime, tzinfo
from typing import Any

import numpy as np

from tegstream.common.arrays import Floats
from tegstream.common.errors import DataError, UsageError
from tegstream.common.times import SECOND, from_micros, to_micros, unix_unit
from tegstream.series.batch.order import MixedSeries, in_time_order, tidied
from tegstream.series.readings import Clock, Drops, Readings, check_same_clock

FLEET_FORM = (
    "For a fleet, give train_fleet(), replay() or Monitor a DataFrame with the columns meter, time "
    "and value."
)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def as_value(value: object) -> float:
    """A float, which is NaN for a missing reading."""
    try:
        number = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        if value is None or str(value).strip() in ("", "<NA>"):
            return math.nan
        raise DataError(
            f"The reading {value!r:.60} is not a number. Pass None for a missing one."
        ) from None
    return number if math.isfinite(number) else math.nan


def as_values(values: Any) -> Floats:
    if not hasattr(values, "__len__") and hasattr(values, "__iter__"):
        values = list(values)
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(np.float64), np.nan)
    try:
        array = np.asarray(values)
    except ValueError:  # rows of unequal lengths
        array = np.empty((0, 0), object)
    if array.ndim != 1 or array.dtype.kind in "Mmc":
        raise UsageError(
            f"values must be one series of numbers, not {array.dtype} with shape {array.shape}. "
            f"From a DataFrame, pass one column. {FLEET_FORM}"
        )
    if array.dtype.kind not in "fiub":
        return np.array([as_value(value) for value in array.tolist()], np.float64)
    array = array.astype(np.float64, copy=False)
    infinite = np.isinf(array)
    return np.where(infinite, np.nan, array) if infinite.any() else array


def as_moment(time: object) -> datetime | None:
    """The date that `time` stands for, or None if it is only a label."""
    if isinstance(time, np.datetime64):
        time = time.astype("datetime64[us]").item() or "NaT"
    if isinstance(time, datetime) and time == time:
        return time
    if isinstance(time, datetime) or (isinstance(time, str) and time == "NaT"):
        raise DataError("A reading's time is missing (NaT). Leave such readings out.")
    if isinstance(time, date):
        return datetime(time.year, time.month, time.day)
    if isinstance(time, str) and _ISO_DATE.match(time):
        try:
            return datetime.fromisoformat(time)
        except ValueError:
            raise DataError(f"The time {time!r:.60} is not a valid ISO 8601 date.") from None
    if isinstance(time, int | float | np.integer) and (unit := unix_unit(float(time))):
        return from_micros(round(float(time) * unit), UTC)
    return None


def as_origin(origin: object) -> datetime | None:
    try:
        moment = as_moment(origin)
    except DataError:
        moment = None
    if origin is not None and moment is None:
        raise UsageError(f"The origin {origin!r} is not a date such as 2024-01-01T00:00.")
    return moment


def as_stamp(moment: datetime, zone: tzinfo | None) -> tuple[Clock, int, int]:
    """The kind of clock, the time, and local time's seconds east of UTC."""
    if moment.tzinfo is None:
        return "naive", to_micros(moment), 0
    offset = (moment.astimezone(zone) if zone else moment).utcoffset()
    return "aware", to_micros(moment), int(offset.total_seconds()) if offset else 0


def times_of(values: Any, times: Any) -> Any:
    """The given times, or a Series' index if that holds dates."""
    pandas = sys.modules.get("pandas")  # whoever passes a Series has imported it
    if times is None and pandas and isinstance(values, pandas.Series):
        index = values.index
        if index.nlevels > 1 and _is_of_meters(index):
            raise UsageError(f"A Series with a MultiIndex may hold several meters. {FLEET_FORM}")
        if isinstance(index, pandas.PeriodIndex):
            return index.to_timestamp()
        if index.inferred_type in ("datetime64", "datetime", "date"):
            return index
    if isinstance(times, str) or not (times is None or hasattr(times, "__iter__")):
        raise UsageError(f"times must be a sequence, with one for each value, not {times!r:.60}.")
    return times if times is None or hasattr(times, "__len__") else list(times)


def _is_of_meters(index: Any) -> bool:
    """Whether a MultiIndex has names, or stamps that repeat, rather than a date and an hour."""
    kinds = [level.inferred_type for level in index.levels]
    return "string" in kinds or "datetime64" in kinds


def zone_name(times: Any) -> str | None:
    """The IANA name of the times' zone, if they carry one."""
    if getattr(getattr(times, "dtype", None), "kind", "") == "M":
        zone = getattr(times.dtype, "tz", None)
    else:
        zone = None if times is None else getattr(next(iter(times), None), "tzinfo", None)
    return getattr(zone, "key", None) or getattr(zone, "zone", None)


def as_history(
    values: Any, times: Any, zone: tzinfo | None, drops: Drops, keep: str | None = None
) -> Readings:
    """One meter's readings, in time order and without repeats."""
    try:
        return tidied(in_time_order(as_readings(values, times, zone), drops), drops, keep)
    except MixedSeries as error:
        raise DataError(f"{error}, so these may be several meters'. {FLEET_FORM}") from None


def as_readings(values: Any, times: Any, zone: tzinfo | None) -> Readings:
    """One meter's readings. `zone` gives the local time of stamps that are known instants."""
    times = times_of(values, times)
    numbers = as_values(values)
    meters = np.zeros(len(numbers), np.int32)
    if times is not None and len(times) != len(numbers):
        raise UsageError(f"There are {len(numbers)} values but {len(times)} times.")
    if times is None or not len(numbers):
        return Readings("count", meters, numbers)
    if getattr(getattr(times, "dtype", None), "kind", "") == "M":
        return _with_datetime64(meters, numbers, times, zone)
    labels = times.tolist() if hasattr(times, "tolist") else list(times)
    moments = [as_moment(label) for label in labels]
    if not any(moments):
        return Readings("count", meters, numbers, labels=np.fromiter(labels, object))
    stamps = [as_stamp(moment, zone) if moment else ("count", 0, 0) for moment in moments]
    clocks, micros, offsets = zip(*stamps, strict=True)
    for place, clock in enumerate(clocks):
        if clock != clocks[0]:
            check_same_clock(f"Item {place}, {labels[place]!r:.60},", clock, clocks[0])
    return Readings(clocks[0], meters, numbers, np.array(micros), np.array(offsets, np.int32))


def _with_datetime64(meters: Any, numbers: Floats, times: Any, zone: tzinfo | None) -> Readings:
    times = getattr(times, "array", times)
    aware = getattr(times, "tz", None) is not None
    instants = np.asarray(times.tz_convert(None) if aware else times, "datetime64[us]")
    if len(absent := np.flatnonzero(np.isnat(instants))):
        raise DataError(f"The time of item {absent[0]} is missing (NaT). Leave such readings out.")
    micros = instants.view(np.int64)
    if not aware:
        return Readings("naive", meters, numbers, micros, np.zeros(len(micros), np.int32))
    local = (times.tz_convert(zone) if zone else times).tz_localize(None)
    offsets = (np.asarray(local, "datetime64[us]").view(np.int64) - micros) // SECOND
    return Readings("aware", meters, numbers, micros, offsets.astype(np.int32))
