"""Lets a meter that has no model learn one from its first epochs.

The epochs' readings are kept until there are enough. If training fails, the epochs that are of no
use are dropped, and it is tried again once as many new ones have come.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tegstream.cases.limits import learn_limits
from tegstream.cases.runs import Limits
from tegstream.cases.training import TrainingData
from tegstream.common.errors import DataError, UsageError
from tegstream.core.graph import local_shift, readings_per_day
from tegstream.core.registry import find_method
from tegstream.core.settings import Settings, whole_number
from tegstream.engine.epochs.due import ClosedEpoch
from tegstream.engine.epochs.open_epochs import OpenEpochs
from tegstream.models.fitting import fit
from tegstream.models.model import Model
from tegstream.series.batch.slotted import Slotted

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
        self.epochs = epochs
        self.until = epochs
        self.blocked = ""
        self.values = bytearray()
        self.slots = bytearray()
        self.local_times = bytearray()

    @property
    def n_readings(self) -> int:
        return len(self.values) // np.dtype(np.float64).itemsize

    def add(self, epoch: ClosedEpoch, grid: OpenEpochs) -> None:
        values = np.frombuffer(epoch.values)
        places = np.flatnonzero(np.isfinite(values))
        quarters = np.frombuffer(epoch.offsets, np.uint8)[places].astype(np.int64)
        local_times = epoch.start + places * grid.interval + local_shift(quarters)
        self.values += values[places].tobytes()
        self.slots += (places + epoch.number * grid.size).tobytes()
        self.local_times += local_times.tobytes()

    def limits(self, grid: OpenEpochs) -> Limits | None:
        """What is ordinary for the meter, going by its readings so far."""
        history = self._history(grid)
        per_day = readings_per_day(history.interval, history.size)
        if len(history.values) < 3 * per_day:
            return None
        return learn_limits(TrainingData(history))

    def train(
        self, grid: OpenEpochs, settings: Settings, zone: str | None, reading: Mapping[str, Any]
    ) -> Model | None:
        """The model; or None, after dropping what cannot be used and moving `until` on."""
        history = self._history(grid)
        try:
            return fit(history, settings, zone, reading)
        except DataError as error:
            self.blocked = str(error)
        numbers, counts = np.unique(history.slots // grid.size, return_counts=True)
        useful = numbers[counts / grid.size >= settings.min_coverage]
        if len(useful) >= find_method(settings.method).min_epochs:
            useful = useful[:0]  # it was their values that failed
        kept = np.isin(history.slots // grid.size, useful)
        for column in (self.values, self.slots, self.local_times):
            column[:] = np.frombuffer(bytes(column), np.int64)[kept].tobytes()
        self.until += self.epochs - len(useful)
        return None

    def _history(self, grid: OpenEpochs) -> Slotted:
        dated = grid.rules.clock != "count"
        return Slotted(
            np.frombuffer(bytes(self.values)),
            np.frombuffer(bytes(self.slots), np.int64),
            np.frombuffer(bytes(self.local_times), np.int64) if dated else None,
            grid.interval if dated else 0,
            grid.size,
            self.until * grid.size,
            grid.origin,
            grid.rules.clock == "aware",
        )
