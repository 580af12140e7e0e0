"""`silent`: a meter has sent no value for too long.

The meter stage learns of a gap only from later readings, and notes it as a record. The fleet stage
makes cases of those records, in the order of their dates across all of a meter's channels. A gap
waits there while it may be no more than a jump of the meter's clock.

A review also opens the same case sooner, while the gap lasts, going by the feed's time or by the
machine's clock. And it finds the meters that have never sent. A part of a feed, as on Spark, has no
such time, and so knows only of the gaps that have ended.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from tegstream.cases.baseline import usual_reading
from tegstream.cases.check import Epoch, Evidence, Finding, Findings, Kept, Scope
from tegstream.cases.checks._stretch import StretchCheck
from tegstream.cases.checks.zero import REST_DAYS
from tegstream.cases.feed import Feed
from tegstream.cases.runs import Stretch
from tegstream.cases.subjects import CaseState, HeardMeter
from tegstream.cases.training import Cadence, TrainingData, habit_limit
from tegstream.cases.wording import Wording
from tegstream.common.times import DAY, HOUR
from tegstream.series.stages.stage import FOREVER, NEVER

USUAL_SILENCE = 36 * HOUR  # longer than a meter that delivers daily keeps quiet
LEAST_READINGS = 3  # that must be missing, however long the interval
DELAY_MARGIN = 1.25  # on the usual delay of a meter that delivers in batches
CLOCK_MARGIN = DAY  # a gap that ends this near to a clock's jump was that jump
MOST_WAITING = 100  # gaps at a channel, in an engine that is never asked for its cases
EVIDENCE = Evidence(6, 3)

_MAY_REST = ("tariff", "export")  # these may have no readings while another channel has
_NEVER_SENT, _NOT_SINCE_ADDED = "never", "added"


class _Gap(Struct, array_like=True):
    case: CaseState
    known: int  # when it reached its limit
    until: int | None  # None while it lasts


class _AtMeter(Struct):
    gaps: tuple[_Gap, ...] = ()  # that wait for the fleet stage, oldest first
    dismissed_until: int = NEVER  # the end of the last gap that was a wrong clock's jump


class _AtFeed(Struct):
    began: int = 0  # by the machine's clock


_METER = Kept("silent", _AtMeter, version=2)
_FEED = Kept("silent", _AtFeed, version=2)

# When it happened, at which channel, and what: see `Silent._steps`.
_Step = tuple[int, HeardMeter, _Gap | None, int | None]


def patience(given_silence: int, delay: int = 0, interval: int = 0) -> int:
    """How long a meter may go without a value."""
    return max(given_silence or USUAL_SILENCE, int(delay * DELAY_MARGIN), LEAST_READINGS * interval)


class Silent(StretchCheck):
    kind = "silent"
    fleet_did = "fell silent"
    scope = Scope.FAMILY
    runs_after = ("clock",)
    urgency = 40
    together_days = 3
    shows_after = USUAL_SILENCE
    evidence = EVIDENCE
    becomes_habit = True
    is_of_whole_meter = True

    def learn_limits(self, data: TrainingData) -> dict[str, int]:
        """How many readings a meter may miss, if it has long gaps by habit."""
        slots, steps = data.slots, np.diff(data.slots)
        places = np.flatnonzero(steps > max(data.per_day * USUAL_SILENCE // DAY, LEAST_READINGS))
        starts, n_slots = slots[places] - slots[0], int(np.ptp(slots)) + 1
        return {"silent": habit_limit(data.per_day, starts, steps[places] - 1, n_slots)}

    def fixed_limits(self, cadence: Cadence) -> dict[str, int]:
        interval, day, quantity, given = cadence
        allowed = patience(given or USUAL_SILENCE * day // DAY, 0, interval)
        if quantity in _MAY_REST:
            allowed = max(allowed, REST_DAYS["tariff"] * day)
        return {"least_silence": -(-allowed // interval), "is_silence_given": given > 0}

    def sentence(self, case: CaseState, words: Wording) -> str:
        what = "no reading at all," if case.detail == _NEVER_SENT else "no readings"
        return f"{words.tense('Has sent', 'Sent')} {what} {words.period}"

    def on_stretch(self, meter: HeardMeter, stretch: Stretch) -> Findings:
        if stretch.last >= self.reported_until(meter):  # or it is being scanned a second time
            case = replace(self.case_of(meter, stretch), since=stretch.since, used=math.nan)
            _set_gaps(meter, [*_ended_gaps(meter), _Gap(case, stretch.known, stretch.until)])
        return ()

    def on_epoch(self, meter: HeardMeter, epoch: Epoch) -> Findings:
        """Unlike other stretches, a gap is disproved by a review, and not by an epoch."""
        return ()

    def catch_up(self, meter: HeardMeter, feed: Feed) -> Findings:
        if _METER.key not in meter.states:
            return ()
        if feed.other_channels(meter) and len(_METER.of(meter).gaps) < MOST_WAITING:
            return ()  # the other channels may have earlier gaps yet to tell
        return self._take(self._steps(meter, feed), feed)

    def on_review(self, feed: Feed) -> Findings:
        # Most meters have sent lately, and are passed over quickly.
        recently = feed.time - patience(feed.terms.given_silence) // 2
        by_machine = _goes_by_machine(feed)
        doubted = (
            meter
            for meter in feed.meters
            if meter.cases
            or by_machine
            or _METER.key in meter.states
            or meter.arrivals.valued <= recently
        )
        for channels in feed.by_meter(doubted):
            steps: list[_Step] = []
            for meter in channels:
                _dismiss_jump(meter)
                steps += self._steps(meter, feed)
                overdue_at = meter.missing_since + _allowed(meter, feed)
                steps += [(overdue_at, meter, None, None)] if len(channels) > 1 else []
                steps.append((FOREVER, meter, None, None))
            yield from self._take(steps, feed)
        if feed.terms.is_whole:
            yield from _never_sent(feed)

    def is_in_doubt(self, meter: HeardMeter) -> bool:
        return bool(_METER.of(meter).gaps)

    def on_accept(self, meter: HeardMeter) -> Findings:
        _set_gaps(meter, _ended_gaps(meter))
        return super().on_accept(meter)

    def on_undo(self, meter: HeardMeter, case: CaseState) -> bool:
        return bool(case.recurrence) or meter.missing_since <= case.since

    def is_in_verdict(self, meter: HeardMeter, ongoing: Sequence[Stretch]) -> bool:
        """Whether it is a case yet depends on other meters, so this goes by the gap alone."""
        return bool(ongoing) and self.goes_on(meter, ongoing)

    def as_opened(self, case: CaseState, known: int) -> CaseState:
        """An opening is told the same, however much later the gap was noticed."""
        if case.detail in (_NEVER_SENT, _NOT_SINCE_ADDED):
            return case
        series = case.recurrence and replace(case.recurrence, until=None)
        evidence = EVIDENCE.after((known - (series or case).since) / DAY)
        return replace(case, last=known, evidence=evidence, expected=math.nan, recurrence=series)

    def reported_until(self, meter: HeardMeter) -> int:
        state = _METER.of(meter)
        ends = [gap.until for gap in state.gaps if gap.until is not None]
        return max(meter.ended_at(self.kind), state.dismissed_until, *ends)

    def _steps(self, meter: HeardMeter, feed: Feed) -> list[_Step]:
        """Take the gaps that need wait no longer. Each is a step to open it, and one to end it."""
        gaps = list(_METER.of(meter).gaps)
        is_sure = feed.has_ended or meter.case(self.kind) or not feed.pace.may_have_jumped(meter)
        n_sure = len(gaps) if is_sure else max(len(gaps) - 1, 0)  # only the last may be a jump
        _set_gaps(meter, gaps[n_sure:])
        steps: list[_Step] = []
        for gap in gaps[:n_sure]:
            steps.append((gap.known, meter, gap, None))
            steps.append((FOREVER if gap.until is None else gap.until, meter, gap, gap.until))
        return steps

    def _take(self, steps: list[_Step], feed: Feed) -> Iterator[Finding]:
        """Act on the steps in order of time. One with no gap is a look at the meter as it is."""
        for _, meter, gap, until in sorted(steps, key=lambda step: step[0]):
            if gap is None:
                yield from self._look_at(meter, feed)
                continue
            ended = meter.ended_at(self.kind)
            is_retired = gap.case.since <= feed.retired.get(meter.key, NEVER) + meter.interval
            if gap.case.last > ended and not is_retired:
                before = meter.case(self.kind)
                since = before.since if before else max(gap.case.since, ended)
                case = replace(gap.case, since=since)
                yield Finding(meter, case, gap.known if until is None else until, until)

    def _look_at(self, meter: HeardMeter, feed: Feed) -> Findings:
        """Open or renew the case of a gap that still lasts, or close one that was disproved."""
        seen, before, since = meter.arrivals, meter.case(self.kind), meter.missing_since
        allowed = _allowed(meter, feed)
        by_machine = _goes_by_machine(feed)
        quiet_for = feed.context.now - seen.heard_at if by_machine and seen.heard_at else 0
        # Readings that wait to be confirmed most likely end the gap.
        waiting = [time for time in meter.unconfirmed_dates() if time >= since]
        is_back = bool(waiting) and 0 <= feed.time - seen.latest < allowed
        quiet_until = waiting[0] if is_back else feed.time
        is_late = since != NEVER and quiet_until - since >= allowed
        is_overdue = is_late or (quiet_for > _allowed(meter, feed, by_machine=True) and not is_back)
        is_clock = meter.has_wrong_dates and not by_machine
        reported = self.reported_until(meter)
        is_reported = reported > max(since, seen.valued + meter.interval)
        if is_overdue and not (is_clock or is_reported):
            since = before.since if before else max(since, reported)
            last = max(quiet_until, since + quiet_for)
            yield Finding(meter, _silence(meter, since, last), min(since + allowed, last))
        elif before and (is_clock or since > before.since) and not self._is_scanned(meter):
            until = seen.landed if seen.landed > before.since else seen.valued
            yield Finding(meter, before, until, before.since if is_clock else until)

    def _is_scanned(self, meter: HeardMeter) -> bool:
        """Once the scanner has found a gap, it will find its end too."""
        return any(stretch.kind == self.kind for stretch in meter.ongoing())


def _ended_gaps(meter: HeardMeter) -> list[_Gap]:
    return [gap for gap in _METER.of(meter).gaps if gap.until is not None]


def _set_gaps(meter: HeardMeter, gaps: Sequence[_Gap]) -> None:
    before = _METER.of(meter)
    state = _AtMeter(tuple(gaps), before.dismissed_until)
    if state == _AtMeter():
        _METER.forget(meter)
    elif state != before:
        _METER.keep(meter, state)


def _dismiss_jump(meter: HeardMeter) -> None:
    """Drop the latest gap, if it ends where the meter's wrong clock jumped to."""
    gaps = _METER.of(meter).gaps
    if gaps and meter.has_wrong_dates and not meter.case(CHECK.kind):
        last = gaps[-1].case.last
        if last >= meter.arrivals.landed - CLOCK_MARGIN:
            _METER.keep(meter, _AtMeter(gaps[:-1], last))


def _goes_by_machine(feed: Feed) -> bool:
    return bool(feed.terms.given_silence and feed.context.now)


def _allowed(meter: HeardMeter, feed: Feed, *, by_machine: bool = False) -> int:
    """How long this meter may be silent. By the machine's clock, its interval has no say."""
    given = feed.terms.given_silence
    allowed = patience(given, meter.arrivals.delay)
    if meter.interval and (not by_machine or meter.quantity in _MAY_REST):
        return max(allowed, meter.longest_gap)
    return allowed


def _silence(meter: HeardMeter, since: int, last: int) -> CaseState:
    usual = usual_reading(meter, (since + last) // 2)
    expected = usual * (last - since) / meter.interval if meter.interval else math.nan
    evidence = EVIDENCE.after((last - since) / DAY)
    return CaseState("silent", "", since, last, evidence, expected=expected, usual=usual)


def _never_sent(feed: Feed) -> Findings:
    """The meters that have a model and no reading are silent from the start of the feed."""
    began = _FEED.of(feed).began or feed.context.now
    _FEED.keep(feed, _AtFeed(began))
    # Such a meter has no interval of its own, so it is given that of the first to send.
    firsts = ((meter.arrivals.first, -meter.interval) for meter in feed.meters)
    start, negated = min((first for first in firsts if first[0] != NEVER), default=(began, 0))
    interval = -negated
    allowed = patience(feed.terms.given_silence)

    def waited(since: int) -> int:
        return feed.context.now - since if feed.terms.given_silence else 0

    def is_overdue(since: int, by_machine: int) -> bool:
        return feed.time - since >= patience(allowed, 0, interval) or waited(by_machine) > allowed

    for meter in feed.missing() if is_overdue(start, began) or feed.never_sent else ():
        before = meter.case("silent")
        since = before.since if before else max(start, meter.added)
        by_machine = max(began, meter.added_at)
        if before or (is_overdue(since, by_machine) and not meter.is_accepted):
            lasted = max(feed.time - since, waited(by_machine))
            detail = _NOT_SINCE_ADDED if meter.added_at else _NEVER_SENT
            case = CaseState("silent", detail, since, since + lasted, EVIDENCE.after(lasted / DAY))
            yield Finding(meter, case, since + allowed)


CHECK = Silent()
