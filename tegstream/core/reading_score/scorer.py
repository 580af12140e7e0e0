# cython: cdivision=True
"""Scores the readings of one series, each before it is learned.

A reading is turned into four signals:

1. The residual: the reading less what was expected. It shows a spike.
2. The drift: the running mean of the residuals. It shows a small change that lasts.
3. The roughness: the running mean of the steps between readings. It shows a series that has
   become calmer or wilder.
4. The size: the log of the reading. It shows a fall to almost nothing.

Each signal has its own `Nodes`, which say how surprising its new value is. The mean of the four
surprises, with that of the self-loops, is the reading's oddness, from which its score is made.

The score ranks readings, and stays high for as long as they are odd. An alarm marks only the first
reading of something new: one signal is very surprised, and more so than any has lately been.
"""

import math
from typing import Any

from tegstream.common.arrays import Cells
from tegstream.core.reading_score.clock import HourClock
from tegstream.core.reading_score.expectation import Expectation
from tegstream.core.reading_score.nodes import Nodes
from tegstream.core.reading_score.pickling import reduced
from tegstream.core.reading_score.scale import Scale
from tegstream.core.reading_score.self_loops import SelfLoops

WARMUP = 100  # readings that are learned before any is scored
WINDOW = 16  # readings in the running means, and the least between two alarms
MOST_SPREADS = 50.0  # of the residuals; a wilder reading counts as only this far off
SIZE_FLOOR = 0.03  # of the mean size; readings far below this all count as nothing
SELF_LOOP_WEIGHT = 0.5
ALARM_SURPRISE = 11.0
PEAK_KEPT = 0.99  # of the highest recent surprise, from one reading to the next
ODDNESS_SCALE = 5.0  # puts plain noise at a score of about 0.25, and a clear spike at 0.95
FIRST_CHANGE_SURPRISE = 20.0  # about the most that `Nodes` give
_MISSING = float("nan")
_INFINITE = float("inf")


class SeriesScorer:
    """Scores and learns one series, in constant time and memory.

    A reading's hour is a number as `HourClock` takes it. A reading that is NaN or infinite is
    missing: it scores 0, and only lets time pass.

    Attributes:
        alarm: Whether the reading that was last learned began something new.
        expected: What that reading was expected to be, or NaN if it was the first.

    >>> scorer = SeriesScorer()
    >>> for hour in range(24 * 30):
    ...     _ = scorer.learn(10.0 if hour % 24 == 12 else 1.0, hour)
    >>> noon = 24 * 30 + 12
    >>> scorer.score(10.0, noon) < 0.5 < scorer.score(1.0, noon)
    True
    """

    __slots__ = (
        "alarm",
        "clock",
        "count",
        "drift",
        "drifts",
        "expectation",
        "expected",
        "last_units",
        "mean_size",
        "peak",
        "quiet_until",
        "residuals",
        "roughness",
        "roughnesses",
        "scale",
        "self_loops",
        "sizes",
    )

    def __init__(self) -> None:
        self.scale = Scale()
        self.clock = HourClock()
        self.expectation = Expectation()
        self.residuals = Nodes()
        self.drifts = Nodes()
        self.roughnesses = Nodes()
        self.sizes = Nodes()
        self.self_loops = SelfLoops()
        self.count = 0
        self.last_units = 0.0
        self.drift = 0.0
        self.roughness = 0.0
        self.mean_size = 0.0
        self.peak = 0.0
        self.quiet_until = 0
        self.alarm = False
        self.expected = _MISSING

    def score(self, value: float, hour: int) -> float:
        """Return the reading's score, from 0 to 1. Nothing is changed."""
        if not abs(value) < _INFINITE:
            return 0.0
        return self._judge(value, self.clock.hour_of(hour), False)

    def learn(self, value: float, hour: int) -> float:
        """Return the same score as `score`, and then learn the reading."""
        score = 0.0
        clock_hour = self.clock.hour_of(hour)
        self.alarm = False
        if self.count:
            self.expected = self.scale.from_units(self.expectation.at(clock_hour))
        if abs(value) < _INFINITE:
            score = self._judge(value, clock_hour, True)
        self.clock.learn(hour, self.last_units > self.expectation.mean)
        return score

    def learn_all(
        self, values: Cells, hours: Cells, scores: Cells, expected: Cells, alarms: Cells
    ) -> None:
        """Learn the values in turn, and write what each gave into the last three arrays."""
        for index in range(len(values)):
            scores[index] = self.learn(values[index], hours[index])
            expected[index] = self.expected
            alarms[index] = self.alarm

    def _judge(self, value: float, hour: int, learns: bool) -> float:
        expected = self.expectation.at(hour)
        residual = self._limited(self.scale.to_units(value) - expected)
        units = expected + residual
        drift = self.drift + (residual - self.drift) / WINDOW
        roughness = self.roughness + (abs(units - self.last_units) - self.roughness) / WINDOW
        plain_size = abs(units - self.scale.to_units(0.0))
        mean_size = self.mean_size + (plain_size - self.mean_size) / (self.sizes.total + 1)
        size = math.log(SIZE_FLOOR + plain_size / mean_size if mean_size else 1.0)

        of_residual = self.residuals.surprise(residual)
        of_drift = self.drifts.surprise(drift)
        of_roughness = self.roughnesses.surprise(roughness)
        of_size = self.sizes.surprise(size)
        highest = max(of_residual, of_drift, of_roughness, of_size)
        oddness = (of_residual + of_drift + of_roughness + of_size) / 4
        oddness += SELF_LOOP_WEIGHT * self.self_loops.surprise(value)
        if self.scale.is_first_change(value):  # no signal can see it, for want of a unit
            highest = oddness = FIRST_CHANGE_SURPRISE
        if self.count < WARMUP:
            highest = oddness = 0.0

        if learns:
            self._decide_alarm(highest)
            self.count += 1
            self.last_units = units
            self.drift = drift
            self.roughness = roughness
            self.mean_size = mean_size
            self.scale.learn(value)
            self.expectation.learn(units, hour)
            self.residuals.learn(residual)
            self.drifts.learn(drift)
            self.roughnesses.learn(roughness)
            self.sizes.learn(size)
            self.self_loops.learn(value)
        scaled = oddness / ODDNESS_SCALE
        return 1 - math.exp(-scaled * scaled)

    def _limited(self, residual: float) -> float:
        """Cut a wild residual down, so that it cannot make all later ones look small."""
        spread = self.residuals.spread
        limit = MOST_SPREADS * (spread if spread > 0 else 1.0)
        return max(-limit, min(residual, limit))

    def _decide_alarm(self, surprise: float) -> None:
        is_new = surprise > max(self.peak, ALARM_SURPRISE)
        self.alarm = is_new and self.count > self.quiet_until
        if self.alarm:
            self.quiet_until = self.count + WINDOW
        self.peak = max(surprise, PEAK_KEPT * self.peak)

    def __reduce__(self) -> tuple[Any, ...]:
        return reduced(self)
