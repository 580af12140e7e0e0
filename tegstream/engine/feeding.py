"""Hands each reading to its meter's gate: those of a block in a loop, or one at a time.

Both loops stop once `news` has grown long, so that closed epochs do not pile up, and return
the index to go on from.
"""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence, Sized
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Any

from tegstream.core.counts import Counts
from tegstream.core.method import Judgement
from tegstream.engine.epochs.due import ClosedEpoch, News, Window
from tegstream.engine.epochs.open_epochs import OpenEpochs
from tegstream.series.readings import Clock
from tegstream.series.stages.gate import Gate

MOST_NEWS = 2000
_MOST_NEWS = MOST_NEWS
STALLED_SCORES = 500  # in a row with nothing learned. Trying a few values is no stall.
_MANY_METERS = 500  # from which prefetching pays
_IS_COMPILED = not __file__.endswith(".py")  # or it never does
_AT_ONCE = 64  # readings that are prefetched
_INFINITE = math.inf
_MISSING = math.nan
_NO_TIME = timedelta()
_NAIVE_ZERO = datetime(1970, 1, 1)
_UTC_ZERO = datetime(1970, 1, 1, tzinfo=UTC)


def take_dated(
    gates: list[Gate | None],
    news: Sized,
    start: int,
    rows: Sequence[int],
    times: Sequence[int],
    offsets: Sequence[int],
    values: Sequence[float],
) -> int:
    prefetches = _IS_COMPILED and len(gates) >= _MANY_METERS
    for index in range(start, len(values)):
        if prefetches and index % _AT_ONCE == 0:
            _prefetch(gates, rows, index, min(index + _AT_ONCE, len(values)))
        gate = gates[rows[index]]
        if gate is not None:
            gate.take(times[index], offsets[index], values[index])
            if len(news) >= _MOST_NEWS:
                return index + 1
    return len(values)


def _prefetch(gates: list[Gate | None], rows: Sequence[int], start: int, stop: int) -> None:
    """A large fleet outgrows the processor's cache. This lets its waits for memory overlap."""
    for index in range(start + 1, stop):
        if rows[index] != rows[index - 1]:
            gate = gates[rows[index]]
            if gate is not None:
                gate.grid.prefetch()


def take_counted(
    gates: list[Gate | None],
    news: Sized,
    start: int,
    rows: Sequence[int],
    labels: list[object] | None,
    values: Sequence[float],
) -> int:
    for index in range(start, len(values)):
        gate = gates[rows[index]]
        if gate is not None:
            gate.count(values[index], None if labels is None else labels[index])
            if len(news) >= _MOST_NEWS:
                return index + 1
    return len(values)


class SingleReadings:
    """The quick way in for one meter's single readings, where they are of the ordinary kinds."""

    def __init__(
        self, gate: Gate | None, epochs: OpenEpochs | None, clock: Clock | None, zone: tzinfo | None
    ) -> None:
        self.gate = gate
        self.epochs = epochs
        self.clock = clock
        self.zone = zone
        self.given: object = None  # the last time read: river gives each twice
        self.time = 0
        self.offset = 0

    def offer(self, value: object, time: object) -> bool:
        """Take the reading, or return False to leave it to the general way."""
        if self.gate is None or not isinstance(value, (float, int)):
            return False
        number = float(value)
        if not abs(number) < _INFINITE:
            number = _MISSING
        if time is None and self.clock == "count":
            self.gate.count(number, None)
        elif self._read(time):
            self.gate.take(self.time, self.offset, number)
        else:
            return False
        return True

    def is_quiet(self, time: object) -> bool:
        """Whether a reading at this time surely ends no epoch or window."""
        gate, epochs = self.gate, self.epochs
        if gate is None or epochs is None or gate.held or epochs.newest < 0:
            return False
        if time is None and self.clock == "count":
            return epochs.is_before_last_slot(gate.newest + epochs.interval)
        if not self._read(time) or self.time < epochs.origin:
            return False
        if gate.context.lateness and (gate.after is not epochs or epochs.filled >= epochs.size - 1):
            return False
        return epochs.is_before_last_slot(self.time)

    def ended_by(self, value: object, time: object) -> ClosedEpoch | Window | None:
        """What this reading would end, if that is plain to see. Nothing is changed."""
        gate, epochs = self.gate, self.epochs
        if gate is None or epochs is None or gate.held or gate.after is not epochs:
            return None
        if not isinstance(value, (float, int)) or not abs(value) < _INFINITE:
            return None
        if time is None and self.clock == "count":
            return epochs.ended_by(gate.newest + epochs.interval, 0, value)
        return epochs.ended_by(self.time, self.offset, value) if self._read(time) else None

    def _read(self, time: object) -> bool:
        if time is self.given:
            return time is not None
        if isinstance(time, str):
            moment = _from_iso(time)
        elif type(time) is not datetime and isinstance(time, datetime) and time == time:
            moment = datetime.combine(time.date(), time.timetz())  # pandas' own sums are slow
        else:
            moment = time
        if type(moment) is not datetime:
            return False
        if moment.tzinfo is None:
            if self.clock != "naive":
                return False
            self.time = _micros(moment - _NAIVE_ZERO)
        else:
            if self.clock != "aware":
                return False
            self.time = _micros(moment - _UTC_ZERO)
            if self.zone is not None and moment.tzinfo is not self.zone:
                moment = moment.astimezone(self.zone)
            self.offset = _micros(moment.utcoffset() or _NO_TIME) // 1_000_000
        self.given = time
        return True


class SingleRows:
    """Takes a lone meter's readings as rows. It is no state, and is not copied.

    Only the latest verdict is kept by its owner, so a window is left in `news` until its verdict
    is asked for, and is dropped if another comes first.
    """

    def __init__(self) -> None:
        self.singles: SingleReadings | None = None
        self.quick_judge: Callable[[Counts], Judgement | None] | None = None
        # The rest is for its owner.
        self.value_key: Hashable = None
        self.time_key: Hashable = None
        self.score = 0.0
        self.foreseen: Judgement | None = None
        self.n_scored = 0  # rows since one was last learned
        self.stalled_at = STALLED_SCORES  # at this `n_scored`, the quick ways leave the row alone

    def open(
        self,
        singles: SingleReadings,
        news: list[tuple[int, News]],
        drops: Sized,
        settle: Callable[[], None],
    ) -> None:
        """`settle` is called after a reading if there is anything else in `news`, or in `drops`."""
        self.singles = singles
        self.news = news
        self.drops = drops
        self.settle = settle

    def learn(self, row: Mapping[Any, Any]) -> bool:
        self.n_scored = 0
        if self.singles is None:
            return False
        if not self.singles.offer(_get(row, self.value_key), _get(row, self.time_key)):
            return False
        if self.drops or (self.news and not self._keep_last_window()):
            self.settle()
        return True

    def has_news(self) -> bool:
        return self.singles is not None and bool(self.news)

    def is_quiet(self, row: Mapping[Any, Any]) -> bool:
        """Count a row that is being scored, and say whether `score` surely holds for it."""
        self.n_scored += 1
        if self.singles is None or self.news or self.n_scored == self.stalled_at:
            return False
        return self.singles.is_quiet(_get(row, self.time_key))

    def foresee(self, row: Mapping[Any, Any]) -> bool:
        """Put the judgement of the window that this row would end in `foreseen`, if it is quick."""
        if self.singles is None or self.quick_judge is None or self.n_scored == self.stalled_at:
            return False
        ended = self.singles.ended_by(_get(row, self.value_key), _get(row, self.time_key))
        if type(ended) is not Window or ended.counts is None:
            return False
        self.foreseen = self.quick_judge(ended.counts)
        return True

    def _keep_last_window(self) -> bool:
        """False if there is other news."""
        for _, item in self.news:
            if type(item) is not Window:
                return False
        del self.news[:-1]
        return True

    def __reduce__(self) -> tuple[type["SingleRows"], tuple[()]]:
        return SingleRows, ()


def _get(row: Mapping[Any, Any], key: Hashable) -> Any:
    if type(row) is dict:
        plain = row  # compiled, a dict is read without a call
        return plain.get(key)
    return row.get(key)


def _from_iso(text: str) -> object:
    try:
        return datetime.fromisoformat(text) if text[4:5] == "-" == text[7:8] else None
    except ValueError:
        return None


def _micros(span: timedelta) -> int:
    days = span.days
    seconds = span.seconds
    micros = span.microseconds
    return (days * 86_400 + seconds) * 1_000_000 + micros
