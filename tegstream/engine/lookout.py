"""The cases that show only beside the rest of the feed, or the machine's clock: `silent`, `clock`.

A gap that has ended is found by the meter's own scanner. The lookout opens the same case sooner,
while the gap lasts.
"""

import math
from collections.abc import Sequence
from statistics import median_high, median_low

from tegstream.common.times import DAY, HOUR, WEEK
from tegstream.engine.casebook import Casebook, evidence, usual_reading
from tegstream.engine.meter import Meter
from tegstream.engine.setup import Setup
from tegstream.series.stage import NEVER
from tegstream.storage.schema import CaseState

SUSPECT_LEAD = 12 * HOUR  # a meter that jumps this far past the feed may have a wrong clock
_RECENT = 12 * HOUR
_WANDER = 36 * HOUR
_FAR = 2 * DAY  # further than the dates of a daily batch lag


class Lookout:
    """One look over the meters. Unless `in_arrival_order`, the feed was sorted by meter."""

    def __init__(
        self,
        setup: Setup,
        casebook: Casebook,
        meters: Sequence[Meter],
        in_arrival_order: bool,
    ) -> None:
        self.setup = setup
        self.casebook = casebook
        self.meters = meters
        self.by_machine_clock = bool(setup.given_silence and setup.context.now)
        self.dated = setup.rules.clock in ("naive", "aware")
        self.errors: dict[Meter, float] = {}  # how far wrong clocks are ahead of the feed's
        self.feed_time = NEVER
        if self.dated and in_arrival_order:
            self._compare_live()
        elif self.dated:
            self._compare_sorted()

    def look(self) -> None:
        for meter in self.meters:
            if self.dated:
                self._check_clock(meter)
            self._check_silence(meter)

    def _compare_live(self) -> None:
        """A clock is wrong if it has stood apart from most others for a day of the feed."""
        active = [meter for meter in self.meters if self._is_active(meter)]
        self._follow_the_majority(active)
        front = self.setup.context.front
        steady = [m for m in active if m.gate.presence.heard - m.gate.presence.skew_since >= DAY]
        skews = [meter.gate.presence.skew for meter in steady] or [0]
        usual = min(median_low(skews), median_high(skews), key=abs)
        # Most meters lag a little, or by a day if they deliver in batches. That is no error.
        self.feed_time = front + usual if usual > 0 or usual < -_FAR else front
        for meter in steady:
            seen = meter.gate.presence
            error = seen.skew - usual
            if abs(error) > _FAR or min(error, seen.lead) > SUSPECT_LEAD:
                self.errors[meter] = error

    def _is_active(self, meter: Meter) -> bool:
        seen = meter.gate.presence
        quiet_for = self.setup.context.front - seen.heard
        return bool(quiet_for <= _RECENT + seen.delay + 2 * meter.epochs.interval)

    def _follow_the_majority(self, active: Sequence[Meter]) -> None:
        """If most meters have jumped past the front, the feed itself was down. Move it up."""
        shift = median_low([meter.gate.presence.lead for meter in active] or [0])
        if shift:
            self.setup.context.front += shift
            for meter in active:
                meter.gate.presence.rebase(shift)
                meter.gate.touched = True

    def _compare_sorted(self) -> None:
        """A clock is wrong if the meter ends just as far past the others as it once jumped."""
        begun = [meter for meter in self.meters if meter.gate.newest != NEVER]
        if not begun:
            return
        usual_start = median_low(meter.gate.presence.first for meter in begun)
        usual_end = median_low(meter.gate.newest for meter in begun)
        for meter in begun:
            seen = meter.gate.presence
            error = meter.gate.newest - usual_end
            jumps = seen.jump, seen.first - usual_start
            if error > SUSPECT_LEAD and any(
                abs(error - jump) <= error // 20 + HOUR for jump in jumps
            ):
                self.errors[meter] = error
        if len(self.errors) > len(begun) / 2:
            self.errors.clear()
        self.feed_time = max(meter.gate.newest for meter in begun if meter not in self.errors)

    def _check_clock(self, meter: Meter) -> None:
        seen = meter.gate.presence
        before = meter.case("clock") if meter.cases else None
        if not (before or meter in self.errors or seen.astray_since != NEVER):
            return
        found = None if seen.accepted else self._clock_error(meter)
        now = max(self.feed_time, seen.first) if self.feed_time != NEVER else seen.latest
        if found:
            detail, error, since = found
            since = before.since if before else min(since, now)
            strength = evidence("clock", (now - since) / DAY)
            unknown = math.nan
            case = CaseState(
                "clock", detail, since, now, strength, unknown, unknown, error, unknown
            )
            self.casebook.put(meter, case, now)
        elif before and self._is_active(meter):
            self.casebook.close(meter, before, now, now)

    def _clock_error(self, meter: Meter) -> tuple[str, float, int] | None:
        """Its form, how far ahead the clock is, and since when."""
        seen = meter.gate.presence
        context = self.setup.context
        if meter in self.errors:
            error = self.errors[meter]
            if abs(error - seen.jump) <= _WANDER and seen.jump:
                return "feed", error, seen.landed - seen.jump
            since = self.feed_time - (seen.heard - seen.skew_since)
            return "feed", error, since if error < 0 else min(since, seen.first - int(error))
        # With no others to compare it with, it takes a day of dates that cannot be right.
        if seen.astray_since == NEVER or seen.latest - seen.astray_since < DAY:
            return None
        since = seen.latest if meter.gate.newest == NEVER else meter.gate.newest
        if seen.latest > context.horizon:
            return "future", seen.latest - context.now, min(since, context.now)
        skipped = seen.jump >= WEEK and seen.landed - seen.jump < seen.latest < seen.landed
        if skipped or seen.latest < seen.first - WEEK:
            return "past", math.nan, seen.astray_since if skipped else since
        return None

    def _check_silence(self, meter: Meter) -> None:
        seen = meter.gate.presence
        interval = meter.epochs.interval
        before = meter.case("silent") if meter.cases else None
        if seen.valued != NEVER:
            since = seen.valued + interval
        else:
            since = seen.latest if seen.first == NEVER else seen.first
        patience = max(self.setup.silence, seen.delay + seen.delay // 4)
        overdue = self.feed_time - since >= max(patience, 3 * interval) and since != NEVER
        unheard_for = self.setup.context.now - seen.heard_at if seen.heard_at else 0
        overdue |= self.by_machine_clock and unheard_for > patience
        if not (overdue or before):
            return
        is_back = meter.gate.n_stale < meter.unsure and 0 <= self.feed_time - seen.latest < patience
        explained = meter.case("clock") and not self.by_machine_clock
        is_told = meter.told.get("silent", NEVER) > since
        if overdue and not explained and not is_told and (before or not is_back):
            since = before.since if before else since
            last = max(self.feed_time, since + (unheard_for if self.by_machine_clock else 0))
            self.casebook.put(meter, _silence(meter, since, last), min(since + patience, last))
        elif before and (explained or seen.valued >= before.since):
            self._end_silence(meter, before, bool(explained))

    def _end_silence(self, meter: Meter, case: CaseState, by_wrong_clock: bool) -> None:
        if meter.epochs.scanner.hole.known != NEVER:
            return  # the scanner has found the gap, and will find its end
        seen = meter.gate.presence
        until = seen.landed if seen.landed > case.since else seen.valued
        self.casebook.close(meter, case, case.since if by_wrong_clock else until, until)


def _silence(meter: Meter, since: int, last: int) -> CaseState:
    usual = usual_reading(meter, (since + last) // 2)
    interval = meter.epochs.interval
    expected = usual * (last - since) / interval if interval else math.nan
    strength = evidence("silent", (last - since) / DAY)
    return CaseState("silent", "", since, last, strength, math.nan, expected, math.nan, usual)
