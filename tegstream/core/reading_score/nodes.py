# cython: boundscheck=False, wraparound=False, cdivision=True
"""The levels that one signal has visited, and how surprising a new value is among them.

A node is a level with a weight, which counts the values that have been near it. Each new value
becomes a node of its own. When there are too many, the two neighbours that matter least are merged.
So crowded ranges end up in a few heavy nodes, while a rare value keeps a light node to itself.
All weights fade, so that what has not happened for long becomes surprising again.
"""

import math
from array import array
from typing import Any

from tegstream.core.reading_score.pickling import reduced

MOST_NODES = 32
MEMORY = 8000  # readings; a weight falls to about a third in this many
SPREAD_MEMORY = 1000  # readings; shorter, so that a past upheaval does not blur the present
# A node counts as near within this share of the signal's spread...
NEAR = 0.33
# ...which is widened by this share of the value's distance from the mean, for long tails...
TAIL = 0.2
# ...and while the signal has had few values beside this number, since most are new at first.
FEW_VALUES = 500
LEAST_SHARE = 1e-20  # of the weight; keeps a surprise finite
ROUNDING = 1e-12  # a squared spread below this share of the squared mean is only rounding


class Nodes:
    """The weighted levels of one signal, in rising order.

    >>> nodes = Nodes()
    >>> for value in [1.0, 2.0] * 1000:
    ...     nodes.learn(value)
    >>> round(nodes.surprise(2.0), 1), round(nodes.surprise(3.0), 1)
    (0.7, 13.3)
    """

    __slots__ = ("count", "levels", "mean", "spread", "total", "weights")

    def __init__(self) -> None:
        self.levels = array("f", [0.0] * (MOST_NODES + 1))  # one spare, for the newest value
        self.weights = array("f", [0.0] * (MOST_NODES + 1))
        self.count = 0
        self.total = 0.0  # of the weights
        self.mean = 0.0
        self.spread = 0.0  # the mean distance from the mean

    def surprise(self, value: float) -> float:
        """Return minus the log of the share of the weight that lies near the value."""
        if not self.count:
            return 0.0
        tail = TAIL * (value - self.mean)
        variance = self.spread * self.spread * (1 + FEW_VALUES / self.total) + tail * tail
        variance += ROUNDING * (self.mean * self.mean + ROUNDING)
        squared_width = NEAR * NEAR * variance
        weight_near = 0.0
        for node in range(self.count):
            distance = value - self.levels[node]
            # This falls off more slowly than a bell curve, so distant values can still be ranked.
            nearness = squared_width / (squared_width + distance * distance)
            nearness *= nearness
            weight_near += self.weights[node] * (nearness * nearness)
        return -math.log(weight_near / self.total + LEAST_SHARE)

    def learn(self, value: float) -> None:
        """Fade the past, and add the value as a node."""
        kept = 1 - 1 / MEMORY
        for node in range(self.count):
            self.weights[node] *= kept
        self.total = self.total * kept + 1
        memory = min(self.total, SPREAD_MEMORY)
        self.mean += (value - self.mean) / memory
        self.spread += (abs(value - self.mean) - self.spread) / memory
        self._insert(value)
        if self.count > MOST_NODES:
            self._merge_with_next(self._cheapest_to_merge())

    def _insert(self, value: float) -> None:
        place = self.count
        while place > 0 and self.levels[place - 1] > value:
            self.levels[place] = self.levels[place - 1]
            self.weights[place] = self.weights[place - 1]
            place -= 1
        self.levels[place] = value
        self.weights[place] = 1.0
        self.count += 1

    def _cheapest_to_merge(self) -> int:
        """Find the node whose merging with the next would move the least weight the least far."""
        cheapest = 0
        least_cost = 0.0
        for node in range(self.count - 1):
            level = self.levels[node]
            gap = self.levels[node + 1] - level
            squared_gap = gap * gap
            cost = squared_gap * squared_gap * min(self.weights[node], self.weights[node + 1])
            if node == 0 or cost < least_cost:
                cheapest = node
                least_cost = cost
        return cheapest

    def _merge_with_next(self, node: int) -> None:
        level = self.levels[node]
        next_weight = self.weights[node + 1]
        weight = self.weights[node] + next_weight
        if weight > 0:
            self.levels[node] += (self.levels[node + 1] - level) * next_weight / weight
        self.weights[node] = weight
        self.count -= 1
        for later in range(node + 1, self.count):
            self.levels[later] = self.levels[later + 1]
            self.weights[later] = self.weights[later + 1]

    def __reduce__(self) -> tuple[Any, ...]:
        return reduced(self)
