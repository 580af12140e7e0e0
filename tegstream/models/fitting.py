"""Makes a `Model` from one meter's readings on their grid.

The method learns its levels, graph and threshold from the complete epochs. The checks learn their
limits and states, and the baseline the meter's usual use, with leaks left out. Last, the model is
examined for reasons to doubt it.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from tegstream.cases.baseline import Use, Week, learn_baseline, learn_days, weeks_of
from tegstream.cases.limits import abnormal_use, in_faults, learn_limits, learn_states
from tegstream.cases.summary import summarise
from tegstream.cases.training import TrainingData
from tegstream.common.arrays import Array, Bools, Floats
from tegstream.common.errors import DataError
from tegstream.common.records import encode
from tegstream.core import graph
from tegstream.core.method import Training, pack
from tegstream.core.metrics.registry import find_metric
from tegstream.core.model import pack_counts
from tegstream.core.registry import find_method, memory_type
from tegstream.core.settings import Settings
from tegstream.models.doubts import Holdout, doubts
from tegstream.models.epoch_table import Sheet, count, history_sheet
from tegstream.models.model import Model, Span
from tegstream.series.batch.slotted import Slotted
from tegstream.series.units import is_water, unit_in

MAX_MAGNITUDE = 1e150


def fit(
    history: Slotted,
    settings: Settings,
    zone: str | None,
    reading: Mapping[str, Any] | None = None,
    *,
    exports: bool = False,
) -> Model:
    """Train a model. `exports` says that the meter's register often runs backwards."""
    method = find_method(settings.method)
    data = TrainingData(history, exports=exports, is_water=is_water(unit_in(reading or {})))
    present = data.values
    if history.length // history.size < method.min_epochs or not len(present):
        raise _too_little(history, len(present), settings, 0)
    if max(-present.min(), present.max()) > MAX_MAGNITUDE:
        raise DataError(
            f"A reading is beyond ±{MAX_MAGNITUDE:g}, too large to compute with. "
            "Leave such readings out with --valid-range."
        )
    limits = learn_limits(data)

    edges = method.level_edges(present, settings.n_bins)
    faulty = in_faults(len(present), data.repeats, limits)
    sheet = history_sheet(history, settings.n_bins, faulty)
    epochs = count(sheet, edges, method.uses_time)
    complete = graph.is_complete(*epochs.graphs.sizes(), history.size, settings.min_coverage)
    if not complete.all():
        epochs = epochs[complete]
    if len(epochs) < method.min_epochs:
        raise _too_little(history, len(present), settings, len(epochs))
    training = Training(epochs, edges, present, history.interval)
    baseline, threshold, memory = method.fit(training, settings.metric, settings.alpha)

    abnormal = abnormal_use(data, limits)
    if abnormal is not None:
        complete &= ~np.isin(sheet.numbers, history.slots[abnormal] // history.size)
    trained = None
    if history.interval:
        end = history.origin + history.length * history.interval
        trained = Span(history.origin, end, history.aware)
    model = Model(
        settings=settings,
        epoch_size=history.size,
        interval_micros=history.interval,
        zone=zone,
        edges=edges,
        packed_counts=pack_counts(epochs.graphs.total().counts),
        baseline=baseline,
        threshold=threshold,
        packed_memory=pack(memory, memory_type(settings.method, settings.n_bins)),
        packed_day=_usual_day(history, faulty).tobytes(),
        limits=limits,
        packed_use=encode(use_of(sheet, complete, history)),
        packed_days=_days_of(history, abnormal),
        packed_checks=tuple(learn_states(data).items()),
        trained=trained,
        doubts=(),
        reading=reading or ({"options": {"tz": zone}} if zone else {}),
    )
    found = doubts(model, epochs.graphs, present, _takes_zeros_for_normal(model, present, sheet))
    return replace(model, doubts=tuple(found)) if found else model


def use_of(sheet: Sheet, sound: Bools, history: Slotted, least_error: float = 0.0) -> Use:
    """What the baseline starts from, going by the `sound` epochs of the history's sheet."""
    span = graph.epoch_span(history.interval, history.size)
    values = sheet.values if sound.all() else sheet.values[sound]
    pairs = zip(summarise(values), compress(sheet.starts(), sound), strict=True)
    epochs = (Week.of_epoch(summary, start, span, history.size) for summary, start in pairs)
    return Use(learn_baseline(list(weeks_of(epochs)), least_error))


def _days_of(history: Slotted, abnormal: Bools | None) -> bytes:
    """The days by which peers are chosen. Zeros stay in, since they may be the off-season."""
    if history.local_times is None or not history.interval:
        return b""
    values = history.values if abnormal is None else np.where(abnormal, np.nan, history.values)
    return learn_days(history.local_times, values, history.interval)


def check_last_quarter(history: Slotted, settings: Settings) -> Holdout:
    """How the paper's method, trained on the first three quarters, judges the last."""
    split = history.length // history.size * 3 // 4 * history.size
    cut = history.slots.searchsorted(split)
    history = history._replace(local_times=None)  # the paper's method has no use for them
    early = history.before(split)
    late = history._replace(
        values=history.values[cut:],
        slots=history.slots[cut:] - split,
        length=history.length - split,
    )
    try:
        model = fit(early, settings, None)
    except DataError:
        return Holdout(0, 0)
    graphs = count(history_sheet(late, settings.n_bins), model.edges, False).graphs
    graphs = graphs[graph.is_complete(*graphs.sizes(), history.size, settings.min_coverage)]
    if not len(graphs):
        return Holdout(0, 0)
    scores = find_metric(settings.metric).score(graphs, model.graph)
    return Holdout(int((scores > model.threshold).sum()), len(scores))


def _takes_zeros_for_normal(model: Model, values: Floats, sheet: Sheet) -> bool:
    """Whether a history of mostly zeros has made a model that passes an epoch of nothing else."""
    if np.count_nonzero(values == 0) <= 0.75 * len(values):
        return False
    method = find_method(model.method)
    local_times = None if sheet.local_times is None else sheet.local_times[-1:]
    zeros = np.zeros((1, model.epoch_size))
    dead = Sheet(sheet.numbers[-1:], zeros, local_times, np.zeros(1, np.bool_))
    memory = {name: array[None].copy() for name, array in model.memory.items()}
    (judgement,) = method.judge(count(dead, model.edges, method.uses_time), [model], memory)
    return judgement.score <= judgement.threshold


def _usual_day(history: Slotted, faulty: Bools | None) -> Array:
    if history.local_times is None:
        hours = history.slots * graph.HOURS
        hours //= graph.notional_day(history.size)
    else:
        hours = graph.hours_of_week(history.local_times)
    values = history.values
    if faulty is not None:
        values = values.copy()
        values[np.flatnonzero(~np.isnan(values))[faulty]] = np.nan
    return graph.hourly_means(hours, values)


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
