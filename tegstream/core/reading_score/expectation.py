# cython: boundscheck=False, wraparound=False, cdivision=True
"""What the next reading is expected to be.

There are three guesses: the running mean, what is usual at this hour of the day, and what is usual
at this hour of the week. They are blended, and each is trusted by how small its recent errors were.
So a series with no daily rhythm is expected at its mean, and an office is expected to be shut on
Sunday, without anyone having to say which it is.
"""

from array import array
from typing import Any

from tegstream.core.reading_score.pickling import reduced

MEAN_MEMORY = 200  # readings
ERROR_MEMORY = 500  # readings
HOUR_MEMORY = 5  # days for an hour of the day, and weeks for an hour of the week
MOST_ERRORS = 2.0  # an odd hour is learned as if it were only this many usual errors off
LEAST_ERROR = 1e-12  # lets a guess that has never erred be compared with the others
_DAY = 24  # hours
_WEEK = 168


class Expectation:
    """Learns a series' mean and its daily and weekly rhythm.

    Hours are numbered in a row, from any midnight. A negative one stands for an unknown hour.

    >>> expectation = Expectation()
    >>> for hour in range(24 * 30):
    ...     expectation.learn(10.0 if hour % 24 == 12 else 1.0, hour)
    >>> round(expectation.at(24 * 30)), round(expectation.at(24 * 30 + 12))
    (1, 10)
    """

    __slots__ = (
        "count",
        "daily_error",
        "hour",
        "hour_count",
        "hour_sum",
        "mean",
        "mean_error",
        "usual",
        "visits",
        "weekly_error",
    )

    def __init__(self) -> None:
        # The hours of the day come first in these two tables, and then those of the week.
        self.usual = array("f", [0.0] * (_DAY + _WEEK))
        self.visits = bytearray(_DAY + _WEEK)
        self.count = 0
        self.mean = 0.0
        self.mean_error = 0.0
        self.daily_error = 0.0
        self.weekly_error = 0.0
        # An hour is learned once it is over, so that it does not predict itself.
        self.hour = -1
        self.hour_sum = 0.0
        self.hour_count = 0

    def at(self, hour: int) -> float:
        """Return what a reading in this hour is expected to be."""
        least_error = self._least_error()
        mean_trust = _trust(self.mean_error, least_error)
        daily_trust = _trust(self.daily_error, least_error)
        weekly_trust = _trust(self.weekly_error, least_error)
        blend = mean_trust * self.mean
        blend += daily_trust * self._daily_guess(hour)
        blend += weekly_trust * self._weekly_guess(hour)
        return blend / (mean_trust + daily_trust + weekly_trust)

    def learn(self, value: float, hour: int) -> None:
        """Note how far each guess was from the value, and then learn the value."""
        self.count += 1
        memory = min(self.count, ERROR_MEMORY)
        self.mean_error += (abs(value - self.mean) - self.mean_error) / memory
        self.daily_error += (abs(value - self._daily_guess(hour)) - self.daily_error) / memory
        self.weekly_error += (abs(value - self._weekly_guess(hour)) - self.weekly_error) / memory
        self.mean += (value - self.mean) / min(self.count, MEAN_MEMORY)
        if hour != self.hour:
            self._end_hour()
            self.hour = hour
        self.hour_sum += value
        self.hour_count += 1

    def _daily_guess(self, hour: int) -> float:
        if hour < 0 or not self.visits[hour % _DAY]:
            return self.mean
        return self.usual[hour % _DAY]

    def _weekly_guess(self, hour: int) -> float:
        if hour < 0 or not self.visits[_DAY + hour % _WEEK]:
            return self._daily_guess(hour)
        return self.usual[_DAY + hour % _WEEK]

    def _least_error(self) -> float:
        return min(self.mean_error, self.daily_error, self.weekly_error)

    def _end_hour(self) -> None:
        if self.hour >= 0:
            hour_of_week = _DAY + self.hour % _WEEK
            # Until an hour of the week has been seen twice, there is no saying what is odd for it.
            is_known = self.visits[hour_of_week] >= 2
            self._learn_hour(self.hour % _DAY, is_known)
            self._learn_hour(hour_of_week, is_known)
        self.hour_sum = 0.0
        self.hour_count = 0

    def _learn_hour(self, place: int, is_known: bool) -> None:
        change = self.hour_sum / self.hour_count - self.usual[place]
        if is_known:
            limit = MOST_ERRORS * self._least_error()
            change = max(-limit, min(change, limit))
        visits = min(self.visits[place] + 1, HOUR_MEMORY)
        self.visits[place] = visits
        self.usual[place] += change / visits

    def __reduce__(self) -> tuple[Any, ...]:
        return reduced(self)


def _trust(error: float, least_error: float) -> float:
    """Give the best guess a trust of 1, and one with twice its error a sixteenth."""
    ratio = (least_error + LEAST_ERROR) / (error + LEAST_ERROR)
    squared = ratio * ratio
    return squared * squared
