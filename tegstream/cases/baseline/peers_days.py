"""Keeps the days that peers have sent, and says what they give for another meter's weeks."""

import math

import numpy as np

from tegstream.cases.baseline.day_loops import means_by_day
from tegstream.cases.baseline.days import SEEN, SeenDays, window
from tegstream.cases.baseline.peers import Peers
from tegstream.cases.baseline.week import Week
from tegstream.cases.check import Epoch
from tegstream.cases.feed import Feed
from tegstream.cases.runs import FAULTS
from tegstream.cases.subjects import HeardMeter, OpenReadings
from tegstream.common.times import DAY

STRAGGLERS = 4 * DAY  # are waited for this long, beyond an epoch and the lateness
# Beside faults, the kinds of case whose readings are no guide to use.
SPOILING = ("unread", "estimated")


def is_faulty(meter: HeardMeter, epoch: Epoch | OpenReadings) -> bool:
    """Say whether the epoch's readings are no guide to the meter's use.

    Zeros in the off-season were no case, and are learned like any other use.
    """
    if not (meter.cases or meter.ended):
        return False
    kinds = (*SPOILING, *FAULTS) if epoch.faulty else SPOILING
    return any(meter.case(kind) or meter.ended_at(kind) > epoch.start for kind in kinds)


def keep_days(meter: HeardMeter, epoch: Epoch) -> None:
    """Keep the epoch's days at its meter, for others to be compared with."""
    days = SEEN.of(meter)
    if _add_days(days, epoch, meter.interval, is_faulty(meter, epoch)):
        SEEN.keep(meter, days)


def forget_old_days(meter: HeardMeter, n_kept: int) -> None:
    """Keep only so many of the meter's latest days, once it has twice as many."""
    if len(meter.states.get(SEEN.key, b"")) > 8 * n_kept:
        days = SEEN.of(meter)
        days.keep_last(n_kept)
        SEEN.keep(meter, days)


class PeersDays:
    """The peers' days, decoded once in a review."""

    def __init__(self, feed: Feed) -> None:
        self._feed = feed
        self._days: dict[str, SeenDays] = {}
        self._stops: dict[str, int] = {}  # the day after each one's closed epochs

    def of(self, name: str) -> SeenDays:
        if name not in self._days:
            meter = self._feed.find(name)
            self._days[name] = self._days_at(meter) if meter else SeenDays()
        return self._days[name]

    def _days_at(self, peer: HeardMeter) -> SeenDays:
        """A silent peer's last days count too, as they would once it was back to close them."""
        days = SEEN.of(peer)
        is_overdue = self._feed.time >= peer.closed_until + peer.epoch_span + STRAGGLERS
        if is_overdue and (last := peer.open_readings()):
            _add_days(days, last, peer.interval, is_faulty(peer, last))
        return days

    def have_come(self, peers: Peers, week: Week) -> bool:
        feed = self._feed
        span = week.end - week.start
        if feed.has_ended or feed.time >= week.end + span + feed.context.lateness + STRAGGLERS:
            return True
        return all(self._sent_until(name) >= _days_of(week)[1] for name in peers.names)

    def _sent_until(self, name: str) -> int:
        if name not in self._stops:
            peer = self._feed.find(name)
            self._stops[name] = SEEN.of(peer).stop if peer else 0
        return self._stops[name]

    def sizes(self, peers: Peers, weeks: list[Week]) -> list[float]:
        """Return each week's mean reading by the peers' days, or NaN if most are missing."""
        if not (peers.names and weeks):
            return [math.nan] * len(weeks)
        start, stop = _days_of(weeks[0])[0], _days_of(weeks[-1])[1]
        rows = [window(one.first, one.means(), start, stop) for one in map(self.of, peers.names)]
        fitted = peers.fit(np.array(rows), start).tolist()
        means = []
        for first, last in map(_days_of, weeks):
            known = [day for day in fitted[first - start : last - start] if not math.isnan(day)]
            means.append(sum(known) / len(known) if 2 * len(known) > last - first else math.nan)
        return means


def _add_days(days: SeenDays, epoch: Epoch | OpenReadings, interval: int, faulty: bool) -> bool:
    first, stop = _days_of(epoch)
    if days.packed and stop <= days.stop:  # its whole history was known beforehand
        return False
    values = np.frombuffer(b"" if faulty else epoch.values)
    times = np.arange(epoch.local_start, epoch.local_start + len(values) * interval, interval)
    days.add(first, means_by_day(times, values, interval, first, stop))
    return True


def _days_of(seen: Week | Epoch | OpenReadings) -> tuple[int, int]:
    """Return the first day that lies mostly in it, and the one after the last."""
    start = seen.local_start + DAY // 2
    return start // DAY, (start + seen.end - seen.start) // DAY
