# cython: wraparound=False
"""The loops over a meter's days. Every meter of a fleet takes them, with peers or without."""

import math

import numpy as np

from tegstream.cases.summary import LARGEST
from tegstream.common.arrays import Cells, Floats, Ints
from tegstream.common.times import DAY

LEAST_COVERAGE = 0.5  # of a day's readings
LEAST_SENDING = 2  # of a meter's peers, on a day
PEER_QUANTILE = 0.6  # above the median, since tampered peers read low

_NAN = float("nan")
_LOWEST = float("-inf")


def means_by_day(local_times: Ints, values: Floats, interval: int, first: int, stop: int) -> Floats:
    """The mean reading of each day from `first` to `stop`: NaN if it has too few.

    >>> half = 12 * 3600 * 10**6
    >>> means_by_day(np.arange(3) * half, np.array([1.0, 2.0, 5.0]), half, 0, 3).tolist()
    [1.5, 5.0, nan]
    """
    times: Cells = local_times.data
    readings: Cells = values.data
    found = np.zeros(stop - first)
    sums: Cells = found.data
    counts: Cells = np.zeros(stop - first).data
    for slot in range(len(readings)):
        day = times[slot] // DAY - first
        if 0 <= day < len(sums) and abs(readings[slot]) < LARGEST:
            sums[day] += readings[slot]
            counts[day] += 1
    least = max(LEAST_COVERAGE * DAY / interval, 1.0)
    for day in range(len(sums)):
        sums[day] = sums[day] / counts[day] if counts[day] >= least else _NAN
    return found


def peer_index(relative: Floats) -> Floats:
    """From a row for each peer, each day's quantile over those that have it.

    >>> peer_index(np.array([[3.0, 1.0], [1.0, np.nan], [2.0, np.nan]])).tolist()
    [2.0, nan]
    """
    days: Cells = relative.data
    found = np.empty(days.shape[1])
    index: Cells = found.data
    for day in range(len(index)):
        count = 0
        for peer in range(len(days)):
            count += not math.isnan(days[peer, day])
        rank = int((count - 1) * PEER_QUANTILE + 0.5)
        index[day] = _of_rank(days, day, rank) if count >= LEAST_SENDING else _NAN
    return found


def _of_rank(days: Cells, day: int, rank: int) -> float:
    """The largest with at most `rank` others below it. With so few, that beats sorting."""
    largest = _LOWEST
    for peer in range(len(days)):
        below = 0
        for other in range(len(days)):
            below += days[other, day] < days[peer, day]
        largest = max(largest, days[peer, day] if below <= rank else largest)
    return largest


def moves_of(means: Floats, day_kinds: Ints) -> Floats:
    """Each day against the mean of its kind, 0 or 1: sharing weekends makes no peers.

    >>> moves_of(np.array([1.0, 3.0, np.nan, 9.0]), np.array([0, 0, 0, 1])).tolist()
    [-0.5, 0.5, 0.0, 0.0]
    """
    days: Cells = means.data
    kinds: Cells = day_kinds.data
    sums: Cells = np.zeros(2).data
    counts: Cells = np.zeros(2).data
    for day in range(len(days)):
        if not math.isnan(days[day]):
            sums[kinds[day]] += days[day]
            counts[kinds[day]] += 1
    found = np.zeros(len(days))
    moves: Cells = found.data
    for day in range(len(days)):
        if sums[kinds[day]] > 0 and not math.isnan(days[day]):
            usual = sums[kinds[day]] / counts[kinds[day]]
            moves[day] = days[day] / usual - 1
    return found
