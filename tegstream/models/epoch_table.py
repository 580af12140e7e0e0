"""Counts a history's graphs in bulk, for training.

The readings are laid out as a `Sheet` with a row for each epoch, and all rows are counted at once.
The counts are the same as those that a live meter makes reading by reading.
"""

from typing import NamedTuple

import numpy as np

from tegstream.common.arrays import Bools, Floats, Ints
from tegstream.common.errors import DataError
from tegstream.core.graph import count_graphs, hours_of_week, notional_time
from tegstream.core.levels import to_levels
from tegstream.core.method import Epochs
from tegstream.series.batch.slotted import Slotted

MAX_TRAINING_CELLS = 100_000_000


class Sheet(NamedTuple):
    """k epochs of one size, a row each."""

    numbers: Ints
    values: Floats  # NaN where missing
    local_times: Ints | None  # None without dates. For the paper's method, the first will do.
    faulty: Bools

    def starts(self) -> list[int]:
        """When each began, in local time; without dates, in notional time."""
        if self.local_times is not None:
            return list(self.local_times[:, 0].tolist())
        size = self.values.shape[1]
        return [notional_time(number * size, size) for number in self.numbers.tolist()]


def count(sheet: Sheet, edges: Floats, uses_time: bool) -> Epochs:
    """Count the sheet's graphs. `edges` is one row of bounds for all epochs, or a row for each."""
    levels = to_levels(sheet.values, edges)
    week_hours = None
    if uses_time:
        local_times = sheet.local_times
        if local_times is None:
            size = levels.shape[1]
            local_times = notional_time(sheet.numbers[:, None] * size + np.arange(size), size)
        week_hours = hours_of_week(local_times)
    graphs = count_graphs(levels, edges.shape[-1] + 1, week_hours)
    starts = None if sheet.local_times is None else sheet.local_times[:, 0]
    return Epochs(graphs, levels, week_hours, starts, sheet.faulty)


def _local_times(start: Ints, interval: Ints | int, offsets: Ints, values: Floats) -> Ints:
    """Each slot's local time. One with no value takes the offset of its epoch's first that has."""
    missing = np.isnan(values)
    if missing.any():
        firsts = offsets[np.arange(len(offsets)), missing.argmin(axis=1)]
        offsets = np.where(missing, firsts[:, None], offsets)
    times: Ints = start[:, None] + np.arange(values.shape[1]) * interval + offsets
    return times


def history_sheet(history: Slotted, n_bins: int, faulty: Bools | None = None) -> Sheet:
    """The epochs that have readings. A trailing partial epoch is left out.

    `faulty` marks readings, among those that have a value.
    """
    size = history.size
    stop = int(history.slots.searchsorted(history.length // size * size))
    slots = history.slots[:stop]
    gapless = stop % size == 0 and (not stop or slots[-1] == stop - 1)
    numbers = np.arange(stop // size) if gapless else np.unique(slots // size)
    if len(numbers) * max((n_bins + 2) ** 2, size) > MAX_TRAINING_CELLS:
        raise DataError(
            f"{len(numbers):,} epochs of {n_bins} bins are past the limit of "
            f"{MAX_TRAINING_CELLS:,} graph cells. Use a longer --epoch or fewer --bins."
        )
    local_times = None if history.local_times is None else history.local_times[:stop]
    if gapless:
        values = history.values[:stop].reshape(-1, size)
        local_times = None if local_times is None else local_times.reshape(-1, size)
    else:
        places = numbers.searchsorted(slots // size) * size + slots % size
        values = np.full((len(numbers), size), np.nan)
        values.ravel()[places] = history.values[:stop]
        if local_times is not None:
            shifts = np.zeros(values.shape, np.int64)
            shifts.ravel()[places] = local_times - slots * history.interval
            starts = numbers * size * history.interval
            local_times = _local_times(starts, history.interval, shifts, values)
    touched = np.zeros(len(numbers), np.bool_)
    if faulty is not None:
        touched = np.isin(numbers, history.slots[~np.isnan(history.values)][faulty] // size)
    return Sheet(numbers, values, local_times, touched)
