"""The stage for `--valid-range`, which turns each reading outside it into a missing one."""

import math

from tegstream.series.readings import Drops
from tegstream.series.stages.stage import Context, Stage


class RangeCheck(Stage):
    def __init__(self, context: Context, row: int, after: Stage, low: float, high: float) -> None:
        Stage.__init__(self, context, row)
        self.after = after
        self.low = low
        self.high = high

    def take(self, time: int, offset: int, value: float) -> None:
        self.after.take(time, offset, self._checked(value))

    def amend(self, time: int, offset: int, value: float) -> None:
        self.after.amend(time, offset, self._checked(value))

    def finish(self) -> None:
        self.after.finish()

    def _checked(self, value: float) -> float:
        if (value < self.low or value > self.high) and math.isfinite(value):
            self.context.drops[Drops.OUT_OF_RANGE] += 1
            return math.nan
        return value
