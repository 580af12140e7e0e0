"""Judges a meter beside its peers, once they have sent the same days.

A verdict goes by its own meter alone, so such a meter has a second `Use`, which its cases go by.
Its epochs wait here until a review finds that the peers have caught up, or will not.
"""

import math
from collections.abc import Iterable, Iterator
from copy import copy

import numpy as np
from msgspec import Struct, field, msgpack

from tegstream.cases.baseline.day_loops import means_by_day
from tegstream.cases.baseline.days import DAYS_KEPT, SEEN, SeenDays, has_days, window
from tegstream.cases.baseline.peers import LEAST_PEERS, Panel, Peers
from tegstream.cases.baseline.state import SHORT, TRAITS, Use
from tegstream.cases.check import Epoch, Finding, Findings, Kept
from tegstream.cases.checks.change import evidence
from tegstream.cases.checks.change.following import Seen, findings
from tegstream.cases.feed import Feed
from tegstream.cases.runs import FAULTS
from tegstream.cases.subjects import FeedTerms, HeardMeter, OpenReadings
from tegstream.common.times import DAY

STRAGGLERS = 4 * DAY  # are waited for this long, beyond an epoch and the lateness
MOST_WAITING = 2000  # epochs, in an engine that is never asked for its cases
_PANEL = "change panel"


class Together(Struct, array_like=True):
    use: Use = field(default_factory=Use)
    peers: Peers | None = None  # until they are chosen


class _Waiting(Struct, array_like=True):
    count: int = 0
    packed: bytes = b""  # each `Seen`, so that adding one decodes none of the others


class _Alone(Struct, array_like=True):
    """The mark of a meter that was found to have no peers."""


TOGETHER = Kept("change together", Together)
WAITING = Kept("change waiting", _Waiting)
ALONE = Kept("change alone", _Alone)


def is_unread(meter: HeardMeter, epoch: Epoch | OpenReadings) -> bool:
    return bool(meter.case("unread")) or meter.ended_at("unread") > epoch.start


def is_faulty(meter: HeardMeter, epoch: Epoch | OpenReadings) -> bool:
    """Zeros in the off-season were no case, and are learned like any other use."""
    return epoch.faulty and any(
        meter.case(kind) or meter.ended_at(kind) > epoch.start for kind in FAULTS
    )


def publish(meter: HeardMeter, epoch: Epoch, faulty: bool) -> None:
    """Keep the epoch's days, if the meter may be another's peer, or is one of several channels."""
    terms = meter.terms
    is_peer = terms.has_models and _can_compare(meter) and meter.name in _panel(terms).places
    if is_peer or (meter.channel and has_days(meter)):
        days = SEEN.of(meter)
        if _add_days(days, epoch, meter.interval, faulty):
            SEEN.keep(meter, days)


def _add_days(days: SeenDays, epoch: Epoch | OpenReadings, interval: int, faulty: bool) -> bool:
    first, stop = _days_of(epoch)
    if days.packed and stop <= days.stop:  # its whole history was known beforehand
        return False
    values = np.frombuffer(b"" if faulty else epoch.values)
    times = np.arange(epoch.local_start, epoch.local_start + len(values) * interval, interval)
    days.add(first, means_by_day(times, values, interval, first, stop))
    return True


def joins(meter: HeardMeter, use: Use) -> bool:
    """Whether the meter's cases wait for other meters. `use` is its own, before this epoch."""
    if TOGETHER.key in meter.states:
        return True
    if ALONE.key in meter.states or not (
        meter.has_own_history and _can_compare(meter) and meter.trained_days()
    ):
        return False
    # Where each meter brings its own model, the others are not known before the review.
    peers = _peers_of(meter, use) if meter.terms.has_models else None
    if peers and not peers.names:
        ALONE.keep(meter, _Alone())
        return False
    TOGETHER.keep(meter, Together(copy(use), peers))
    return True


def wait(meter: HeardMeter, seen: Seen) -> None:
    waiting = WAITING.of(meter)
    WAITING.keep(meter, _Waiting(waiting.count + 1, waiting.packed + msgpack.encode(seen)))


def catch_up(meter: HeardMeter, feed: Feed) -> Findings:
    """Bound what is kept for a review that may never come."""
    if len(meter.states.get(SEEN.key, b"")) > 8 * 7 * MOST_WAITING:
        _forget_old_days(meter, 7 * MOST_WAITING)
    if WAITING.key in meter.states and WAITING.of(meter).count > MOST_WAITING:
        return _settle(meter, feed, _Days(feed), at_least=MOST_WAITING // 2)
    return ()


def _forget_old_days(meter: HeardMeter, n_kept: int) -> None:
    days = SEEN.of(meter)
    days.keep_last(n_kept)
    SEEN.keep(meter, days)


def review(feed: Feed) -> Findings:
    days = _Days(feed)
    for meter in feed.meters:
        if WAITING.key in meter.states:
            yield from _settle(meter, feed, days)
    terms = feed.terms
    for name in _panel(terms).places if terms.has_models and _PANEL in terms.scratch else ():
        peer = feed.find(name)
        if peer and len(peer.states.get(SEEN.key, b"")) > 8 * DAYS_KEPT:
            _forget_old_days(peer, DAYS_KEPT)


def accept(meter: HeardMeter) -> None:
    """The epochs that wait are accepted too."""
    if TOGETHER.key not in meter.states:
        return
    together = TOGETHER.of(meter)
    use = together.use
    if waiting := _waiting_epochs(meter):
        use.lately = TRAITS.pack(*waiting[-1].summary[:4])
        WAITING.keep(meter, _Waiting())
    if together.peers:
        together.peers.take_as_normal(use)
    evidence.accept(use)
    TOGETHER.keep(meter, together)


class _Days:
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
            _add_days(days, last, peer.interval, is_faulty(peer, last) or is_unread(peer, last))
        return days

    def have_come(self, peers: Peers, seen: Seen) -> bool:
        feed = self._feed
        span = seen.end - seen.start
        if feed.has_ended or feed.time >= seen.end + span + feed.context.lateness + STRAGGLERS:
            return True
        return all(self._sent_until(name) >= _days_of(seen)[1] for name in peers.names)

    def _sent_until(self, name: str) -> int:
        if name not in self._stops:
            peer = self._feed.find(name)
            self._stops[name] = SEEN.of(peer).stop if peer else 0
        return self._stops[name]


def _settle(meter: HeardMeter, feed: Feed, days: _Days, at_least: int = 0) -> Iterator[Finding]:
    together = TOGETHER.of(meter)
    use = together.use
    peers = together.peers = together.peers or _peers_of(meter, use, feed.meters)
    waiting = _waiting_epochs(meter)
    count = min(at_least, len(waiting))
    while count < len(waiting) and days.have_come(peers, waiting[count]):
        count += 1
    if waiting and not count:
        return
    for seen, fitted in zip(waiting, _fitted(peers, waiting[:count], days), strict=False):
        guide = None if math.isnan(fitted) else peers.guide(fitted)
        was_short = use.stage == SHORT
        yield from findings(meter, use, seen, guide)
        if was_short and use.has_lapsed:
            peers.take_as_normal(use)
        elif (
            guide
            and use.since is None
            and evidence.is_telling(seen.summary, meter.epoch_size, seen.faulty)
        ):
            peers.learn(use, seen.summary.mean, fitted, seen.end - seen.start)
    TOGETHER.keep(meter, together)
    WAITING.forget(meter)
    if rest := waiting[count:]:
        WAITING.keep(meter, _Waiting(len(rest), b"".join(map(msgpack.encode, rest))))


def _fitted(peers: Peers, epochs: list[Seen], days: _Days) -> list[float]:
    """Each epoch's mean reading by the peers' days, or NaN if most of those are missing."""
    if not (peers.names and epochs):
        return [math.nan] * len(epochs)
    start, stop = _days_of(epochs[0])[0], _days_of(epochs[-1])[1]
    rows = [window(one.first, one.means(), start, stop) for one in map(days.of, peers.names)]
    fitted = peers.fit(np.array(rows), start).tolist()
    means = []
    for first, last in map(_days_of, epochs):
        known = [day for day in fitted[first - start : last - start] if not math.isnan(day)]
        means.append(sum(known) / len(known) if 2 * len(known) > last - first else math.nan)
    return means


def _days_of(seen: Seen | Epoch | OpenReadings) -> tuple[int, int]:
    """The first that lies mostly in the epoch, and the one after the last."""
    start = seen.local_start + DAY // 2
    return start // DAY, (start + seen.end - seen.start) // DAY


def _waiting_epochs(meter: HeardMeter) -> list[Seen]:
    waiting = WAITING.of(meter)
    array = b"\xdd" + waiting.count.to_bytes(4)  # MessagePack's head for so many items
    return msgpack.decode(array + waiting.packed, type=list[Seen])


def _can_compare(meter: HeardMeter) -> bool:
    terms = meter.terms
    has_others = len(terms.expected) > LEAST_PEERS or not terms.has_models
    return has_others and terms.is_whole and has_days(meter)


def _peers_of(meter: HeardMeter, use: Use, others: Iterable[HeardMeter] = ()) -> Peers:
    panel = _panel(meter.terms, others)
    return panel.peers_of(meter.name, meter.trained_days(), TRAITS.unpack(use.errors)[0])


def _panel(terms: FeedTerms, others: Iterable[HeardMeter] = ()) -> Panel:
    """Of the fleet's models; or with none, of these meters, which brought their own."""
    if _PANEL not in terms.scratch:
        brought = ((meter.name, meter.trained_days()) for meter in others)
        terms.scratch[_PANEL] = Panel(terms.trained_days() if terms.has_models else brought)
    panel: Panel = terms.scratch[_PANEL]
    return panel
