"""How a meter keeps pace with the rest of its feed. No verdict depends on it.

The feed's `front` moves with each meter's steady progress, and not with its jumps, so a wrong
clock cannot carry it off. Against the front, a meter has a `skew`, and a `delay` if it delivers
in batches.
"""

from tegstream.common.times import DAY, HOUR
from tegstream.series.stages.stage import NEVER, Context

WANDER = 36 * HOUR  # how far a daily batch's dates stray, without the clock having moved
_WANDER = WANDER  # the same, for the compiled loops
_LONGEST_DELAY = 3 * DAY


class Presence:
    def __init__(self) -> None:
        self.first = NEVER  # its first believed date
        self.latest = NEVER  # the date of the last reading to come, believed or not
        self.valued = NEVER  # the latest believed date that had a value
        self.astray_since = NEVER  # the first of a row of dates that have not moved it on
        self.heard_at = 0  # the machine's clock when its last reading came
        self.heard = NEVER  # the front then
        self.skew = 0  # that reading's date, less the front
        self.skew_since = NEVER  # the front when the skew last changed by much
        self.lead = 0  # how far past the front its jumps have put it
        self.jump = 0  # the length of its last long jump
        self.landed = NEVER  # where that ended
        self.delay = 0
        self.delay_until = NEVER
        self.accepted = False  # someone has taken its present skew as normal

    def hear(self, context: Context, time: int, is_newest: bool) -> None:
        if is_newest:
            self.lead = min(self.lead, max(time - context.front, 0))
            context.front = max(context.front, time - self.lead)
            self.astray_since = NEVER
        elif self.astray_since == NEVER or abs(time - self.latest) > _WANDER:
            self.astray_since = time
        self.latest = time
        self.heard_at = context.now
        front = context.front
        if front == NEVER:
            return
        skew = time - front
        if self.heard == NEVER or abs(skew - self.skew) > _WANDER:
            self.skew_since = front
            self.accepted = False
        if is_newest and skew < self.skew:
            self._note_delay(-skew, front)
        self.skew = skew
        self.heard = front

    def jump_to(self, context: Context, time: int, newest: int) -> None:
        """The gate has believed a first date, or one far past `newest`."""
        if context.front == NEVER:
            context.front = time
        self.lead = max(time - context.front, 0)
        if newest == NEVER:
            self.first = time
            if context.front - time <= _WANDER:
                self._note_delay(context.front - time, context.front)
        elif time - newest >= 12 * HOUR:
            self.jump = time - newest
            self.landed = time
            self.skew_since = context.front

    def rebase(self, shift: int) -> None:
        """The front has been moved on by `shift`, to where most meters have jumped."""
        if self.lead:
            self.lead = max(self.lead - shift, 0)
            self.skew -= shift
            self.heard += shift
            self.skew_since += shift

    def _note_delay(self, delay: int, front: int) -> None:
        """A delay is kept for a few deliveries, so that one backfill is soon forgotten."""
        if self.delay // 2 <= delay <= _LONGEST_DELAY:
            self.delay = delay
            self.delay_until = front + 4 * delay
        elif front > self.delay_until:
            self.delay = 0
