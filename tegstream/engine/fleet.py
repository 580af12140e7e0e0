"""Trains a model for each meter of a history, and says what is doubtful about them."""

import math
from datetime import datetime
from typing import NamedTuple

from tegstream.common.errors import DataError
from tegstream.engine.model import Model
from tegstream.engine.settings import Settings
from tegstream.engine.training import Slotted, doubts, epoch_graphs, fit, slot_history
from tegstream.formats.history import History
from tegstream.methods.graph import is_complete
from tegstream.methods.metrics import find_metric
from tegstream.series.readings import Readings

_LEAST_CHECKED_EPOCHS = 24


class Holdout(NamedTuple):
    """How a model of a history's first three quarters judges the last."""

    alarms: int
    epochs: int

    def is_far_above(self, alpha: float) -> bool:
        """At least twice alpha, and unlikely to be chance."""
        rate, n = alpha / 100, self.epochs
        if self.alarms < max(2 * rate * n, 1):
            return False
        logs = (
            math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)
            + k * math.log(rate) + (n - k) * math.log1p(-rate)
            for k in range(self.alarms, n + 1)
        )  # fmt: skip
        return sum(map(math.exp, logs)) < 0.03


class Trained(NamedTuple):
    model: Model
    doubts: list[str]
    holdout: Holdout


def train_meter(
    history: History, block: Readings, settings: Settings, origin: datetime | None
) -> Trained:
    zone = history.options.tz
    slotted = slot_history(history.shaped(block), settings, history.drops, origin, zone)
    model = fit(slotted, settings, zone)
    checked = settings.method == "paper" and len(model.baseline) >= _LEAST_CHECKED_EPOCHS
    holdout = _check_last_quarter(slotted, settings) if checked else Holdout(0, 0)
    return Trained(model, doubts(model, slotted.values), holdout)


def _check_last_quarter(history: Slotted, settings: Settings) -> Holdout:
    split = history.length // history.size * 3 // 4 * history.size
    cut = history.slots.searchsorted(split)
    history = history._replace(local_times=None)  # the paper's method has no use for them
    early = history._replace(values=history.values[:cut], slots=history.slots[:cut], length=split)
    late = history._replace(
        values=history.values[cut:],
        slots=history.slots[cut:] - split,
        length=history.length - split,
    )
    try:
        model = fit(early, settings, None)
    except DataError:
        return Holdout(0, 0)
    epochs = epoch_graphs(late, model.edges)
    epochs = epochs[is_complete(*epochs.sizes(), history.size, settings.min_coverage)]
    if not len(epochs):
        return Holdout(0, 0)
    scores = find_metric(settings.metric).score(epochs, model.graph)
    return Holdout(int((scores > model.threshold).sum()), len(scores))
