"""Puts readings in time order for a register or resampler, which can take them in no other.

A reading that follows the last at the feed's step passes at once. Any other waits out the
lateness. At a gap the shaper's state is kept, so that a copy of it can go over the gap again if
the readings are sent later.
"""

from bisect import bisect_left
from collections.abc import Callable

from tegstream.common.records import load, save
from tegstream.series.readings import Drops, Reading
from tegstream.series.stages.grid import replaces
from tegstream.series.stages.shaper import Shaper
from tegstream.series.stages.stage import NEVER, Context, Stage
from tegstream.series.stages.state import GapState, RegisterState, ResamplerState, SorterState

MAX_WAITING = 100_000
_MOST_GAPS = 4
_LONGEST_SEQUEL = 2000
_SURE = 2  # votes at which the feed counts as regular


class Sorter(Stage):
    """Hands one meter's readings in order to a register or a resampler, which is its shaper.

    `new_shaper` makes that when the first reading passes, since the interval is known by then.
    The sorter learns the feed's usual `step`, and `votes` counts the readings that bore it out.
    """

    def __init__(
        self, context: Context, row: int, new_shaper: Callable[[], Shaper], end: Stage
    ) -> None:
        Stage.__init__(self, context, row)
        self.new_shaper = new_shaper
        self.end = end
        self.shaper: Shaper | None = None
        self.waiting: list[Reading] = []
        self.newest = NEVER
        self.passed = NEVER  # the time of the last value handed on
        self.step = 0
        self.votes = 0
        self.gaps: list[GapState] = []
        self.sequel_until = NEVER

    def take(self, time: int, offset: int, value: float) -> None:
        if time <= self.passed:
            self._backfill(time, offset, value)
            return
        self.newest = max(self.newest, time)
        if not self.waiting and self._is_due(time, value):
            self._pass(time, offset, value)
            return
        self._insert(time, offset, value)
        while self.waiting:
            time, offset, value = self.waiting[0]
            if not self._is_due(time, value) and len(self.waiting) <= MAX_WAITING:
                return
            del self.waiting[0]
            self._pass(time, offset, value)

    def finish(self) -> None:
        for time, offset, value in self.waiting:
            self._pass(time, offset, value)
        self.waiting = []
        if self.shaper is None:
            self.end.finish()
        else:
            self.shaper.finish()

    def save(self) -> SorterState:
        return save(self, SorterState, shaper=self.shaper and _saved(self.shaper))

    def load(self, state: SorterState) -> None:
        load(self, state, without=("shaper", "gaps"))
        self.gaps = [GapState(gap.shaper, gap.filled_to, list(gap.sequel)) for gap in state.gaps]
        if state.shaper:
            self.shaper = self.new_shaper()
            load(self.shaper, state.shaper)

    def _is_due(self, time: int, value: float) -> bool:
        """Say whether a reading may pass, because no earlier one is still expected."""
        lateness = self.context.lateness
        if not lateness or self.newest - time > lateness:
            return True
        if self.shaper is None or self.votes < _SURE or self.context.keep_last:
            return False
        # A feed that has grown coarser than its model may turn fine again at any reading.
        step = min(self.step, self.shaper.interval)
        return value == value and time - self.passed <= step * 3 // 2

    def _insert(self, time: int, offset: int, value: float) -> None:
        place = bisect_left(self.waiting, (time,))
        if place == len(self.waiting) or self.waiting[place][0] != time:
            self.waiting.insert(place, (time, offset, value))
        elif replaces(value, self.waiting[place][2], self.context.keep_last):
            self.waiting[place] = (time, offset, value)
        else:
            self.drop(Drops.REPEAT, time)

    def _pass(self, time: int, offset: int, value: float) -> None:
        if self.shaper is None:
            self.shaper = self.new_shaper()
        if value == value:
            if self.passed != NEVER:
                self._follow_step(time)
            if time <= self.sequel_until:
                self._keep_sequel(time, offset, value)
            self.passed = time
        self.shaper.take(time, offset, value)

    def _follow_step(self, time: int) -> None:
        step = time - self.passed
        if abs(step - self.step) <= self.step // 10:
            self.votes = min(self.votes + 1, 8)
            return
        if self.votes >= _SURE and step > self.step * 3 // 2:
            self._keep_gap(time)
        # Gaps explain a longer step, but a shorter one shows at once that the old step is wrong.
        self.votes = 0 if step < self.step else self.votes - 1
        if self.votes < 1:
            self.step = step
            self.votes = 1

    def _keep_gap(self, time: int) -> None:
        assert self.shaper is not None
        self.gaps.append(GapState(_saved(self.shaper), self.passed, []))
        del self.gaps[:-_MOST_GAPS]
        self.sequel_until = time + self.shaper.interval + self.step

    def _keep_sequel(self, time: int, offset: int, value: float) -> None:
        """Keep the readings just after a gap, since filling it will need them again."""
        if self.gaps and len(self.gaps[-1].sequel) < _LONGEST_SEQUEL:
            self.gaps[-1].sequel.append((time, offset, value))

    def _backfill(self, time: int, offset: int, value: float) -> None:
        for gap in self.gaps:
            if gap.filled_to < time < gap.sequel[0][0] and value == value:
                self._fill(gap, (time, offset, value))
                return
        self.drop(Drops.REPEAT, time)

    def _fill(self, gap: GapState, reading: Reading) -> None:
        shaper = self.new_shaper()
        load(shaper, gap.shaper)
        shaper.mending = True
        shaper.take(reading[0], reading[1], reading[2])
        gap.shaper = _saved(shaper)
        gap.filled_to = reading[0]
        if gap.sequel[0][0] - reading[0] <= self.step * 3 // 2:
            for time, offset, value in gap.sequel:
                shaper.take(time, offset, value)
            if gap is self.gaps[-1]:
                self.sequel_until = NEVER
            self.gaps = [other for other in self.gaps if other is not gap]
            self._take_over(shaper, gap.sequel[-1][0])

    def _take_over(self, shaper: Shaper, reached: int) -> None:
        """Go on with the copy that filled a gap, if it has had every reading since."""
        if reached == self.passed:
            shaper.mending = False
            self.shaper = shaper


def _saved(shaper: Shaper) -> RegisterState | ResamplerState:
    return save(shaper, shaper.state_type())
