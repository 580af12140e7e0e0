"""Turns a caller's times into the hours by which the reading score learns a daily rhythm.

Hours are numbered in a row on the local wall clock, since that is the clock that people live by.
A time that is missing, or that is only a label such as a row number, has no hour.
"""

import warnings
from datetime import date, datetime
from typing import Any

import numpy as np

from tegstream.common.arrays import Ints
from tegstream.core.reading_score.clock import NO_HOUR
from tegstream.series.from_values import as_moment

_HOURS_BEFORE_1970 = 24 * date(1970, 1, 1).toordinal()


def hour_of(time: Any) -> int:
    """Return the hour of a date, of ISO 8601 text or of a Unix time, and otherwise NO_HOUR."""
    if time is not None and type(time) is not datetime:
        time = _as_date(time)
    if time is None:
        return NO_HOUR
    hour: int = 24 * time.toordinal() + time.hour
    return hour


def hours_of(times: Any) -> Ints:
    """Return what `hour_of` gives for each of the times."""
    if getattr(getattr(times, "dtype", None), "kind", "") != "M":
        return np.array([hour_of(time) for time in times], np.int64)
    times = getattr(times, "array", times)
    if getattr(times, "tz", None) is not None:
        times = times.tz_localize(None)
    hours = np.asarray(times).astype("datetime64[h]")
    return np.where(np.isnat(hours), NO_HOUR, hours.astype(np.int64) + _HOURS_BEFORE_1970)


def _as_date(time: Any) -> datetime | None:
    if isinstance(time, datetime | np.datetime64) and time != time:
        return None
    moment = as_moment(time)
    if moment is None and isinstance(time, str) and time.strip():
        # The text stays out of the message, so that Python shows it only once.
        warnings.warn(
            "The times are text, but not ISO 8601 such as 2024-01-31T18:30, so they are ignored. "
            "Parse them first, for the hour of the day and the weekday to count.",
            stacklevel=4,
        )
    return moment
