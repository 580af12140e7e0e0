"""What `check` makes of one meter, with its whole history in hand: how to read it, and what to
learn from.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from tegstream.cases.limits import usual_limits
from tegstream.common.arrays import Ints, Runs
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
from tegstream.engine.planned import MeterPlan
from tegstream.history import learnable
from tegstream.methods.graph import notional_day, readings_per_day
from tegstream.models.fitting import fit
from tegstream.models.settings import MAX_EPOCH_SIZE, PAPER_EPOCH_SIZE, Settings
from tegstream.series.batch.slotted import Slotted, slotted
from tegstream.series.readings import Drops, Readings
from tegstream.series.registers import is_register
from tegstream.series.shaping import Shaping, shape_history
from tegstream.series.stages.grid import GridRules

SETTINGS = Settings(method="adaptive")
MOST_LEARNED_DAYS = 52 * 7
WEEKLY_FROM_DAYS = 26 * 7  # a shorter history has epochs of a day

TOO_SHORT = "the history is too short"
TOO_GAPPY = "too many readings are missing"
TOO_FAULTY = "too few readings are free of faults"
IRREGULAR = "the readings come at irregular times (--interval resamples them)"
TOO_LARGE = "some readings are too large to compute with (--valid-range leaves them out)"

_LEAST_EPOCH_SIZE = 4
_ROUND_INTERVALS = (30 * MINUTE, HOUR, 2 * HOUR, 6 * HOUR, DAY, WEEK)
_STEADY_STEPS = 16  # in a row, that show a meter to have had another interval


def from_first_value(block: Readings) -> Readings:
    """Blanks before a meter's first reading, as in a wide table, are from before it was fitted."""
    return block[int(np.isnan(block.values).argmin()) :] if block.dated else block


def plan_meter(block: Readings, shaping: Shaping, reading: Mapping[str, Any]) -> MeterPlan:
    """`block` is one meter's readings as sent, in time order and without repeats."""
    shaping, is_regular = _own_shaping(block, shaping)
    try:
        history = _on_grid(block, shaping)
    except DataError:  # it has next to no readings
        interval = shaping.span or (infer_interval(block.times)[0] if block.dated else 0)
        size = _epoch_size(interval, 0)
        limits = usual_limits(readings_per_day(interval, size), False, 0.0)
        return MeterPlan(shaping, interval, size, limits, obstacle=TOO_SHORT)

    per_day = readings_per_day(history.interval, history.size)
    usual_end = min(history.length // 2, _slots_in(MOST_LEARNED_DAYS, history.interval))
    generates = learnable.is_generator(history)
    exports = generates or bool(
        shaping.cumulative and learnable.is_net_register(block.values, per_day)
    )
    limits = learnable.ordinary_limits(history, usual_end, exports)
    sound, off_seasons = learnable.without_faults(history, limits)
    plan = MeterPlan(
        shaping,
        history.interval,
        history.size,
        limits,
        learnable.mean_reading(sound),
        generates=generates,
    )
    if not is_regular:
        return plan._replace(obstacle=IRREGULAR)
    if history.length < 2 * learnable.LEAST_EPOCHS * history.size:
        return plan._replace(obstacle=TOO_SHORT)

    usual_epochs = usual_end // history.size
    n_epochs = learnable.epochs_to_learn(sound, usual_epochs)
    if not n_epochs:
        has_readings = learnable.epochs_to_learn(history, usual_epochs)
        return plan._replace(obstacle=TOO_FAULTY if has_readings else TOO_GAPPY)
    n_epochs = min(n_epochs, learnable.epochs_before_collapse(sound))
    end = n_epochs * history.size
    try:
        model = fit(sound.before(end), SETTINGS, shaping.tz, reading)
    except DataError:
        return plan._replace(obstacle=TOO_LARGE)
    if n_epochs > usual_epochs:
        limits = learnable.ordinary_limits(history, end, exports)
    return plan._replace(
        limits=limits,
        model=replace(model, limits=limits),
        first_judged=n_epochs,
        ends_low=learnable.ends_low(history),
        is_unusual=n_epochs != usual_epochs,
        off_seasons=tuple(slots for slots in off_seasons if slots.start < end),
    )


def _own_shaping(block: Readings, shaping: Shaping) -> tuple[Shaping, bool]:
    """The fleet's options, made to fit this meter; and whether they give it true readings."""
    if shaping.cumulative is None:
        shaping = replace(shaping, cumulative=is_register(block))
    if shaping.interval or not block.dated or len(block) < 3:
        return shaping, True
    interval, share = infer_interval(block.times)
    if longest := _interval_for_all(block.times, interval):
        return replace(shaping, interval=format_duration(longest)), True
    is_monthly = 28 * DAY <= interval <= 31 * DAY
    if share < REGULAR_SHARE or is_monthly:
        step = int(np.quantile(np.diff(block.times), 0.9))
        interval = next((span for span in _ROUND_INTERVALS if span >= step), step)
        shaping = replace(shaping, interval=format_duration(interval))
        if shaping.cumulative:
            return shaping, True
        # Whether these are amounts or rates is not known. A mean shows the faults of either.
        return replace(shaping, aggregate="mean"), False
    return shaping, True


def _interval_for_all(times: Ints, interval: int) -> int:
    """The longest of a meter's intervals, if it was set to another on the way; otherwise 0."""
    unit = min(interval // 4, MINUTE) or 1
    runs = Runs.of((np.diff(times) + unit // 2) // unit * unit)
    lengths = runs.stops - runs.starts
    steady = lengths >= _STEADY_STEPS
    steps, lengths = runs.keys[steady], lengths[steady]
    # For a short while, a longer step is more likely readings lost.
    longer = steps[(steps > 1.25 * interval) & (steps * lengths > np.ptp(times) / 20)]
    if len(longer):
        return int(longer.max())
    return interval if (steps < 0.75 * interval).any() else 0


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
