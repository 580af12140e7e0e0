"""A meter that has no model yet keeps its first epochs, then trains on them."""

from array import array
from typing import Any

import numpy as np

from tegstream.common.errors import DataError, UsageError
from tegstream.engine.model import Model
from tegstream.engine.settings import Settings, whole_number
from tegstream.engine.training import Slotted, fit
from tegstream.methods.method import find_method

MAX_WARMUP_EPOCHS = 10_000


def checked_warmup(epochs: int, settings: Settings) -> int:
    least = find_method(settings.method).min_epochs
    try:
        return whole_number("warmup_epochs (--warmup)", epochs, least, MAX_WARMUP_EPOCHS)
    except UsageError as error:
        raise UsageError(f"{error} Training needs at least {least} epochs.") from None


class Warmup:
    """Training is tried when epoch `until` is reached. `blocked` says why the last try failed."""

    def __init__(self, epochs: int) -> None:
        self.epochs = self.until = epochs
        self.blocked = ""
        self.values, self.slots, self.local_times = array("d"), array("q"), array("q")

    def add(self, values: Any, slots: Any, local_times: Any) -> None:
        self.values.extend(values)
        self.slots.extend(slots)
        self.local_times.extend(local_times)

    def train(self, settings: Settings, interval: int, size: int, zone: str | None) -> Model | None:
        """The model; or None, after dropping what cannot be used and moving `until` on."""
        values, slots, local_times = map(np.array, (self.values, self.slots, self.local_times))
        history = Slotted(values, slots, local_times, interval, size, self.until * size)
        try:
            return fit(history, settings, zone)
        except DataError as error:
            self.blocked = str(error)
        epochs, counts = np.unique(slots[np.isfinite(values)] // size, return_counts=True)
        useful = epochs[counts / size >= settings.min_coverage]
        if len(useful) >= find_method(settings.method).min_epochs:
            useful = useful[:0]  # it was their values that failed
        keep = np.isin(slots // size, useful)
        self.values, self.slots, self.local_times = array("d"), array("q"), array("q")
        self.add(values[keep].tolist(), slots[keep].tolist(), local_times[keep].tolist())
        self.until += self.epochs - len(useful)
        return None
