"""From a meter's history to its `Model`."""

import math
import warnings
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from tegstream.common.arrays import Array, Floats, Ints
from tegstream.common.errors import DataError, TrainingWarning, UsageError
from tegstream.common.times import (
    DAY,
    HOUR,
    REGULAR_SHARE,
    find_zone,
    format_duration,
    infer_interval,
)
from tegstream.engine.grid import Grid
from tegstream.engine.model import Model
from tegstream.engine.settings import EpochSize, Settings
from tegstream.methods.graph import (
    HOURS,
    Graphs,
    count_cells,
    graph_shape,
    is_complete,
    notional_day,
    notional_time,
    stack,
)
from tegstream.methods.levels import MISSING, to_levels
from tegstream.methods.method import find_method
from tegstream.series.inputs import as_moment, as_readings, times_of, zone_name
from tegstream.series.order import without_strays
from tegstream.series.readings import Drops, Readings

MAX_TRAINING_CELLS = 100_000_000
MAX_MAGNITUDE = 1e150


class Slotted(NamedTuple):
    """One meter's readings on its grid."""

    values: Floats
    slots: Ints
    local_times: Ints | None  # None where there are no dates
    interval: int
    size: int
    length: int  # slots spanned, with those that have no reading


def train(
    values: Any,
    *,
    metric: str = "Clark",
    n_bins: int = 30,
    epoch_size: EpochSize = None,
    alpha: float = 5,
    method: str = "paper",
    min_coverage: float = 0.9,
    times: Any = None,
    origin: datetime | str | None = None,
) -> Model:
    """Learn a meter's usual behaviour from its history.

    Args:
        values: A sequence, an array or a Series. None, NaN and infinities are missing readings.
        metric: How the paper's method compares graphs; see `metric_names()`.
        n_bins: Levels across the training range. More see finer changes, and need longer epochs.
        epoch_size: A count of readings, or a duration such as "1d". The default is one week
            with dates, and 336 readings without.
        alpha: The percentage of honest epochs that may be flagged.
        method: "paper", or "adaptive", which follows slow drift and sees the time of day.
        min_coverage: The share of its readings that an epoch needs, to be learned or scored.
        times: The readings' times. A Series' DatetimeIndex supplies them.
        origin: When the first epoch begins, if not at the first reading.

    >>> model = train([0.1, 0.4, 0.9, 0.4] * 40, n_bins=4, epoch_size=8)
    >>> len(model.baseline), model.threshold
    (20, 0.0)
    """
    settings = Settings.checked(
        metric=metric,
        n_bins=n_bins,
        epoch_size=epoch_size,
        alpha=alpha,
        method=method,
        min_coverage=min_coverage,
    )
    times = times_of(values, times)
    block, zone = as_readings(values, times, None), zone_name(times)
    history = slot_history(block, settings, drops := Drops(), as_origin(origin), zone)
    model = fit(history, settings, zone)
    for doubt in [*drops.sentences(), *doubts(model, history.values)]:
        warnings.warn(doubt, TrainingWarning, stacklevel=2)
    return model


def as_origin(origin: object) -> datetime | None:
    try:
        moment = as_moment(origin)
    except DataError:
        moment = None
    if origin is not None and moment is None:
        raise UsageError(f"The origin {origin!r} is not a date such as 2024-01-01T00:00.")
    return moment


def regular_interval(times: Ints) -> int:
    interval, share = infer_interval(times)
    if not interval:
        raise DataError("Too little data: all readings have the same time.")
    if 28 * DAY <= interval <= 31 * DAY and np.ptp(np.diff(np.sort(times))) >= DAY:
        raise DataError(
            "The readings are a calendar month apart, which is no fixed interval. "
            "Leave their dates out, so that epochs go by count."
        )
    if share < REGULAR_SHARE:
        raise DataError(
            f"The readings come at irregular times (often {format_duration(interval)} apart). "
            "Resample them with --interval, such as --interval 30min."
        )
    return interval


def slot_history(
    block: Readings,
    settings: Settings,
    drops: Drops,
    origin: datetime | None = None,
    zone: str | None = None,
) -> Slotted:
    """Put one meter's readings on a grid, by the same rules as a live feed's."""
    if not block.dated and not origin:
        size = settings.size_at(0)
        return Slotted(block.values, np.arange(len(block)), None, 0, size, len(block))
    if not block.dated:
        raise DataError("--origin needs dated readings, and these have no dates.")
    interval = regular_interval(block.times)
    grid = Grid(settings, drops, origin)
    grid.zone = find_zone(zone) if zone else None
    grid.start(0, interval, 0)
    block, slots = grid.place(without_strays(block.for_meter(0).in_order(), drops))
    for time, _, _ in grid.held.get(0, ()):
        drops.note(Drops.WILD, 0, time)
    size, length = settings.size_at(interval), int(slots.max(initial=-1)) + 1
    return Slotted(block.values, slots, grid.local_times(block, slots), interval, size, length)


def fit(history: Slotted, settings: Settings, zone: str | None) -> Model:
    method = find_method(settings.method)
    missing = np.isnan(history.values)
    present = history.values[~missing] if missing.any() else history.values
    n_epochs, epochs = history.length // history.size, None
    if n_epochs >= method.min_epochs and len(present):
        if max(-present.min(), present.max()) > MAX_MAGNITUDE:
            raise DataError(
                f"A reading is beyond ±{MAX_MAGNITUDE:g}, too large to compute with. "
                "Leave such readings out with --valid-range."
            )
        edges = method.level_edges(present, settings.n_bins)
        epochs = epoch_graphs(history, edges, method.uses_time)
        complete = is_complete(*epochs.sizes(), history.size, settings.min_coverage)
        epochs = epochs if complete.all() else epochs[complete]
    if epochs is None or len(epochs) < method.min_epochs:
        raise _too_little(history, len(present), settings, len(epochs or ()))
    total = epochs.total()
    baseline, threshold, memory = method.fit(epochs, total, edges, present, settings)
    scalars = settings, history.size, history.interval, zone
    return Model(*scalars, edges, total.counts[0], baseline, threshold, memory, _usual_day(history))


def _usual_day(history: Slotted) -> Array:
    if history.local_times is None:
        hours = history.slots * HOURS // notional_day(history.size)
    else:
        hours = history.local_times // HOUR
    hours -= hours // HOURS * HOURS  # several times faster than %
    values, missing = history.values, np.isnan(history.values)
    if missing.any():
        hours, values = hours[~missing], values[~missing]
    with np.errstate(all="ignore"):
        means: Array = np.bincount(hours, values, HOURS) / np.bincount(hours, None, HOURS)
        return means.astype(np.float32)


def epoch_graphs(history: Slotted, edges: Floats, uses_time: bool = False) -> Graphs:
    """The graph of each epoch that has readings. A trailing partial epoch is left out."""
    shape, size = graph_shape(len(edges) - 1, uses_time), history.size
    stop = history.slots.searchsorted(history.length // size * size)
    slots, levels = history.slots[:stop], to_levels(history.values[:stop], edges)
    local = None
    if uses_time:
        undated = history.local_times is None
        local = notional_time(slots, size) if undated else history.local_times[:stop]  # type: ignore[index]
    if not (present := levels != MISSING).all():
        slots, levels = slots[present], levels[present]
        local = None if local is None else local[present]
    if not len(slots):
        return Graphs(np.zeros((0, *shape), np.int64))
    epochs = slots // size
    firsts = np.flatnonzero(epochs[1:] != epochs[:-1]) + 1
    n_graphs = len(firsts) + 1
    if n_graphs * shape[0] * shape[1] > MAX_TRAINING_CELLS:
        raise DataError(
            f"{n_graphs:,} epochs of {len(edges) - 1} bins are past the limit of "
            f"{MAX_TRAINING_CELLS:,} graph cells. Use a longer --epoch or fewer --bins."
        )
    sources = np.concatenate(([shape[1]], levels[:-1]))
    sources[firsts] = shape[1]
    if slots[-1] >= len(slots):  # there are gaps
        sources[1:][slots[1:] - slots[:-1] > 1] = shape[1]
        epochs = firsts.searchsorted(np.arange(len(slots)), "right")
    return stack(count_cells(levels, sources, shape[1], local), epochs, n_graphs, shape)


def doubts(model: Model, values: Floats | None) -> list[str]:
    """Reasons to distrust a model that was trained on `values`, if those are still known."""
    found = []
    needed = math.ceil(100 / model.alpha)
    if len(model.baseline) < needed:
        found.append(
            f"The history is too short for alpha {model.alpha:g}: that needs {needed} scored "
            f"epochs, and there are {len(model.baseline)}. The alarm rate will not match alpha. "
            "Train on more, or use a shorter epoch or a higher alpha."
        )
    nodes = model.graph.nodes[0]
    share = nodes.max() / nodes.sum()
    if values is not None and np.count_nonzero(values == 0) > 0.75 * np.isfinite(values).sum():
        found.append(
            "Over three quarters of the readings are zero, so the model takes a dead meter for "
            "normal. If that is wrong, train on a time when the meter worked."
        )
    crowded = share >= 0.99 or (share >= 0.9 and np.count_nonzero(nodes) <= 4)
    if crowded and model.n_bins > 4 and values is not None:
        crowd = values[to_levels(values, model.edges) == nodes.argmax()]
        if len(crowd) < np.isfinite(values).sum() and len(np.unique(crowd)) > 10:
            found.append(
                f"A few extreme values squeeze {share:.1%} of the readings into one level: most "
                f"lie from {crowd.min():g} to {crowd.max():g}, but the range is "
                f"{np.nanmin(values):g} to {np.nanmax(values):.10g}. If those are error codes, "
                "leave them out with --valid-range LOW:HIGH (in Python, make them NaN)."
            )
    return found


def _too_little(history: Slotted, n_values: int, settings: Settings, complete: int) -> DataError:
    needed, size = find_method(settings.method).min_epochs, history.size
    lack = f"there are {n_values:,} readings"
    way_out = "Give a longer history, or a shorter --epoch (epoch_size)."
    if history.length >= needed * size:
        lack = (
            f"only {complete} of {history.length // size} have "
            f"{settings.min_coverage:.0%} of their readings"
        )
        way_out = "Give a history with fewer gaps, or a lower --min-coverage (min_coverage)."
    return DataError(
        f"Too little data: training needs at least {needed} complete epochs of {size} readings "
        f"({needed * size:,} readings), and {lack}. {way_out}"
    )
