"""The shares that causes quote. They are one vector, so that a mean of habits is habits."""

from typing import NamedTuple

import numpy as np

from tegstream.common.arrays import Floats
from tegstream.methods.adaptive.measures import Counts
from tegstream.methods.adaptive.scale import band_starts, merging
from tegstream.methods.graph import DAYS, HOURS, shares


class Habits(NamedTuple):
    """Shares of k epochs' readings; `use_by_day` is of their summed sizes."""

    repeats: Floats  # at their level of a day before
    use_by_day: Floats
    tops: Floats  # at their day's highest level
    nodes: Floats
    by_hour: Floats  # (k, 24, bands)

    @classmethod
    def of(cls, rows: Floats, n_levels: int) -> "Habits":
        first_level = 2 + DAYS
        return cls(
            repeats=rows[:, 0],
            use_by_day=rows[:, 1 : 1 + DAYS],
            tops=rows[:, 1 + DAYS],
            nodes=shares(rows[:, first_level : first_level + n_levels]),
            by_hour=rows[:, first_level + n_levels :].reshape(len(rows), HOURS, -1),
        )


def n_habits(n_levels: int) -> int:
    return 2 + DAYS + n_levels + HOURS * len(band_starts(n_levels))


def habits(counts: Counts, repeats: Floats) -> Floats:
    days = counts.days
    use_by_day = shares((days * np.abs(counts.values)[:, None]).sum(axis=-1))
    downwards = days[..., ::-1].reshape(-1, days.shape[-1])
    tops = downwards[np.arange(len(downwards)), (downwards > 0).argmax(axis=-1)]
    tops = tops.reshape(-1, DAYS).sum(axis=-1, keepdims=True)
    by_hour = (counts.hours @ merging(days.shape[-1])).reshape(len(days), -1)
    rows = np.concatenate((repeats[:, None], use_by_day, tops, counts.nodes, by_hour), axis=-1)
    rows[:, 1 + DAYS :] /= counts.size
    return rows
