"""`clock`: dates that stand apart from the rest of the feed's, or that cannot be right."""

import math
from collections.abc import Sequence
from statistics import median_high, median_low

from tegstream.cases.check import Check, Evidence, Finding, Findings
from tegstream.cases.runs import Stretch
from tegstream.cases.subjects import BY_PARENT, CaseState, Feed, HeardMeter
from tegstream.cases.wording import Wording
from tegstream.common.times import DAY, HOUR, MINUTE, WEEK
from tegstream.series.stages.presence import WANDER
from tegstream.series.stages.stage import NEVER

SUSPECT_LEAD = 12 * HOUR  # a meter that jumps this far past the feed may have a wrong clock
FAR = 2 * DAY  # any clock this far out is wrong: further than the dates of a daily batch lag
LASTING = DAY  # for which it must have been out
RECENT = 12 * HOUR  # a meter that was heard within this is compared with the others
LONG_BEFORE = WEEK  # a lone meter's dates that go back this far cannot be right
EVIDENCE = Evidence(6, 2)

Errors = dict[HeardMeter, int]  # how far wrong clocks are ahead of the feed's


def may_have_jumped(meter: HeardMeter, feed: Feed) -> bool:
    """Whether a gap in the meter's dates may be no more than its clock's jump."""
    if len(feed.meters) < 2 or not feed.is_whole or not feed.dated:
        return False
    return feed.is_sorted or meter.gate.presence.lead > SUSPECT_LEAD


class WrongClock(Check):
    kind = "clock"
    is_of_whole_meter = True
    fleet_did = "changed its clocks"
    urgency = 0  # it finds the feed's time for the others
    keeps_expectations = False

    def sentence(self, case: CaseState, words: Wording) -> str:
        error = "before those that it has already sent"
        if not math.isnan(size := abs(case.figure)):
            amount = f"{size / DAY:,.0f} days" if size >= 1.5 * DAY else f"{size / HOUR:.0f} hours"
            against = "the real time" if case.detail == "future" else "the rest of the feed"
            if case.detail.startswith(BY_PARENT):
                against = f"those of {case.detail.removeprefix(BY_PARENT)!r}"
                amount = f"{size / MINUTE:.0f} minutes" if size < 2 * HOUR else amount
            error = f"about {amount} {'ahead of' if case.figure > 0 else 'behind'} {against}"
        return f"{words.tense('Has dated', 'Dated')} its readings {error} {words.period}"

    def on_review(self, feed: Feed) -> Findings:
        if feed.rules.clock not in ("naive", "aware"):
            return
        errors = _compare_sorted(feed) if feed.is_sorted else _compare_live(feed)
        for meter in feed.meters:
            if meter.cases or meter in errors or meter.gate.presence.astray_since != NEVER:
                yield from self._look_at(meter, errors.get(meter), feed)

    def on_accept(self, meter: HeardMeter) -> Findings:
        if case := meter.case(self.kind):
            meter.gate.presence.accepted |= meter.has_wrong_dates
            yield Finding(meter, case, case.last, case.last)

    def on_undo(self, meter: HeardMeter, case: CaseState) -> bool:
        meter.gate.presence.accepted = False
        return True

    def is_in_verdict(self, meter: HeardMeter, ongoing: Sequence[Stretch]) -> bool:
        return False

    def _look_at(self, meter: HeardMeter, error: int | None, feed: Feed) -> Findings:
        seen = meter.gate.presence
        before = meter.case(self.kind)
        found = _astray(meter, feed) if error is None else _apart(meter, error, feed)
        now = max(feed.time, seen.first) if feed.time != NEVER else seen.latest
        if found and not seen.accepted:
            detail, ahead, since = found
            since = before.since if before else min(since, now)
            evidence = EVIDENCE.after((now - since) / DAY)
            case = CaseState(self.kind, detail, since, now, evidence, figure=ahead)
            yield Finding(meter, case, now)
        elif before and meter.has_wrong_dates and _is_active(meter, feed):
            yield Finding(meter, before, now, now)


def _compare_live(feed: Feed) -> Errors:
    """A clock is wrong if it has stood apart from most others for a day of the feed."""
    active = [meter for meter in feed.meters if _is_active(meter, feed)]
    # If most meters have jumped past the front, the feed itself was down.
    if shift := median_low([meter.gate.presence.lead for meter in active] or [0]):
        feed.context.front += shift
        for meter in active:
            meter.gate.presence.rebase(shift)
            meter.gate.touched = True
    steady = [m for m in active if m.gate.presence.heard - m.gate.presence.skew_since >= LASTING]
    skews = [meter.gate.presence.skew for meter in steady] or [0]
    usual = min(median_low(skews), median_high(skews), key=abs)
    # Most meters lag a little, or by a day if they deliver in batches. That is no error.
    feed.time = feed.context.front + (0 if -FAR <= usual <= 0 else usual)
    errors = {}
    for meter in steady:
        error = meter.gate.presence.skew - usual
        if abs(error) > FAR or min(error, meter.gate.presence.lead) > SUSPECT_LEAD:
            errors[meter] = error
    return errors


def _compare_sorted(feed: Feed) -> Errors:
    """A clock is wrong if the meter ends just as far past the others as it once jumped."""
    begun = [meter for meter in feed.meters if meter.gate.newest != NEVER]
    if not begun:
        return {}
    usual_start = median_low(meter.gate.presence.first for meter in begun)
    usual_end = median_low(meter.gate.newest for meter in begun)
    errors = {}
    for meter in begun:
        error = meter.gate.newest - usual_end
        jumps = meter.gate.presence.jump, meter.gate.presence.first - usual_start
        if error > SUSPECT_LEAD and any(abs(error - jump) <= error // 20 + HOUR for jump in jumps):
            errors[meter] = error
    feed.time = max(meter.gate.newest for meter in begun if meter not in errors)
    return errors


def _is_active(meter: HeardMeter, feed: Feed) -> bool:
    seen = meter.gate.presence
    return feed.context.front - seen.heard <= RECENT + seen.delay + 2 * meter.interval


def _apart(meter: HeardMeter, error: int, feed: Feed) -> tuple[str, float, int]:
    """The error's form, how far ahead the clock is, and since when."""
    seen = meter.gate.presence
    if abs(error - seen.jump) <= WANDER and seen.jump:
        return "feed", error, seen.landed - seen.jump
    since = feed.time - (seen.heard - seen.skew_since)
    return "feed", error, since if error < 0 else min(since, seen.first - error)


def _astray(meter: HeardMeter, feed: Feed) -> tuple[str, float, int] | None:
    """The same with no others to compare it with, after a day of dates that cannot be right."""
    seen = meter.gate.presence
    if seen.astray_since == NEVER or seen.latest - seen.astray_since < LASTING:
        return None
    since = seen.latest if meter.gate.newest == NEVER else meter.gate.newest
    if seen.latest > feed.context.horizon:
        return "future", seen.latest - feed.context.now, min(since, feed.context.now)
    skipped = seen.jump >= LONG_BEFORE and seen.landed - seen.jump < seen.latest < seen.landed
    if skipped or seen.latest < seen.first - LONG_BEFORE:
        return "past", math.nan, seen.astray_since if skipped else since
    return None


CHECK = WrongClock()
