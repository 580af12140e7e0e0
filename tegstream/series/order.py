"""Lets through each meter's dated readings in rising time order, and only believable ones.

Invariants, per meter:

- `last` is the time of the latest reading let through. One at or before it is dropped.
- A reading far ahead of `last`, or the very first, is held until a later one follows it within an
  epoch. If the feed carries on from `last` instead, the held one had a wild date. A leap of
  over a year needs `_MOST_HELD` readings to bear it out.
- `settled` means that nothing is held and the feed keeps its interval, so that readings which
  follow closely pass in bulk. All others go through `_Meter`, one at a time.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tegstream.common.arrays import Runs
from tegstream.common.errors import DataError
from tegstream.common.times import DAY, WEEK, format_duration, infer_interval
from tegstream.engine.settings import Settings
from tegstream.engine.table import Table
from tegstream.series.readings import Drops, Reading, Readings

NEVER = -(2**62)
_MOST_HELD = 12
_LEAP = 366 * DAY  # more likely a clock that is unset or broken than an outage
_OPENING = 13  # stamps from which an unknown interval is inferred
_ODD_STEPS = 16  # steps in a row that show a feed to have another interval
_STATE = ("interval", "size", "last", "proven", "odd_steps", "odd_step")


class Sequencer:
    """With `regular`, readings are expected one per interval; without, at any rate."""

    def __init__(self, settings: Settings, drops: Drops, *, regular: bool = True) -> None:
        self.settings, self.drops, self.regular = settings, drops, regular
        self.table = Table(**dict.fromkeys(_STATE, np.int64), settled=np.bool_)
        self.sees_whole_feed = True  # if not, other meters may well keep their interval
        self.held: dict[int, list[Reading]] = {}

    def start(self, row: int, interval: int, size: int) -> None:
        """Begin a meter. An interval of 0 is inferred, and a size of 0 follows from it."""
        self.table.reserve(row + 1)
        self.table["interval"][row] = interval
        self.table["size"][row] = size or (interval and self.settings.size_at(interval))
        self.table["last"][row] = NEVER

    def admit(self, block: Readings) -> Readings:
        """Take readings that are grouped by meter, and return those to be counted."""
        table, runs = self.table, Runs.of(block.meters)
        before = runs.preceding(block.times, table["last"][runs.keys])
        interval, size = table["interval"][runs.keys], table["size"][runs.keys]
        steps = block.times - before
        plain = steps >= (runs.spread(_shortest_step(interval)) if self.regular else 1)
        plain &= steps <= runs.spread(_longest_step(interval, size))
        plain[runs.starts] &= table["settled"][runs.keys]
        table["last"][runs.keys] = block.times[runs.stops - 1]
        if plain.all():
            return block

        unusual = np.flatnonzero(~plain)
        stops = runs.stops[runs.stops.searchsorted(unusual, "right")]
        places: list[int] = []  # where in the block each of `passed` belongs
        passed: list[Reading] = []
        odd: list[_Meter] = []
        index = 0
        for first, stop in zip(unusual.tolist(), stops.tolist(), strict=True):
            if first < index:
                continue
            meter, index = self._load(block.meters.item(first), before.item(first)), first
            while index < stop and (index == first or not meter.caught_up):
                time, offset = block.times.item(index), block.offsets.item(index)
                meter.take((time, offset, block.values.item(index)))
                index += 1
            if index < stop:
                meter.last = block.times.item(stop - 1)
            self._store(meter)
            plain[first:index] = False
            passed += meter.passed
            places += [first] * len(meter.passed)
            odd += [meter] * (meter.odd_steps >= _ODD_STEPS)
        if odd and self.sees_whole_feed and not table["proven"].any():
            raise DataError(
                f"The readings are {format_duration(odd[0].odd_step)} apart, but the model "
                f"expects one every {format_duration(odd[0].interval)}. Resample finer readings "
                f"with --interval {format_duration(odd[0].interval)}, or train a model at the "
                "feed's interval."
            )
        kept = np.flatnonzero(plain)
        order = np.insert(kept, kept.searchsorted(places), len(block) + np.arange(len(passed)))
        singles = Readings.of(block.clock, block.meters[places].tolist(), passed)
        return Readings.join([block, singles])[order]

    def _load(self, row: int, last: int) -> "_Meter":
        state = {name: self.table[name].item(row) for name in _STATE} | {"last": last}
        return _Meter(self, row, self.held.pop(row, []), [], **state)

    def _store(self, meter: "_Meter") -> None:
        for name in _STATE:
            self.table[name][meter.row] = getattr(meter, name)
        self.table["settled"][meter.row] = meter.settled
        if meter.held:
            self.held[meter.row] = meter.held


def without_strays(block: Readings, drops: Drops) -> Readings:
    """Drop the few readings that sorting has put over a year before or after a meter's others.

    Side by side, wild dates would confirm each other.
    """
    leaps = np.flatnonzero(np.diff(block.times) > _LEAP) + 1
    leaps = leaps[block.meters[leaps] == block.meters[leaps - 1]]
    if not len(leaps):
        return block
    runs, strays = Runs.of(block.meters), np.zeros(len(block), np.bool_)
    for leap, run in zip(leaps, runs.stops.searchsorted(leaps, "right"), strict=True):
        start, stop = runs.starts[run], runs.stops[run]
        few = min(100, (stop - start) // 20)
        strays[start:leap] |= leap - start <= few
        strays[leap:stop] |= stop - leap <= few
    drops.note_where(Drops.WILD, block, strays)
    return block[~strays]


def _shortest_step(interval: Any) -> Any:
    return interval * 3 // 4


def _longest_step(interval: Any, size: Any) -> Any:
    """A jump of up to 2% of an epoch is believed at once: if wrong, it costs little."""
    return interval * (3 + size // 100) + interval // 2


@dataclass(slots=True)
class _Meter:
    owner: Sequencer
    row: int
    held: list[Reading]
    passed: list[Reading]
    interval: int
    size: int
    last: int
    proven: int
    odd_steps: int
    odd_step: int
    latest_taken: int = NEVER

    @property
    def settled(self) -> bool:
        return bool(self.proven and not self.held and not self.odd_steps)

    @property
    def caught_up(self) -> bool:
        return self.settled and self.last == self.latest_taken

    def take(self, reading: Reading) -> None:
        time = self.latest_taken = reading[0]
        if time <= self.last or any(time == other[0] for other in self.held):
            self.owner.drops.note(Drops.REPEAT, self.row, time)
            return
        if not self.interval:
            self._open(reading)
            return
        longest = _longest_step(self.interval, self.size)
        if self.held and time - self.last > longest:
            self._confirm(time, max(self.interval * self.size, longest, WEEK))
        if time - self.last <= longest:
            self._drop_held(len(self.held))
            self._pass(reading)
        else:
            self.held.append(reading)
            self._drop_held(len(self.held) - _MOST_HELD)

    def _open(self, reading: Reading) -> None:
        self.held.append(reading)
        if len(self.held) < min(_OPENING, self.size or self.owner.settings.epoch_size or _OPENING):
            return
        opening, self.held = self.held, []
        self.interval, _ = infer_interval([time for time, _, _ in opening])
        self.size = self.size or self.owner.settings.size_at(self.interval)
        for early in opening:
            self.take(early)

    def _confirm(self, time: int, reach: int) -> None:
        """Believe the held readings that lead up to `time`, if one of them is within reach."""
        unproven_leap = NEVER < self.last < time - _LEAP and len(self.held) < _MOST_HELD
        if unproven_leap or not any(0 < time - other[0] <= reach for other in self.held):
            return
        for reading in list(self.held):
            stray_start = self.last == NEVER and time - reading[0] > reach
            if self.last < reading[0] < time and not stray_start:
                self.held.remove(reading)
                self._pass(reading)
        self._drop_held(len(self.held))

    def _drop_held(self, count: int) -> None:
        for _ in range(count):
            self.owner.drops.note(Drops.WILD, self.row, self.held.pop(0)[0])

    def _pass(self, reading: Reading) -> None:
        if self.last != NEVER:
            self._check_step(reading[0] - self.last)
        self.last = reading[0]
        if self.odd_steps >= _ODD_STEPS:
            self.owner.drops.note(Drops.INTERVAL, self.row, self.last)
        else:
            self.passed.append(reading)

    def _check_step(self, step: int) -> None:
        short = step < _shortest_step(self.interval)
        if not self.owner.regular or (not short and step <= self.interval * 5 // 4):
            self.proven, self.odd_steps = 1, 0
        elif short or (not self.proven and abs(step - self.odd_step) <= step // 10):
            self.odd_steps += 1
        else:  # an ordinary gap
            self.odd_steps = 0
        self.odd_step = step
