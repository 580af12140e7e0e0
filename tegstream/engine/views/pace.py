"""Finds how far a feed has run, and which meters' clocks stand apart from the others'.

This is the one place where the order of arrival matters. In a live feed, readings that come
together should have like dates, so each clock can be held against the rest at any time. A sorted
history has lost that order, and shows a wrong clock only by where the meter's dates end.
"""

from collections.abc import Sequence
from statistics import median_high, median_low
from typing import cast

from tegstream.cases.feed import ClockError
from tegstream.cases.subjects import HeardMeter
from tegstream.common.times import DAY, HOUR
from tegstream.engine.setup import Setup
from tegstream.engine.views.meter_view import MeterView
from tegstream.series.stages.presence import WANDER
from tegstream.series.stages.stage import NEVER

SUSPECT_LEAD = 12 * HOUR  # a meter that jumps this far past the feed may have a wrong clock
FAR = 2 * DAY  # any clock this far out is wrong: further than the dates of a daily batch lag
LASTING = DAY  # for which it must have been out
RECENT = 12 * HOUR  # a meter that was heard within this is compared with the others


class FeedPace:
    """The engine's side of `cases.feed.Pace`."""

    def __init__(self, meters: Sequence[MeterView], setup: Setup) -> None:
        self._meters = meters
        self._setup = setup
        self._context = setup.context
        self.is_live = True
        self.time = NEVER
        self.errors: dict[HeardMeter, ClockError] = {}

    def compare(self) -> None:
        if self._setup.rules.clock not in ("naive", "aware"):
            return
        leads = self._compare_live() if self.is_live else self._compare_sorted()
        self.errors = {meter: self._dated(meter, ahead) for meter, ahead in leads.items()}

    def may_have_jumped(self, meter: HeardMeter) -> bool:
        if len(self._meters) < 2 or not (self._setup.terms.is_whole and self._setup.dated):
            return False
        return not self.is_live or cast(MeterView, meter).gate.presence.lead > SUSPECT_LEAD

    def is_sending(self, meter: HeardMeter) -> bool:
        gate = cast(MeterView, meter).gate
        seen = gate.presence
        return self._context.front - seen.heard <= RECENT + seen.delay + 2 * gate.grid.interval

    def _compare_live(self) -> dict[MeterView, int]:
        """A clock is wrong if it has stood apart from most others for a day of the feed."""
        active = [meter for meter in self._meters if self.is_sending(meter)]
        # If most meters have jumped past the front, the feed itself was down.
        if shift := median_low([meter.gate.presence.lead for meter in active] or [0]):
            self._context.front += shift
            for meter in active:
                meter.gate.presence.rebase(shift)
                meter.gate.touched = True
        steady = [meter for meter in active if _steady_for(meter) >= LASTING]
        skews = [meter.gate.presence.skew for meter in steady] or [0]
        usual = min(median_low(skews), median_high(skews), key=abs)
        # Most meters lag a little, or by a day if they deliver in batches. That is no error.
        self.time = self._context.front + (0 if -FAR <= usual <= 0 else usual)
        usual_interval = _usual_interval(steady)
        errors = {}
        for meter in steady:
            error = meter.gate.presence.skew - usual
            is_apart = abs(error) > FAR or min(error, meter.gate.presence.lead) > SUSPECT_LEAD
            if is_apart and abs(error) >= max(meter.interval, usual_interval):
                errors[meter] = error
        return errors

    def _compare_sorted(self) -> dict[MeterView, int]:
        """Bills are left out, since each customer's end on a day of their own."""
        begun = [meter for meter in self._meters if meter.newest != NEVER]
        errors = _ends_apart([meter for meter in begun if not meter.is_billed])
        self.time = max((one.newest for one in begun if one not in errors), default=self.time)
        return errors

    def _dated(self, meter: MeterView, ahead: int) -> ClockError:
        """An error began with the jump that is as large, or else when the meter began to stray."""
        seen = meter.gate.presence
        if seen.jump and abs(ahead - seen.jump) <= WANDER:
            return ClockError(ahead, seen.landed - seen.jump)
        since = self.time - _steady_for(meter)
        return ClockError(ahead, since if ahead < 0 else min(since, seen.first - ahead))


def _ends_apart(meters: Sequence[MeterView]) -> dict[MeterView, int]:
    """A clock is wrong if the meter ends just as far past the others as it once jumped."""
    if not meters:
        return {}
    usual_start = median_low(meter.arrivals.first for meter in meters)
    usual_end = median_low(meter.newest for meter in meters)
    usual_interval = _usual_interval(meters)
    errors = {}
    for meter in meters:
        error = meter.newest - usual_end
        jumps = meter.arrivals.jump, meter.arrivals.first - usual_start
        slack = error // 20 + HOUR
        is_apart = error > SUSPECT_LEAD and error >= max(meter.interval, usual_interval)
        if is_apart and any(abs(error - jump) <= slack for jump in jumps):
            errors[meter] = error
    return errors


def _usual_interval(meters: Sequence[MeterView]) -> int:
    """Dates that differ by under an interval show no error: each meter has its own reading day."""
    return median_low([meter.interval for meter in meters] or [0])


def _steady_for(meter: MeterView) -> int:
    """For how much of the feed's time the meter's dates have kept their distance from it."""
    return meter.gate.presence.heard - meter.gate.presence.skew_since
