"""What a check is given to learn from, and the rule for habits that several checks share.

`TrainingData` is one meter's history. It works out the runs of like readings once, for all the
checks that ask. `limits.py` calls the checks with it.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from tegstream.common.arrays import Floats, Ints, Runs
from tegstream.core.graph import readings_per_day
from tegstream.series.batch.slotted import Slotted
from tegstream.series.units import Quantity

EXPORT_SHARE = 0.001  # of its training readings are negative, in a meter that exports
PARTS, LEAST_PARTS = 4, 3  # a habit shows in most parts of training; a season or an outage does not
HABIT_TIMES = 2  # a stretch is a fault from so many times the habitual length
LONGEST_DAYS = 120


class Cadence(NamedTuple):
    """What is known of a meter without training. Without dates, a `day` is notional."""

    interval: int
    day: int
    quantity: Quantity
    given_silence: int  # as the user gave it, or 0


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


class TrainingData:
    """One meter's history, in which some readings have a value.

    `values` and `slots` leave out the missing readings, and a place is an index into those.
    `history` has them all, with their times.
    """

    def __init__(self, history: Slotted, *, exports: bool = False, is_water: bool = False) -> None:
        self.history = history
        self.is_water = is_water
        self.per_day = readings_per_day(history.interval, history.size)
        self._is_known_to_export = exports
        self.values, self.slots = history.values, history.slots
        if (missing := np.isnan(self.values)).any():
            self.values, self.slots = self.values[~missing], self.slots[~missing]

    @cached_property
    def exports(self) -> bool:
        """Whether the meter gives energy back by habit, so that negative readings are no fault."""
        allowed = max(EXPORT_SHARE * len(self.values), 1)
        return self._is_known_to_export or bool(np.count_nonzero(self.values < 0) > allowed)

    @cached_property
    def repeats(self) -> Repeats:
        return Repeats.of(self.values)

    @cached_property
    def zero_runs(self) -> tuple[Ints, Ints]:
        """The first place and the length of each run of zeros, even of one alone."""
        runs = Runs.of((self.values == 0).view(np.int8))
        starts = runs.starts[runs.keys == 1]
        return starts, runs.stops[runs.keys == 1] - starts


def habit_limit(per_day: int, starts: Ints, lengths: Ints, n_readings: int) -> int:
    """How many readings a stretch may last at a meter that has such stretches by habit, or 0.

    The stretches began at `starts`, in `n_readings` of training. The limit is twice the length that
    most quarters of the training reached.

    >>> habit_limit(24, np.array([10, 300, 800]), np.array([50, 90, 70]), 1000)
    100
    """
    longest = np.zeros(PARTS, np.int64)
    np.maximum.at(longest, starts * PARTS // n_readings, lengths)
    return min(HABIT_TIMES * int(np.sort(longest)[-LEAST_PARTS]), LONGEST_DAYS * per_day)
