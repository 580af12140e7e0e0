"""What `check` makes of one meter, with its whole history in hand: how to read it, and what to
learn from.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tegstream.common.arrays import Bools, Floats, Ints, Runs
from tegstream.common.errors import DataError
from tegstream.common.times import (
    DAY,
    HOUR,
    MINUTE,
    REGULAR_SHARE,
    WEEK,
    format_duration,
    infer_interval,
)
from tegstream.engine.fitting import fit
from tegstream.engine.model import Model
from tegstream.engine.settings import MAX_EPOCH_SIZE, PAPER_EPOCH_SIZE, Settings
from tegstream.engine.training import is_register
from tegstream.methods.graph import notional_day, readings_per_day
from tegstream.methods.limits import (
    NO_LIMIT,
    Limits,
    Repeats,
    in_faults,
    learn_limits,
    usual_limits,
)
from tegstream.series.grid import GridRules
from tegstream.series.readings import Drops, Readings
from tegstream.series.shaping import Shaping, shape_history
from tegstream.series.slotted import Slotted, slotted

SETTINGS = Settings(method="adaptive")
MOST_LEARNED_DAYS = 52 * 7
LEAST_EPOCHS = 7  # to learn from, and as many again to judge
WEEKLY_FROM_DAYS = 26 * 7  # a shorter history has epochs of a day

TOO_SHORT = "the history is too short"
TOO_GAPPY = "too many readings are missing"
TOO_FAULTY = "too few readings are free of faults"
IRREGULAR = "the readings come at irregular times (--interval resamples them)"
TOO_LARGE = "some readings are too large to compute with (--valid-range leaves them out)"

_LEAST_EPOCH_SIZE = 4
_ROUND_INTERVALS = (30 * MINUTE, HOUR, 2 * HOUR, 6 * HOUR, DAY, WEEK)
_END_READINGS = 200  # from which the interval at either end of a history is told


class Plan(NamedTuple):
    """Without a model, only faults are sought, and `obstacle` says why."""

    shaping: Shaping
    interval: int  # 0 without dates
    size: int  # of an epoch
    limits: Limits
    model: Model | None = None
    first_judged: int = 0  # the epoch after those that it learned from
    obstacle: str = ""
    is_unusual: bool = False  # it learns from other epochs than the usual early part


def plan_meter(block: Readings, shaping: Shaping, reading: Mapping[str, Any]) -> Plan:
    """`block` is one meter's readings as sent, in time order and without repeats."""
    shaping, is_regular = _own_shaping(block, shaping)
    try:
        history = _on_grid(block, shaping)
    except DataError:  # it has next to no readings
        interval = shaping.span or (infer_interval(block.times)[0] if block.dated else 0)
        size = _epoch_size(interval, 0)
        limits = usual_limits(readings_per_day(interval, size), False, 0.0)
        return Plan(shaping, interval, size, limits, obstacle=TOO_SHORT)

    per_day = readings_per_day(history.interval, history.size)
    usual_end = min(history.length // 2, _slots_in(MOST_LEARNED_DAYS, history.interval))
    exports = bool(shaping.cumulative) and _often_falls(block.values, per_day)
    limits = _limits(history, usual_end, exports)
    plan = Plan(shaping, history.interval, history.size, limits)
    if not is_regular:
        return plan._replace(obstacle=IRREGULAR)
    if history.length < 2 * LEAST_EPOCHS * history.size:
        return plan._replace(obstacle=TOO_SHORT)

    sound = _without_faults(history, limits)
    usual_epochs = usual_end // history.size
    n_epochs = _epochs_to_learn(sound, usual_epochs)
    if not n_epochs:
        has_readings = _epochs_to_learn(history, usual_epochs)
        return plan._replace(obstacle=TOO_FAULTY if has_readings else TOO_GAPPY)
    try:
        model = fit(_before(sound, n_epochs * history.size), SETTINGS, shaping.tz, reading)
    except DataError:
        return plan._replace(obstacle=TOO_LARGE)
    if n_epochs > usual_epochs:
        limits = _limits(history, n_epochs * history.size, exports)
    return plan._replace(
        limits=limits,
        model=replace(model, limits=limits),
        first_judged=n_epochs,
        is_unusual=n_epochs != usual_epochs,
    )


def _own_shaping(block: Readings, shaping: Shaping) -> tuple[Shaping, bool]:
    """The fleet's options, made to fit this meter; and whether they give it true readings."""
    if shaping.cumulative is None:
        shaping = replace(shaping, cumulative=is_register(block))
    if shaping.interval or not block.dated or len(block) < 3:
        return shaping, True
    interval, share = infer_interval(block.times)
    is_monthly = 28 * DAY <= interval <= 31 * DAY
    if share < REGULAR_SHARE or is_monthly:
        step = int(np.quantile(np.diff(block.times), 0.9))
        interval = next((span for span in _ROUND_INTERVALS if span >= step), step)
        shaping = replace(shaping, interval=format_duration(interval))
        if shaping.cumulative:
            return shaping, True
        # Whether these are amounts or rates is not known. A mean shows the faults of either.
        return replace(shaping, aggregate="mean"), False
    ends = block.times[:_END_READINGS], block.times[-_END_READINGS:]
    intervals = {interval, *map(_steady_step, ends)} - {0}
    if len(intervals) > 1:  # the meter was set to another interval on the way
        shaping = replace(shaping, interval=format_duration(max(intervals)))
    return shaping, True


def _steady_step(times: Ints) -> int:
    """The step that nearly all of these keep, or 0."""
    interval = infer_interval(times)[0]
    keeps = np.abs(np.diff(times) - interval) <= interval // 10
    return interval if keeps.mean() > 0.9 else 0


def _on_grid(block: Readings, shaping: Shaping) -> Slotted:
    drops = Drops()  # the monitor will count them
    shaped = shape_history(block, shaping, drops)

    def size_at(interval: int) -> int:
        if not interval:
            return _epoch_size(0, len(shaped))
        return _epoch_size(interval, int(np.ptp(shaped.times)) // interval + 1)

    return slotted(shaped, GridRules(size_at), drops)


def _epoch_size(interval: int, length: int) -> int:
    """A week of readings; or in a short history a day, if that holds a few."""
    day = _slots_in(1, interval)
    is_short = length < _slots_in(WEEKLY_FROM_DAYS, interval)
    size = day if is_short and day >= _LEAST_EPOCH_SIZE else _slots_in(7, interval)
    return min(max(size, _LEAST_EPOCH_SIZE), MAX_EPOCH_SIZE)


def _slots_in(days: int, interval: int) -> int:
    if not interval:
        return days * notional_day(PAPER_EPOCH_SIZE)
    return round(days * DAY / interval)


def _before(history: Slotted, end: int) -> Slotted:
    cut = history.slots.searchsorted(end)
    local_times = None if history.local_times is None else history.local_times[:cut]
    return history._replace(
        values=history.values[:cut], slots=history.slots[:cut], local_times=local_times, length=end
    )


def _limits(history: Slotted, end: int, exports: bool) -> Limits:
    """What is ordinary before slot `end`. Standing still for good is never so."""
    per_day = readings_per_day(history.interval, history.size)
    values = _before(history, end).values
    values = values[~np.isnan(values)]
    values = values[~_reversed(values, per_day)]
    usual = usual_limits(per_day, exports, 0.0)
    if not len(values):
        return usual
    repeats = Repeats.of(values)
    limits = learn_limits(values, repeats, per_day, exports)
    rests_often = np.count_nonzero(repeats.lengths >= usual.zero) > 2
    longest = usual.zero * (7 if rests_often else 1)
    zero = longest if limits.zero == NO_LIMIT else limits.zero
    stuck = longest if limits.stuck == NO_LIMIT else limits.stuck
    return Limits(zero, stuck, limits.backwards, limits.top)


def _reversed(used: Floats, per_day: int) -> Bools:
    """The readings of a day or more in which nothing was drawn, and most was given back.

    A solar home draws at night. A meter that does this nearly all the time is a generator's.
    """
    found = np.zeros(len(used), np.bool_)
    if not (used < 0).any():
        return found
    for part in _stretches(used <= 0, max(per_day, 4)):
        found[part] = (used[part] < 0).mean() > 0.5
    return found if found.mean() < 0.9 else np.zeros(len(used), np.bool_)


def _often_falls(totals: Floats, per_day: int) -> bool:
    """Whether a register is a net one, going by the first half of its history."""
    early = totals[: len(totals) // 2]
    used = np.diff(early[~np.isnan(early)])
    used = used[~_reversed(used, per_day)]
    return bool(np.count_nonzero(used < 0) > len(used) / 20)


def _without_faults(history: Slotted, limits: Limits) -> Slotted:
    """Faulty readings become missing ones. Zeros stay where they look like a season's."""
    places = np.flatnonzero(~np.isnan(history.values))
    values = history.values[places]
    per_day = readings_per_day(history.interval, history.size)
    faulty = np.zeros(len(values), np.bool_)
    if limits.backwards != NO_LIMIT:
        faulty = _reversed(values, per_day)
    still = in_faults(len(values), Repeats.of(values), limits)
    if still is not None:
        faulty |= still & ~_off_season(values, history.slots[places], still, per_day)
    if not faulty.any():
        return history
    kept = history.values.copy()
    kept[places[faulty]] = np.nan
    return history._replace(values=kept)


def _off_season(values: Floats, slots: Ints, still: Bools, per_day: int) -> Bools:
    """The long stretches of zeros that come again a year later, amid low use, as with gas."""
    found = np.zeros(len(values), np.bool_)
    week = 7 * per_day
    zeros = still & (values == 0)
    if len(values) < 26 * week or not zeros.any():
        return found
    weeks = np.abs(values[: len(values) // week * week]).reshape(-1, week).mean(axis=1)
    busy = np.quantile(weeks, 0.8)
    zero_slots = slots[zeros]
    for part in _stretches(zeros, 1):
        first, last = slots[part][[0, -1]]
        next_year = zero_slots.searchsorted([first + 48 * week, last + 56 * week])
        recurs = next_year[0] < next_year[1] and last - first < 36 * week
        before = values[max(part.start - 2 * week, 0) : part.start]
        after = values[part.stop : part.stop + 2 * week]
        sides = [np.abs(side).mean() for side in (before, after) if len(side) >= week]
        found[part] = recurs and min(sides, default=busy) < busy / 2
    return found


def _stretches(marked: Bools, least: int) -> list[slice]:
    runs = Runs.of(marked.view(np.int8))
    wanted = (runs.keys == 1) & (runs.stops - runs.starts >= least)
    return list(map(slice, runs.starts[wanted].tolist(), runs.stops[wanted].tolist()))


def _epochs_to_learn(sound: Slotted, usual: int) -> int:
    """How many epochs from the start hold enough sound ones, and leave some; 0 if none do."""
    numbers, counts = np.unique(
        sound.slots[~np.isnan(sound.values)] // sound.size, return_counts=True
    )
    complete = numbers[counts >= SETTINGS.min_coverage * sound.size]
    complete = complete[complete < sound.length // sound.size]
    if np.count_nonzero(complete < usual) >= max(usual // 2, LEAST_EPOCHS):
        return usual
    wanted = min(len(complete) // 2, usual)
    return max(int(complete[wanted - 1]) + 1, usual) if wanted >= LEAST_EPOCHS else 0
