"""What a meter does by habit, such as being off for days or leaving gaps, is no fault."""

import numpy as np

from tegstream.common.arrays import Ints

PARTS, LEAST_PARTS = 4, 3  # a habit shows in most parts of training; a season or an outage does not
HABIT_TIMES = 2  # a stretch is a fault from so many times the habitual length
LONGEST_DAYS = 120


def habit_limit(per_day: int, starts: Ints, lengths: Ints, n_readings: int) -> int:
    """In readings, or 0 with no habit. The stretches lay at `starts` in `n_readings` of training.

    >>> habit_limit(24, np.array([10, 300, 800]), np.array([50, 90, 70]), 1000)
    100
    """
    longest = np.zeros(PARTS, np.int64)
    np.maximum.at(longest, starts * PARTS // n_readings, lengths)
    return min(HABIT_TIMES * int(np.sort(longest)[-LEAST_PARTS]), LONGEST_DAYS * per_day)
