"""`silent`: no value for too long. All that decides what a silence is stands here.

A gap that has ended is a stretch of the meter's own. A review opens the same case sooner, while
the gap lasts, by the feed's time or the machine's clock. It also finds meters that never sent.
"""

import math
from collections.abc import Sequence

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from tegstream.cases.check import Epoch, Evidence, Finding, Findings, Kept
from tegstream.cases.checks._stretch import StretchCheck
from tegstream.cases.checks.change import usual_reading
from tegstream.cases.checks.clock import may_have_jumped
from tegstream.cases.habits import habit_limit
from tegstream.cases.runs import Stretch
from tegstream.cases.subjects import CaseState, Feed, HeardMeter
from tegstream.cases.wording import Wording
from tegstream.common.arrays import Ints
from tegstream.common.times import DAY, HOUR
from tegstream.series.stages.stage import NEVER

USUAL_SILENCE = 36 * HOUR  # longer than a meter that delivers daily keeps quiet
LEAST_READINGS = 3  # that must be missing, however long the interval
DELAY_MARGIN = 1.25  # on the usual delay of a meter that delivers in batches
CLOCK_MARGIN = DAY  # a gap that ends this near to a clock's jump was that jump
EVIDENCE = Evidence(6, 3)

_NEVER_SENT, _NOT_SINCE_ADDED = "never", "added"


class _AtMeter(Struct):
    doubted: CaseState | None = None  # a gap that may turn out to be a wrong clock
    doubted_until: int = NEVER


class _AtFeed(Struct):
    began: int = 0  # by the machine's clock


_METER = Kept("silent", _AtMeter)
_FEED = Kept("silent", _AtFeed)


def silent_limit(per_day: int, slots: Ints) -> int:
    """How many readings a meter with gaps by habit may miss. `slots` are those with a value."""
    steps = np.diff(slots)
    places = np.flatnonzero(steps > max(per_day * USUAL_SILENCE // DAY, LEAST_READINGS))
    return habit_limit(per_day, slots[places] - slots[0], steps[places] - 1, int(np.ptp(slots)) + 1)


def patience(given_silence: int, delay: int = 0, interval: int = 0) -> int:
    """How long a meter may go without a value."""
    return max(given_silence or USUAL_SILENCE, int(delay * DELAY_MARGIN), LEAST_READINGS * interval)


class Silent(StretchCheck):
    kind = "silent"
    fleet_did = "fell silent"
    urgency = 40
    together_days = 3
    evidence = EVIDENCE
    becomes_habit = True
    is_of_whole_meter = True

    def sentence(self, case: CaseState, words: Wording) -> str:
        what = "no reading at all," if case.detail == _NEVER_SENT else "no readings"
        return f"{words.tense('Has sent', 'Sent')} {what} {words.period}"

    def on_stretch(self, meter: HeardMeter, stretch: Stretch, feed: Feed) -> Findings:
        if stretch.since <= feed.retired.get(meter.key, NEVER) + meter.interval:
            return
        if meter.case(self.kind) or not may_have_jumped(meter, feed):
            yield from super().on_stretch(meter, stretch, feed)
        elif stretch.until is not None and stretch.last >= self.reported_until(meter):
            gap = self.case_of(meter, stretch)
            yield from _believe_gap(meter)
            _METER.keep(meter, _AtMeter(gap, stretch.until))

    def on_epoch(self, meter: HeardMeter, epoch: Epoch, feed: Feed) -> Findings:
        return ()

    def on_review(self, feed: Feed) -> Findings:
        for meter in feed.meters:
            if _METER.key in meter.states and (gap := _METER.of(meter).doubted):
                yield from _decide_gap(meter, gap, feed)
            yield from self._look_at(meter, feed)
        yield from _never_sent(feed)

    def is_in_doubt(self, meter: HeardMeter) -> bool:
        return _METER.of(meter).doubted is not None

    def on_undo(self, meter: HeardMeter, case: CaseState) -> bool:
        return bool(case.recurrence) or meter.gate.presence.valued < case.since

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
        return max(meter.ended_at(self.kind), _METER.of(meter).doubted_until)

    def case_of(self, meter: HeardMeter, stretch: Stretch) -> CaseState:
        return replace(super().case_of(meter, stretch), used=math.nan)

    def _look_at(self, meter: HeardMeter, feed: Feed) -> Findings:
        seen = meter.gate.presence
        before = meter.case(self.kind)
        if seen.valued != NEVER:
            since = seen.valued + meter.interval
        else:
            since = seen.latest if seen.first == NEVER else seen.first
        habit = 0 if feed.given_silence else meter.scanner.limits.silent * meter.interval
        if meter.scanner.quantity in ("tariff", "export"):
            habit = meter.scanner.silent_limit * meter.interval
        allowed = max(patience(feed.given_silence, seen.delay), habit)
        by_machine = bool(feed.given_silence and feed.context.now)
        quiet_for = feed.context.now - seen.heard_at if by_machine and seen.heard_at else 0
        is_late = since != NEVER and feed.time - since >= patience(allowed, 0, meter.interval)
        is_overdue = is_late or quiet_for > allowed
        if not (is_overdue or before):
            return
        has_fresh = meter.gate.n_stale < len(meter.gate.waiting())
        is_back = not before and has_fresh and 0 <= feed.time - seen.latest < allowed
        is_clock = meter.has_wrong_dates and not by_machine
        if is_overdue and not (is_clock or is_back or self.reported_until(meter) > since):
            since = before.since if before else since
            last = max(feed.time, since + quiet_for)
            yield Finding(meter, _silence(meter, since, last), min(since + allowed, last))
        # Once the scanner has found a gap, it will find its end too.
        elif before and (is_clock or seen.valued >= before.since) and not meter.scanner.in_gap():
            until = seen.landed if seen.landed > before.since else seen.valued
            yield Finding(meter, before, until, before.since if is_clock else until)


def _silence(meter: HeardMeter, since: int, last: int) -> CaseState:
    usual = usual_reading(meter, (since + last) // 2)
    expected = usual * (last - since) / meter.interval if meter.interval else math.nan
    evidence = EVIDENCE.after((last - since) / DAY)
    return CaseState("silent", "", since, last, evidence, expected=expected, usual=usual)


def _decide_gap(meter: HeardMeter, gap: CaseState, feed: Feed) -> Findings:
    if meter.has_wrong_dates and gap.last >= meter.gate.presence.landed - CLOCK_MARGIN:
        _METER.keep(meter, _AtMeter(None, gap.last))
    elif feed.has_ended or not may_have_jumped(meter, feed):
        yield from _believe_gap(meter)


def _believe_gap(meter: HeardMeter) -> Findings:
    if gap := _METER.of(meter).doubted:
        _METER.keep(meter, _AtMeter())
        yield Finding(meter, gap, gap.since + meter.scanner.silent_limit * meter.interval, gap.last)


def _never_sent(feed: Feed) -> Findings:
    began = _FEED.of(feed).began or feed.context.now
    _FEED.keep(feed, _AtFeed(began))
    firsts = (meter.gate.presence.first for meter in feed.meters)
    start = min((first for first in firsts if first != NEVER), default=began)
    allowed = patience(feed.given_silence)
    interval = feed.meters[0].interval if feed.meters else 0

    def waited(since: int) -> int:
        return feed.context.now - since if feed.given_silence else 0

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
