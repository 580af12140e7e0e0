"""Follows the lowest rate of a flow that has not stopped, which is the rate of a leak.

The scanner in `runs.py` gives it each reading since the flow last stopped. It keeps each day's
lowest hour, and whether the flow rested at that rate for much of the day. Readings are summed by
the hour, since a slow leak leaves a coarse register still for minutes.
"""

import math

from tegstream.common.times import DAY, HOUR

LONGEST_INTERVAL = 4 * HOUR  # a longer one seldom lies wholly within a night's stop
LEAK_DAYS = 2
LEAST_SEEN = 36 * HOUR  # of readings, however many gaps lie between
LONGEST_GAP = 3 * DAY  # within flow that is not yet a leak
# Heating may run day and night too. Unlike a leak, it does not rest at the same rate each day.
RESTING_TIMES = 1.1  # the lowest rate, up to which flow is at rest
LEAST_RESTING = 0.2  # of a day's hours
_INFINITE = math.inf


def readings_in_a_stop(interval: int) -> int:
    """How many zeros in a row show a stop: an hour's worth. 0 if readings are too far apart."""
    return max(HOUR // interval, 1) if 0 < interval <= LONGEST_INTERVAL else 0


class LowestFlow:
    """One meter's flow since it last stopped. A rate here is a mean reading."""

    def __init__(self) -> None:
        self.zeros = 0  # readings in a row
        self.begin(0)

    def begin(self, time: int) -> None:
        self.rate = 0.0  # the mean of the days' lowest hours
        self.days = 0  # that are complete
        self.is_steady = False  # the last of those rested at about that rate
        self.hour_total = 0.0
        self.hour_count = 0
        self._begin_day(time)

    def add(self, time: int, value: float, per_hour: int) -> None:
        if time - self.day_start >= DAY and self.hours:
            self._end_day()
            self._begin_day(time)
        self.hour_total += value
        self.hour_count += 1
        if self.hour_count >= per_hour:
            self._add_hour(self.hour_total / per_hour)
            self.hour_total = 0.0
            self.hour_count = 0

    def is_leak(self, seen: int, is_water: bool) -> bool:
        """Whether the flow has gone on long enough. `seen` is the time that its readings cover."""
        return self.days >= LEAK_DAYS and seen >= LEAST_SEEN and (is_water or self.is_steady)

    def _begin_day(self, time: int) -> None:
        self.day_start = time
        self.low = _INFINITE
        self.hours = 0
        self.resting = 0  # hours

    def _add_hour(self, rate: float) -> None:
        if rate * RESTING_TIMES < self.low:
            self.resting = 0
        self.low = min(self.low, rate)
        self.resting += rate <= RESTING_TIMES * self.low
        self.hours += 1

    def _end_day(self) -> None:
        """The first day may have begun before the leak did, so the second replaces it."""
        is_alike = max(self.low, self.rate) <= RESTING_TIMES * min(self.low, self.rate)
        self.is_steady = is_alike and self.resting >= LEAST_RESTING * self.hours
        self.rate += (self.low - self.rate) / max(self.days, 1)
        self.days += 1
