# cython: cdivision=True
"""Takes the unit and the offset out of a series' readings.

The rest of the method then sees numbers of a modest size, whether the meter counts in watts or in
gigawatts. The scale is set once, from the first few readings. No single reading can set it, since
that one might be an error code.
"""

from typing import Any

from tegstream.core.reading_score.pickling import reduced

LARGEST = 1e30  # in units; fits in the tables' 32-bit floats
_LARGEST_FLOAT = 1.7e308


class Scale:
    """Turns a reading into its distance from an origin, counted in a unit.

    The origin is the median of the first three readings. The unit is the smaller distance of the
    first two readings that differ from the origin. Until there is a unit, all readings count as 0.

    >>> scale = Scale()
    >>> for watts in [1e300, 200.0, 210.0, 230.0, 190.0]:
    ...     scale.learn(watts)
    >>> scale.to_units(250.0), scale.from_units(2.0)
    (2.0, 250.0)
    """

    __slots__ = ("count", "first_distance", "high", "low", "origin", "unit")

    def __init__(self) -> None:
        self.count = 0  # up to three
        self.low = 0.0  # of the first two readings
        self.high = 0.0
        self.origin = 0.0
        self.first_distance = 0.0
        self.unit = 0.0

    def to_units(self, value: float) -> float:
        """Return how many units the reading is from the origin, or 0 while there is no unit."""
        if not self.unit:
            return 0.0
        return max(-LARGEST, min((value - self.origin) / self.unit, LARGEST))

    def from_units(self, units: float) -> float:
        """Return the reading that is so many units from the origin."""
        value = self.origin + units * self.unit
        return max(-_LARGEST_FLOAT, min(value, _LARGEST_FLOAT))

    def is_first_change(self, value: float) -> bool:
        """Say whether the value differs from a series that has so far been constant."""
        return not self.unit and value != self.origin

    def learn(self, value: float) -> None:
        """Use the reading to set the origin or the unit, if they are not yet set."""
        if self.count < 3:
            self._learn_origin(value)
        elif self.is_first_change(value):
            distance = min(abs(value - self.origin), _LARGEST_FLOAT)
            self.unit = min(distance, self.first_distance)
            self.first_distance = distance

    def _learn_origin(self, value: float) -> None:
        self.count += 1
        if self.count == 1:
            self.low = self.high = self.origin = value
        elif self.count == 2:
            self.low = min(self.low, value)
            self.high = max(self.high, value)
        else:
            self.origin = max(self.low, min(value, self.high))

    def __reduce__(self) -> tuple[Any, ...]:
        return reduced(self)
