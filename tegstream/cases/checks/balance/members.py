"""A parent and its children as they stand in a feed.

`Members` chooses one grid for them, says which weeks are ready to be judged, and gives those weeks'
readings. A week is ready once every member has sent it, or has been waited for long enough.
"""

from collections.abc import Iterator
from itertools import chain
from statistics import median_low

import numpy as np

from tegstream.cases.checks.balance import kept
from tegstream.cases.checks.balance.channels import Channel, net_use
from tegstream.cases.checks.balance.weeks import Week
from tegstream.cases.feed import Feed
from tegstream.cases.subjects import HeardMeter
from tegstream.common.arrays import Bools, Floats, Ints
from tegstream.common.times import DAY, HOUR, WEEK
from tegstream.series.stages.stage import FOREVER, NEVER

MONDAY = 4 * DAY  # the first after the start of Unix time
STEPS = kept.FINEST, *(hours * HOUR for hours in (1, 2, 3, 4, 6, 12, 24))
WINDOW_WEEKS, COARSE_WINDOW_WEEKS = 8, 26
COARSE = 3 * HOUR
PATIENCE = WEEK  # with a child's epoch that should have closed
_WEEKS_AT_ONCE = 13


def series_of(meter: str, feed: Feed) -> list[HeardMeter]:
    """The channels that make up a meter's net use. Its cases are kept at the first."""
    found = (feed.find(name) for name in feed.names.channels.get(meter) or [meter])
    counted = [one for one in found if one and one.interval and kept.sign_of(one)]
    return sorted(counted, key=lambda one: (-kept.sign_of(one), one.key))


def _is_in_use(channel: HeardMeter, series: list[HeardMeter], times: Ints) -> Bools:
    """From a channel's first reading, until another has begun after its last one."""
    starts = [one.arrivals.first for one in series]
    replaced = min((start for start in starts if start > channel.arrivals.valued), default=FOREVER)
    return (channel.arrivals.first <= times) & (times < replaced)


class Members:
    """Most methods need a parent and a child that have sent readings, as `are_there` says."""

    def __init__(self, name: str, feed: Feed) -> None:
        self.name = name
        self.feed = feed
        self.parent = series_of(name, feed)
        listed = {child: series_of(child, feed) for child in feed.terms.parents.children_of[name]}
        self.children = {child: series for child, series in listed.items() if series}
        self.n_unheard = len(listed) - len(self.children)
        self.are_there = bool(self.parent and self.children)
        all_series = chain(self.parent, *self.children.values())
        self._kept = {one: kept.KeptRates(one) for one in all_series}
        if self.are_there:
            self._choose_grid()

    def time_of(self, week: int) -> int:
        return self._origin + week * WEEK

    def week_of(self, time: int) -> int:
        return (time - self._origin) // WEEK

    def ready_weeks(self, first: int | None) -> range:
        """The weeks from `first` on that every member has sent, or is not going to."""
        starts = [self._kept[one].start for one in self.parent]
        stops = [self._kept[one].stop for one in self.parent]
        if NEVER in stops:
            return range(0)
        ready = min(stops)
        for series in self.children.values():
            for one in series:
                if ready > (sent := self._kept[one].stop):
                    ready = min(ready, max(sent, self._given_up_until(one, min(stops))))
        earliest = self.week_of(max(starts))
        return range(earliest if first is None else max(first, earliest), self.week_of(ready))

    def weeks(self, numbers: range) -> Iterator[Week]:
        size = WEEK // self.step
        for first in numbers[::_WEEKS_AT_ONCE]:
            count = min(_WEEKS_AT_ONCE, numbers.stop - first)
            parent = self.rates(self.parent, first, count)
            rows = [self.rates(series, first, count) for series in self.children.values()]
            children = np.array(rows, np.float32)
            for start in range(0, count * size, size):
                part = slice(start, start + size)
                yield Week(parent[part], children[:, part], self._is_fine)

    def rates(self, series: list[HeardMeter], first: int, n_weeks: int) -> Floats:
        grid = self.time_of(first), self.step, n_weeks * WEEK // self.step
        rates = [self._kept[one].rates(*grid).reshape(n_weeks, -1) for one in series]
        if len(series) == 1:
            return kept.sign_of(series[0]) * rates[0].ravel()
        times = self.time_of(first) + self.step * np.arange(grid[2]).reshape(n_weeks, -1)
        weeks: list[list[Channel]] = [[] for _ in times]
        for one, own in zip(series, rates, strict=True):
            is_in_use = _is_in_use(one, series, times)
            for number, week in enumerate(weeks):
                week.append(Channel(one, own[number], is_in_use[number]))
        return np.concatenate([net_use(week) for week in weeks])

    def _choose_grid(self) -> None:
        """A few children with daily readings must not make the whole family's so coarse."""
        parent = self.parent[0]
        intervals = np.array([series[0].interval for series in self.children.values()])
        wanted = max(parent.interval, median_low(intervals), *intervals[intervals <= HOUR])
        self.step = next(step for step in STEPS if step >= wanted)
        self.window = WINDOW_WEEKS if self.step < COARSE else COARSE_WINDOW_WEEKS
        self._is_fine = intervals <= self.step
        origins = [one.origin for one in (parent, *self._leads()) if one.interval == self.step]
        self._origin = MONDAY + (origins[0] % self.step if origins else 0)

    def _leads(self) -> Iterator[HeardMeter]:
        return (series[0] for series in self.children.values())

    def _given_up_until(self, child: HeardMeter, parent_sent: int) -> int:
        """Up to what time a child that lags its parent is no longer waited for."""
        if self.feed.has_ended and child.newest < parent_sent - child.interval:
            return parent_sent
        overdue = parent_sent - child.epoch_span - PATIENCE - self.feed.context.lateness
        # A child that is gone need not hold up each later week. One that is just back is not gone.
        heard = [time for time in child.unconfirmed_dates() if time <= parent_sent]
        is_gone = max([child.newest, *heard]) < overdue
        return parent_sent if is_gone else max(overdue, child.arrivals.first)
