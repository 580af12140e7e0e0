# cython: cdivision=True
"""Says which hour a reading belongs to, even if the series has no dates.

A series without dates may still have a day. The clock keeps one bit for each recent reading, which
says whether it was above the mean. If the bits repeat after 48 readings, and clearly better than
after 24, then a day is 48 readings long, and two readings make an hour. If they repeat at none of
the lengths that meters use, the series does without hours.
"""

from typing import Any

from tegstream.core.reading_score.pickling import reduced

NO_HOUR = -1  # for a reading whose time is not known
# Readings a day, from one every six hours to one a minute. With 7, a week stands in for the day.
DAY_LENGTHS = (4, 6, 7, 8, 12, 24, 48, 96, 144, 288, 1440)
READINGS_KEPT = 3000  # two of the longest days
LOOK_EVERY = 100  # readings
CLEARLY_BETTER = 2.5  # over the root of the number of bits; chance gives about 0.7
_KEPT_BITS = (1 << READINGS_KEPT) - 1


class HourClock:
    """Passes dated readings' hours on, and makes up hours for a series that has none.

    >>> clock = HourClock()
    >>> for number in range(480):
    ...     clock.learn(NO_HOUR, is_high=number % 48 < 20)
    >>> clock.day_length, clock.hour_of(NO_HOUR)
    (48, 240)
    """

    __slots__ = ("count", "day_length", "highs", "last_hour")

    def __init__(self) -> None:
        self.last_hour = NO_HOUR  # of the last reading that had a date
        self.count = 0
        self.highs = 0  # a bit for each reading, with the newest lowest
        self.day_length = 0  # until one is found

    def hour_of(self, given: int) -> int:
        """Return the hour of the next reading, which came with the `given` one or with NO_HOUR."""
        if given >= 0:
            return given
        if self.last_hour >= 0 or not self.day_length:
            return self.last_hour
        return self.count * 24 // self.day_length

    def learn(self, given: int, is_high: bool) -> None:
        """Move on by one reading. A missing reading counts too, since its time has passed."""
        if given >= 0:
            self.last_hour = given
        elif self.last_hour < 0:
            self.count += 1
            self.highs = (self.highs << 1 | is_high) & _KEPT_BITS
            if self.count % LOOK_EVERY == 0:
                self._look_for_day()

    def _look_for_day(self) -> None:
        """Three days repeat as well as one, so a longer length must be clearly better to win."""
        margin = CLEARLY_BETTER / min(self.count, READINGS_KEPT) ** 0.5
        best_gain = 0.0
        for length in DAY_LENGTHS:
            if 2 * length > self.count:
                break
            # A slow drift also repeats well, but it does so even better after half as long.
            gain = self._mismatch(length // 2) - self._mismatch(length)
            if gain > best_gain + margin:
                self.day_length = length
                best_gain = gain

    def _mismatch(self, lag: int) -> float:
        """Return the share of the bits that differ from the one `lag` readings before."""
        n_pairs = min(self.count, READINGS_KEPT) - lag
        differing = (self.highs ^ (self.highs >> lag)) & (_KEPT_BITS >> (READINGS_KEPT - n_pairs))
        return differing.bit_count() / n_pairs

    def __reduce__(self) -> tuple[Any, ...]:
        return reduced(self)
