"""`tegstream.read`: reads meter exports into a DataFrame.

The keywords become the commands' options, and the files go through the same `History`. The frame's
`attrs` record what was done to the readings, so that nothing is done twice.
"""

import os
import warnings
from collections.abc import Iterable
from datetime import timedelta, timezone
from typing import Any

import numpy as np
import pandas as pd

from tegstream.common.arrays import Array
from tegstream.common.errors import DataError, UsageError, suggest
from tegstream.common.notices import BAD_ROWS, FREE_WARNINGS, Notices
from tegstream.common.times import find_zone, format_duration, from_micros, parse_duration
from tegstream.formats.batch import history_of_files
from tegstream.formats.options import OPTION_NAMES, ReadOptions
from tegstream.frames.history import LEFT_OUT
from tegstream.series.names import Series
from tegstream.series.readings import Readings

Path = str | os.PathLike[str]
_SWITCHES = ("cumulative", "wide")
_COLUMNS = ("time", "value", "meter")


class _Warnings(Notices):
    """Keeps what the user should hear. A layout that was detected is no cause for a warning."""

    def __init__(self, *, strict: bool) -> None:
        self.messages: list[str] = []
        super().__init__(self.messages.append, strict=strict)

    def detected(self, source: str, layout: str) -> None:
        pass


def read(paths: Path | Iterable[Path], *, strict: bool = False, **options: Any) -> pd.DataFrame:
    """Read meter exports into a DataFrame with the columns `meter`, `time` and `value`.

    `paths` is a file, a folder, a zip archive, or several of these. The options are those of
    `tegstream read`, such as `meter="id"`, `where="Type=Import*"`, `tz="Europe/Dublin"`,
    `cumulative=True` or `interval="30min"`, and the rows are those that it prints. Bad rows and
    dropped readings are warned of; with `strict`, a bad row raises a DataError.

    With `channel`, as a list of columns of numbers or one of text, there is a column `channel` too.
    `meter` is None where one file names no meter. Times whose offsets differ, as they do across
    a clock change, stay Python datetimes unless `tz` names their zone.
    """
    flags = ReadOptions(**{name: _checked(name, value) for name, value in options.items()})
    notices = _Warnings(strict=strict)
    try:
        with history_of_files(_as_paths(paths), flags, notices) as history:
            blocks = [block for _, block in history.as_read()]
    except OSError as error:
        raise DataError(f"{error.filename}: {error.strerror}.") from error
    if notices.totals[BAD_ROWS] > FREE_WARNINGS:
        notices.show(f"{notices.totals[BAD_ROWS]:,} bad rows in all.")
    for message in [*notices.messages, *history.drops.sentences()]:
        warnings.warn(message, stacklevel=2)

    readings = Readings.join(blocks)
    if readings.dated:
        readings = readings[~np.isnan(readings.values)]
        times = _times(readings, history.options.tz)
    else:
        times = pd.Series(np.concatenate([_labels(block) for block in blocks]))
    meters, channels = np.array(list(map(Series.named, history.names.names)), object)[
        readings.meters
    ].T
    frame = pd.DataFrame({"meter": meters, "time": times, "value": readings.values})
    if history.names.channels:
        frame["channel"] = channels
    frame.attrs["tegstream"] = history.memory
    if history.left_out:
        frame.attrs[LEFT_OUT] = history.left_out
    return frame


def _as_paths(paths: object) -> list[str]:
    listed = list(paths) if isinstance(paths, Iterable) and not _is_one(paths) else [paths]
    names = [os.fspath(path) for path in listed if isinstance(path, str | os.PathLike)]
    if not names or len(names) < len(listed):
        raise UsageError(
            f"read() takes a path or a list of paths, not this {type(paths).__name__}."
        )
    return names


def _is_one(paths: object) -> bool:
    """Whether `paths` is a single thing that happens to be iterable, such as a string or an open
    file.
    """
    return isinstance(paths, str | bytes | pd.DataFrame) or hasattr(paths, "read")


def _checked(name: str, value: object) -> Any:
    """Check a keyword's value, and return it in the form in which the command line gives it."""
    if name not in OPTION_NAMES:
        raise UsageError(f"read() has no option {name!r}.{suggest(name, OPTION_NAMES)}")
    match value:
        case None:
            return None
        case bool() if name in _SWITCHES:
            return value
        case bool():
            pass
        case int() if name == "table":
            return value
        case int() if name in _COLUMNS:
            return str(value)
        case str() | int() if name == "channel":
            return (str(value),)
        case [*items] if name == "channel":
            return tuple(map(str, items))
        case str() if name == "where":
            return (value,)
        case str() if name not in (*_SWITCHES, "table"):
            return value
        case timedelta() if name == "interval":
            return format_duration(parse_duration(value))
        case dict() if name == "where":
            return tuple(f"{column}={glob}" for column, glob in value.items())
        case [low, high] if name == "valid_range":
            return ":".join("" if bound is None else str(bound) for bound in (low, high))
        case [*items] if name == "where" and all(isinstance(item, str) for item in items):
            return tuple(items)
        case [*items] if name in _COLUMNS and items:
            return "+".join(map(str, items))
    wanted = "True or False" if name in _SWITCHES else "a number" if name == "table" else "text"
    raise UsageError(f"{name}= takes {wanted}, not {value!r}.")


def _labels(block: Readings) -> Array:
    return np.arange(len(block)) if block.labels is None else block.labels


def _times(readings: Readings, zone: str | None) -> "pd.Series[Any]":
    times = pd.Series(readings.times.astype("datetime64[us]"))
    if readings.clock == "naive":
        return times
    offsets = {
        offset: timezone(timedelta(seconds=offset))
        for offset in np.unique(readings.offsets).tolist()
    }
    if zone or len(offsets) < 2:
        local = find_zone(zone) if zone else next(iter(offsets.values()), None)
        return pd.Series(pd.DatetimeIndex(times, tz="UTC").tz_convert(local))
    # One column cannot hold two offsets, and UTC would lose the time of day.
    stamps = zip(readings.times.tolist(), readings.offsets.tolist(), strict=True)
    return pd.Series([from_micros(time, offsets[offset]) for time, offset in stamps], dtype=object)
