"""How long a meter's runs of like readings may be, from its training and each check's rule."""

from typing import NamedTuple

import numpy as np

from tegstream.cases.checks import backwards
from tegstream.cases.checks.leak import stops_daily
from tegstream.cases.checks.silent import patience, silent_limit
from tegstream.cases.checks.stuck import stuck_limit
from tegstream.cases.checks.zero import REST_DAYS, zero_limit
from tegstream.cases.flow import readings_in_a_stop
from tegstream.cases.runs import NO_LIMIT, Limits, RunScanner
from tegstream.common.arrays import Bools, Floats, Ints, Runs
from tegstream.common.times import DAY
from tegstream.core.graph import readings_per_day
from tegstream.series.batch.slotted import Slotted


class Repeats(NamedTuple):
    """The stretches in which a reading repeats: each one's first place, length and value."""

    starts: Ints
    lengths: Ints
    values: Floats

    @classmethod
    def of(cls, values: Floats) -> "Repeats":
        same = np.concatenate(([False], values[1:] == values[:-1], [False]))
        bounds = np.flatnonzero(same[1:] != same[:-1])
        starts, lasts = bounds[::2], bounds[1::2]
        return cls(starts, lasts - starts + 1, values[starts])


def learn_limits(history: Slotted, exports: bool) -> Limits:
    """From a meter's readings in training, of which some have a value."""
    values, slots = history.values, history.slots
    if (missing := np.isnan(values)).any():
        values, slots = values[~missing], slots[~missing]
    per_day = readings_per_day(history.interval, history.size)
    repeats = Repeats.of(values)
    zeros = Runs.of((values == 0).view(np.int8))
    starts = zeros.starts[zeros.keys == 1]
    lengths = zeros.stops[zeros.keys == 1] - starts
    least_back = backwards.backwards_limit(per_day, values, exports)
    return Limits(
        zero_limit(per_day, starts, lengths, len(values)),
        stuck_limit(per_day, repeats.lengths[repeats.values != 0], len(values)),
        least_back,
        float(values.max()),
        silent_limit(per_day, slots),
        least_back != NO_LIMIT and stops_daily(history.interval, starts, lengths, len(values)),
    )


def usual_limits(per_day: int, exports: bool, top: float) -> Limits:
    """For a meter that seldom repeats itself."""
    none = np.zeros(0, np.int64)
    least_back = backwards.backwards_limit(per_day, np.array([top]), exports)
    return Limits(
        zero_limit(per_day, none, none, 1), stuck_limit(per_day, none, 1), least_back, top
    )


def set_pace(scanner: RunScanner, interval: int, day: int, given_silence: int) -> None:
    """Set the limits that go by the interval alone. Without dates, a `day` is notional."""
    silence = patience(given_silence or patience(0) * day // DAY, 0, interval)
    if scanner.quantity in (
        "tariff",
        "export",
    ):  # it may have no readings while another is in force
        silence = max(silence, REST_DAYS["tariff"] * day)
    scanner.interval = interval
    scanner.least_silence = -(-silence // interval)
    scanner.is_silence_given = given_silence > 0
    scanner.least_zeros = REST_DAYS.get(scanner.quantity, 0) * day // interval
    scanner.stop_readings = readings_in_a_stop(interval * DAY // day)
    scanner.lapse = backwards.lapse(interval, day)
    scanner.blatant_tops = backwards.BLATANT_TOPS
    scanner.set_limits(scanner.limits)


def in_leaks(history: Slotted, limits: Limits, is_water: bool) -> Bools | None:
    """Which of its readings lie in a leak; None if none does."""
    if not (history.interval and (is_water or limits.stops)):
        return None
    scanner = RunScanner()
    scanner.quantity = "water" if is_water else "use"
    scanner.limits = limits
    set_pace(scanner, history.interval, DAY, 0)
    times = history.slots * history.interval
    scanner.step_all(times.data, np.ascontiguousarray(history.values).data)
    leaks = [one for one in [*scanner.found, *scanner.ongoing()] if one.kind == "leak"]
    if not leaks:
        return None
    leaking = np.zeros(len(times), np.bool_)
    for leak in leaks:
        leaking[times.searchsorted(leak.since) : times.searchsorted(leak.last, "right")] = True
    return leaking


def in_faults(n_values: int, repeats: Repeats, limits: Limits) -> Bools | None:
    """Which readings lie in a stretch that is past its limit; None if none does."""
    too_long = repeats.lengths >= np.where(repeats.values == 0, limits.zero, limits.stuck)
    if not too_long.any():
        return None
    faulty = np.zeros(n_values, np.bool_)
    for start, length in zip(repeats.starts[too_long], repeats.lengths[too_long], strict=True):
        faulty[start : start + length] = True
    return faulty
