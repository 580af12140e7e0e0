"""Turns what a meter sends into one value per interval, which is called shaping.

`Shaping` holds the options: a range of valid values, differencing of a register, and resampling.
`shaping_stages` builds the chain of stages that they call for. A live feed passes through that
chain reading by reading, and `shape_history` runs a whole history through the same one.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, Self

import numpy as np

from tegstream.common.arrays import Ints
from tegstream.common.errors import DataError, UsageError, suggest
from tegstream.common.times import (
    BILL_SPAN,
    DAY,
    REGULAR_SHARE,
    find_zone,
    format_duration,
    infer_interval,
    parse_duration,
)
from tegstream.series.excursions import on_track
from tegstream.series.names import Series
from tegstream.series.readings import Drops, Readings
from tegstream.series.stages.gate import COUNTED_INTERVAL, Gate
from tegstream.series.stages.grid import Grid, GridRules
from tegstream.series.stages.range_check import RangeCheck
from tegstream.series.stages.register import Register
from tegstream.series.stages.resample import Resampler
from tegstream.series.stages.shaper import Shaper
from tegstream.series.stages.sorter import Sorter
from tegstream.series.stages.stage import Collector, Context, Stage, run
from tegstream.series.units import is_rate

_CHOICES = {"aggregate": ("sum", "mean"), "keep": ("first", "last"), "cumulative": (True, False)}
_NOMINAL_SIZE = 336  # where there are no epochs, the gate takes them to be of this size


@dataclass(frozen=True)
class Shaping:
    """The options that describe a meter rather than a file. None leaves one to the model."""

    tz: str | None = None
    valid_range: str | None = None
    cumulative: bool | None = None
    interval: str | None = None
    aggregate: str | None = None
    keep: str | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (choice := getattr(self, name)) not in (None, *choices):
                raise UsageError(
                    f"--{name} takes {choices[0]!r} or {choices[1]!r}, not {choice!r}."
                )
        if self.tz is not None:
            find_zone(self.tz)
        if self.interval is not None:
            parse_duration(self.interval)
        self.bounds()

    @property
    def span(self) -> int:
        """`interval` in microseconds, or 0."""
        return parse_duration(self.interval) if self.interval else 0

    def of_series(self, name: str | None) -> Self:
        """Return the options for one series.

        Rates such as volts and amps are never differenced, and are averaged, whatever holds for
        other channels.
        """
        if is_rate(Series.named(name).channel):
            return replace(self, cumulative=False, aggregate="mean")
        return self

    def chosen(self) -> dict[str, Any]:
        """Return the options that are set, as a model remembers them."""
        options = {name: getattr(self, name) for name in SHAPING_NAMES}
        return {name: value for name, value in options.items() if value is not None}

    def bounds(self) -> tuple[float, float]:
        text = str(self.valid_range or ":")
        for mark in (":", "..", ","):
            low, found, high = text.partition(mark)
            try:
                bounds = float(low or "-inf"), float(high or "inf")
            except ValueError:
                continue
            if found and bounds[0] <= bounds[1]:
                return bounds
        raise UsageError(f"--valid-range takes LOW:HIGH, such as 0:50 or :50, not {text!r}.")

    def inheriting(self, remembered: Mapping[str, Any]) -> Self:
        """These options, completed by what a model remembers about the meter."""
        try:
            saved = remembered.get("options", {})
            unset = [name for name in SHAPING_NAMES if getattr(self, name) is None]
            return replace(self, **{name: saved.get(name) for name in unset})
        except (TypeError, AttributeError):
            raise DataError("The model's record of how to read is damaged. Train again.") from None


SHAPING_NAMES = tuple(field.name for field in fields(Shaping))


def shaping_from(keywords: Mapping[str, Any]) -> Shaping:
    """Make the options from a Python caller's keyword arguments, and refuse unknown ones."""
    for name in keywords:
        if name not in SHAPING_NAMES:
            raise UsageError(f"There is no option {name!r}.{suggest(name, SHAPING_NAMES)}")
    given = dict(keywords)
    if not isinstance(given.get("tz"), str | None):
        given["tz"] = getattr(given["tz"], "key", str(given["tz"]))
    if given.get("interval") is not None:
        given["interval"] = format_duration(parse_duration(given["interval"]))
    if isinstance(given.get("valid_range"), tuple | list):
        ends = ("" if end is None else str(end) for end in given["valid_range"])
        given["valid_range"] = ":".join(ends)
    return Shaping(**given)


def shaping_stages(
    options: Shaping, cumulative: bool, grid: Grid, end: Stage
) -> tuple[Stage, Sorter | None]:
    """Build the stages that lead to `end`.

    Return the first of them, and the one that has state to save, if any.
    """
    context, row = grid.context, grid.row

    def checked(after: Stage) -> Stage:
        if not options.valid_range:
            return after
        return RangeCheck(context, row, after, *options.bounds())

    if cumulative:  # the range holds for what was used, not for the totals
        sorter = Sorter(context, row, partial(_register, options, grid, checked(end)), end)
        return sorter, sorter
    if options.interval:
        sorter = Sorter(context, row, partial(_resampler, options, grid, end), end)
        return checked(sorter), sorter
    return checked(end), None


def shape_history(block: Readings, options: Shaping, drops: Drops) -> Readings:
    """One meter's whole history, in time order, as one value per interval."""
    if options.interval and not block.dated:
        raise needs_dates("--interval")
    if not (options.cumulative or options.interval or options.valid_range):
        return block.for_meter(0)
    if options.cumulative:
        block = replace(block, values=on_track(block.values))
    context = Context(drops)
    shapes = bool(options.cumulative or options.interval)
    interval = COUNTED_INTERVAL
    if shapes and block.dated:
        interval = options.span or regular_interval(block.times)
    grid = Grid(context, 0, GridRules(lambda _: _NOMINAL_SIZE), interval, 0)
    end = Collector(context, 0)
    first, _ = shaping_stages(options, bool(options.cumulative), grid, end)
    if not block.dated:
        times = np.arange(len(block)) * COUNTED_INTERVAL
        timed = replace(block, times=times, offsets=np.zeros(len(block), np.int32))
        run(first, *timed.columns())
        first.finish()
    elif shapes:
        run_to_end(Gate(context, 0, first, grid), block)
    else:
        run(first, *block.columns())
    values = np.array(end.values)
    values[np.isinf(values)] = np.nan
    if not shapes:
        return replace(block.for_meter(0), values=values)
    times = np.array(end.times, np.int64)
    if block.dated:
        meters = np.zeros(len(values), np.int32)
        return Readings(block.clock, meters, values, times, np.array(end.offsets, np.int32))
    # Without dates, a missing interval must be there to keep its place.
    in_place = np.full(times.max(initial=-1) // COUNTED_INTERVAL + 1, np.nan)
    in_place[times // COUNTED_INTERVAL] = values
    return Readings("count", np.zeros(len(in_place), np.int32), in_place)


def run_to_end(gate: Gate, block: Readings) -> None:
    """Pass a whole history through a chain of stages.

    Readings that the gate still holds at the end were never confirmed by later ones, and are
    dropped as wild dates.
    """
    run(gate, *block.columns())
    gate.finish()
    for time, _, _ in gate.held:
        gate.drop(Drops.WILD, time)


def regular_interval(times: Ints) -> int:
    interval, share = infer_interval(times)
    if not interval:
        raise DataError("Too little data: all readings have the same time.")
    if 28 * DAY <= interval <= 31 * DAY and np.ptp(np.diff(np.sort(times))) >= DAY:
        raise DataError(
            "The readings are a calendar month apart, which is no fixed interval. "
            "`tegstream check` judges such bills. To train on them, leave their dates out."
        )
    if share < REGULAR_SHARE and interval >= BILL_SPAN:
        raise DataError(
            f"The readings come at irregular times (often {format_duration(interval)} apart). "
            "`tegstream check` judges such bills. To train on them, leave their dates out."
        )
    if share < REGULAR_SHARE:
        raise DataError(
            f"The readings come at irregular times (often {format_duration(interval)} apart). "
            "Resample them with --interval, such as --interval 30min."
        )
    return interval


def needs_dates(flag: str) -> DataError:
    return DataError(f"{flag} needs dated readings, and these have no dates. See --time.")


def _register(options: Shaping, grid: Grid, after: Stage) -> Shaper:
    return Register(grid.context, grid.row, after, grid.interval, bool(options.interval))


def _resampler(options: Shaping, grid: Grid, after: Stage) -> Shaper:
    return Resampler(grid.context, grid.row, after, grid.interval, options.aggregate == "mean")
