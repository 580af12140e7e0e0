# cython: boundscheck=False, wraparound=False, cdivision=True
"""How surprising it is that a series has given the same reading several times in a row.

In the paper's graphs, a step from a level to itself is a self-loop. Here a run of exactly equal
readings is as surprising as runs of its length have been rare. So a meter that often rests at zero
may do so, while one that never repeats itself stands out as soon as it sticks.
"""

import math
from array import array
from typing import Any

from tegstream.core.reading_score.pickling import reduced

N_LENGTHS = 32  # classes of length; each begins 1.4 times as far up as the one before


class SelfLoops:
    """Counts how many runs of equal readings have reached each length.

    >>> loops = SelfLoops()
    >>> for value in range(100):
    ...     loops.learn(value)
    >>> loops.surprise(5), round(loops.surprise(99), 1)
    (0.0, 4.6)
    """

    __slots__ = ("last", "length", "reached")

    def __init__(self) -> None:
        self.reached = array("f", [0.0] * N_LENGTHS)
        self.last = 0.0
        self.length = 0  # of the run that the last reading belongs to

    def surprise(self, value: float) -> float:
        """Return minus the log of the share of runs that got as long as this one would."""
        if value != self.last or not self.length:
            return 0.0
        length = self.length + 1
        n_as_long = self.reached[_class_of(length)]
        n_as_long += _begins_a_class(length)
        return math.log(self.reached[0] / n_as_long)

    def learn(self, value: float) -> None:
        """Lengthen the run by the value, or begin another."""
        self.length = self.length + 1 if value == self.last else 1
        self.last = value
        if _begins_a_class(self.length):
            self.reached[_class_of(self.length)] += 1

    def __reduce__(self) -> tuple[Any, ...]:
        return reduced(self)


def _class_of(length: int) -> int:
    doublings = math.log2(length)
    return min(int(2 * doublings), N_LENGTHS - 1)


def _begins_a_class(length: int) -> bool:
    return length == 1 or _class_of(length) != _class_of(length - 1)
