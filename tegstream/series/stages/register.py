"""From a cumulative register to the consumption of each interval."""

import math

from tegstream.common.times import HOUR, SECOND, snap, tolerance
from tegstream.series.excursions import LEAP_TOPS, has_returned, wobble
from tegstream.series.readings import Reading
from tegstream.series.stages.shaper import Shaper, tidy
from tegstream.series.stages.stage import NEVER, Context, Stage
from tegstream.series.stages.state import RegisterState

# An interval's use may be unknown because the register went back. Readings are never infinite,
# so these two can say so. Everything but the search for faults takes them as missing.
FELL = -math.inf
WOUND_BACK = math.inf

_UNKNOWN = math.nan
_INFINITE = math.inf
_LONGEST_PAUSE = 12 * HOUR  # for which a device may stand at a lower value, and then return
_MOST_DOUBTED = 1000
_FACTORS = (1.0, 1e1, 1e2, 1e3, 1e-1, 1e-2, 1e-3)  # that a slipped decimal point or unit gives
_FACTOR_TOPS = 10  # times the largest rise: how near its track a total must be, once divided


class Register(Shaper):
    """One meter's register.

    A fall, a rise larger than any so far, or a long step is doubted until the next reading shows
    what it was. The place where the register last jumped is kept, so that a return to its track is
    not taken for use. Each rise is shared among the intervals that it spans, unless it spans a gap.
    `aligned` puts intervals on the local clock; otherwise they start at the first reading.
    """

    def __init__(
        self, context: Context, row: int, after: Stage, interval: int, aligned: bool
    ) -> None:
        Shaper.__init__(self, context, row, after, interval)
        self.aligned = aligned
        self.slack = tolerance(interval)  # how far off an interval's bound a stamp may be
        self.total = 0.0  # of the open interval
        self.time = 0  # of the last trusted reading
        self.time_offset = 0
        self.value = _UNKNOWN
        self.step = 0  # from the trusted reading before
        self.doubted: list[Reading] = []  # one reading, or a spell at one lower value
        self.top_rise = 0.0
        self.n_rises = 0
        self.fell_from = _UNKNOWN
        self.left = _UNKNOWN  # the value from which it last jumped, until it returns
        self.left_at = 0
        self.left_top = 0.0  # the largest rise until then
        self.jump = 0.0
        self.factor = 1.0  # by which readings are too large

    def take(self, time: int, offset: int, value: float) -> None:
        if self.start == NEVER:
            self._begin(time, offset)
        if value != value:
            return
        if self.value != self.value:
            self._book(time, offset, value, _UNKNOWN, False)
            return
        if not 0 <= value / self.factor - self.value <= self.top_rise:
            self._follow_factor(time, value)
        value /= self.factor
        if self.doubted and not self._may_be_pausing(time, value):
            self._settle(time, value)
        if 0 < self.value - value <= wobble(self.value, self.top_rise):
            value = self.value  # such falls add up, so a register that runs back still shows
        rise = value - self.value
        if 0 <= rise <= self.top_rise and time - self.time <= self.interval * 3 // 2:
            self._book(time, offset, value, rise, False)
        else:
            self.doubted.append((time, offset, value))

    def finish(self) -> None:
        """With no next reading, a rise stands if it is plausible."""
        if self.doubted and (self.doubted[0][2] >= self.value or len(self.doubted) > 1):
            self._settle(self.doubted[0][0], self.doubted[0][2])
        self.after.finish()

    def state_type(self) -> type[RegisterState]:
        return RegisterState

    def _begin(self, time: int, offset: int) -> None:
        self.time = snap(time, self.interval)
        self.time_offset = offset
        into_interval = (self.time + offset * SECOND) % self.interval if self.aligned else 0
        self.begin_at(self.time - into_interval, offset)
        self.total = _UNKNOWN if into_interval else 0.0

    def _follow_factor(self, time: int, value: float) -> None:
        """A reading that is on the track but for a power of ten shows how to read the next ones."""
        latest = max(self.value, self.doubted[0][2]) if self.doubted else self.value
        near = _FACTOR_TOPS * self.top_rise
        # Near zero, a young register may really grow tenfold, and a reset may fit by chance.
        if min(self.value, value) <= 2 * near or self._has_returned(time, value / self.factor):
            return
        for factor in _FACTORS:
            if -wobble(latest, 0) <= value / factor - latest <= near:
                self.factor = factor

    def _has_returned(self, time: int, value: float) -> bool:
        n_steps = (time - self.left_at) / self.interval
        return has_returned(self.left, self.jump, self.value, value, n_steps, self.left_top)

    def _may_be_pausing(self, time: int, value: float) -> bool:
        since, _, first = self.doubted[0]
        brief = time - since < max(_LONGEST_PAUSE, 2 * self.interval)
        return value == first < self.value and brief and len(self.doubted) < _MOST_DOUBTED

    def _settle(self, following_time: int, following: float) -> None:
        (time, offset, value), *repeats = self.doubted
        self.doubted = []
        before = self.value
        if value < before <= following or before <= following < value:
            return  # a drop or a spike that did not last
        rise = self._rise_to(time, value, following)
        # Two like steps in a row are no gaps: the feed's interval has changed.
        step = time - self.time
        regular = _are_alike(step, self.step) or _are_alike(step, following_time - time)
        self._book(time, offset, value, rise, regular)
        for time, offset, value in repeats:
            self._book(time, offset, value, 0.0, False)

    def _rise_to(self, time: int, value: float, following: float) -> float:
        """What was used on the way to a doubted value that has lasted."""
        step = value - self.value
        scale = max(self.top_rise, following - value)
        if self._has_returned(time, value):
            self.left = _UNKNOWN
            self.top_rise = self.left_top  # what it showed meanwhile says nothing of its habits
            return _UNKNOWN
        # A lesser jump does not make it forget a track that it is still far from.
        is_away = self.left == self.left
        is_far = is_away and abs(self.jump) > self.left_top * (time - self.left_at) / self.interval
        leaps_again = not is_away and 0 < self.jump / 2 <= step <= self.jump * 2
        is_jump = step < 0 or step > LEAP_TOPS * scale
        if is_jump and not (is_far and abs(step) < abs(self.jump) / 2):
            self.left, self.left_at, self.jump = self.value, self.time, step
            self.left_top = self.top_rise
        if step < 0:
            return self._rise_across_fall(value, following, scale)
        return _UNKNOWN if is_jump and leaps_again else self._plausible(step, scale)

    def _rise_across_fall(self, value: float, following: float, scale: float) -> float:
        before = self.fell_from = self.value
        if following >= value:
            for rise in _rises_through_zero(before, value):
                if rise <= 2 * scale:
                    return rise
        if 0 <= value <= before / 20:
            return _UNKNOWN  # a new meter, which starts near zero
        at_one_go = following >= value and before - value > 3 * scale > 0
        return WOUND_BACK if at_one_go else FELL

    def _plausible(self, rise: float, scale: float) -> float:
        leeway = 50 if self.n_rises >= 48 else 1000
        first_movement = not scale and (self.value or self.n_rises)
        if rise <= scale * leeway or first_movement:
            return rise
        self.top_rise *= 2  # so that a real change of habits is soon believed
        return _UNKNOWN

    def _book(self, time: int, offset: int, value: float, rise: float, regular: bool) -> None:
        since = self.time
        if offset != self.time_offset:
            self._clocks_changed(time, offset)
        until = max(self._snapped(time, since), since)
        first = self.value != self.value
        self.value = value
        if first and until - since <= self.slack:
            return
        self.time = until
        self.step = until - since
        if abs(rise) < _INFINITE:
            if self.step <= self.interval * 3 // 2 or regular:
                self.top_rise = max(self.top_rise, rise)
                self.n_rises += 1
            else:
                rise = _UNKNOWN
        self._share(rise, since, until, offset)

    def _clocks_changed(self, time: int, offset: int) -> None:
        shift = offset - self.time_offset
        self.time_offset = offset
        if abs(shift) * SECOND > 3 * HOUR:  # no clock change is so large: the offset was unknown
            self.offset = offset
            return
        # Unless told to go by the local clock, do as the meter does.
        error = (time - self.phase) % self.interval
        if self.aligned or min(error, self.interval - error) >= abs(shift) * SECOND // 2:
            self.follow_clock(shift, self.time)

    def _snapped(self, time: int, since: int) -> int:
        half = self.interval // 2
        bound = time + half - (time + half - self.phase) % self.interval
        return bound if abs(time - bound) <= min(self.slack, (time - since) // 3) else time

    def _share(self, rise: float, since: int, until: int, offset: int) -> None:
        if until == since:
            self._add(rise)
        while self.start < until > since:
            overlap = min(until, self.end) - max(since, self.start)
            self._add(rise if overlap == until - since else rise * (overlap / (until - since)))
            if until < self.end:
                return
            self.give(tidy(self.total))
            self.total = 0.0
            # Of the intervals inside a gap, only the last needs to be reported.
            known = abs(rise) < _INFINITE
            self.move_to(self.end if known else max(self.end, until - self.interval), offset)

    def _add(self, part: float) -> None:
        """That the register went back outranks all else that is known of an interval."""
        if abs(part) == _INFINITE:
            self.total = max(part, self.total) if abs(self.total) == _INFINITE else part
        elif abs(self.total) != _INFINITE:
            self.total += part


def _are_alike(step: int, other: int) -> bool:
    return abs(step - other) <= step // 20


def _rises_through_zero(before: float, after: float) -> list[float]:
    """What was used if the register rolled over, at each likely size, or if it was reset."""
    sizes = [10.0 ** min(len(str(int(before))), 20), 2.0**16, 2.0**24, 2.0**32]
    rises = sorted([size - before + after for size in sizes if size > before and size >= 100])
    return [*rises, after] if after >= 0 else rises
