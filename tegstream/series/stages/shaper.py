"""What registers and resampling share: consecutive intervals that follow the local clock."""

from tegstream.common.times import HOUR, SECOND
from tegstream.series.stages.stage import NEVER, Context, Stage
from tegstream.series.stages.state import RegisterState, ResamplerState


class Shaper(Stage):
    """Takes readings in rising time order, and gives one value for each interval.

    The open interval is from `start` to `end`. Intervals of over an hour grow or shrink when the
    clocks change, so that a day still begins at midnight.
    """

    def __init__(self, context: Context, row: int, after: Stage, interval: int) -> None:
        Stage.__init__(self, context, row)
        self.after = after
        self.interval = interval
        self.start = NEVER
        self.end = NEVER
        self.offset = 0  # at `start`
        self.phase = 0  # of the intervals' bounds, in absolute time
        self.mending = False  # it goes over a gap again, so its values are amendments

    def begin_at(self, start: int, offset: int) -> None:
        self.start = start
        self.end = start + self.interval
        self.offset = offset
        self.phase = start % self.interval

    def follow_clock(self, shift: int, since: int) -> None:
        """The clocks have moved on by `shift` seconds, at some time after `since`."""
        if self.interval <= HOUR:
            return
        self.phase = (self.phase - shift * SECOND) % self.interval
        if self.end - shift * SECOND > max(since, self.start):
            self.end -= shift * SECOND

    def move_to(self, time: int, offset: int) -> None:
        """Open the interval that holds `time`, which is at or past `end`."""
        bound = time - (time - self.phase) % self.interval
        self.start = max(bound, self.end)
        self.end = bound + self.interval
        self.offset = offset

    def give(self, value: float) -> None:
        if self.mending:
            self.after.amend(self.start, self.offset, value)
        else:
            self.after.take(self.start, self.offset, value)

    def state_type(self) -> type[RegisterState | ResamplerState]:
        raise NotImplementedError


def tidy(total: float) -> float:
    """Sums and differences of decimals, rounded to nine places. It is `round(total, 9)`."""
    scaled = total * 1e9
    if not -1e15 < scaled < 1e15:
        return round(total, 9)
    whole = int(scaled + 0.5 if scaled > 0 else scaled - 0.5)
    return whole / 1e9 if abs(whole - scaled) < 0.25 else round(total, 9)
