"""`change`: a lasting change in a meter's use. See docs/case-rules.md.

`season` and `use` know which of an epoch's traits to expect, `gap` measures a shortfall, and
`evidence` adds up shortfalls and alarms until they make a change, which `account` describes.
`together` does the same beside a meter's `peers`. Each has its thresholds at its top.
"""

import math
from collections.abc import Sequence

from tegstream.cases.check import Check, Epoch, Findings, Kept
from tegstream.cases.checks.change import season, together
from tegstream.cases.checks.change.evidence import accept, is_open
from tegstream.cases.checks.change.following import KIND, Seen, findings, step
from tegstream.cases.checks.change.state import FORTNIGHT, TRAITS, Use
from tegstream.cases.checks.change.use import expected_rate
from tegstream.cases.runs import FAULTS, Stretch
from tegstream.cases.subjects import CaseState, Feed, HeardMeter
from tegstream.cases.wording import Wording
from tegstream.common.times import WEEK
from tegstream.core.graph import notional_time

CLOSE_PEERS = 0.15  # the most by which peers may miss a week, if they are to clear a meter
STEADY_FLOOR = 0.85  # of the peak
SEASON_KNOWN_AFTER = 40 * WEEK  # before that, all that is known of a season is the same readings

USE = Kept("change", Use)


def usual_reading(meter: HeardMeter, time: int) -> float:
    """The mean reading expected around a time on the meter's grid, or NaN."""
    if not meter.epoch_size:
        return math.nan
    return float(expected_rate(USE.of(meter), _in_season(meter, time)))


def is_off_season(meter: HeardMeter, time: int) -> bool:
    """Whether the meter was off at this time of an earlier year, or is going off by degrees."""
    use = USE.of(meter)
    when = _in_season(meter, time)
    trained_from = meter.trained_from()
    is_past = when // FORTNIGHT < use.fortnight
    if not is_past and season.may_be_off(use):
        return True
    is_same_year = trained_from is not None and (
        is_past or time < trained_from + SEASON_KNOWN_AFTER
    )
    return not is_same_year and season.was_off(use, when)


def hardly_moves(meter: HeardMeter) -> bool:
    """Whether its readings usually lie close together, as those of a voltage do."""
    _, floor, peak, _ = TRAITS.unpack(USE.of(meter).recent)
    return bool(floor > STEADY_FLOOR * peak)


def is_heating_season(meter: HeardMeter, time: int) -> bool:
    return season.is_heating_season(USE.of(meter), _in_season(meter, time))


def may_hide_a_loss(meter: HeardMeter) -> bool:
    """Whether its use has fallen, and neither last year nor peers say if that is the season."""
    if together.TOGETHER.key not in meter.states:
        return season.may_hide_a_loss(USE.of(meter))
    state = together.TOGETHER.of(meter)
    is_guided = state.peers and state.peers.error < CLOSE_PEERS and state.use.guided >= 0
    return not is_guided and season.may_hide_a_loss(state.use)


def _in_season(meter: HeardMeter, time: int) -> int:
    return time if meter.dated else notional_time(time // meter.interval, meter.epoch_size)


class Change(Check):
    kind = KIND
    fleet_did = "changed"
    urgency = 90
    together_days = 14  # it is dated by epochs
    trained_states = (USE.key, together.TOGETHER.key, together.WAITING.key, together.ALONE.key)

    def sentence(self, case: CaseState, words: Wording) -> str:
        if case.detail == "routine":
            return (
                f"{words.recorded} about its usual amount {words.days}, but in an unusual pattern"
            )
        how = " in readings too regular for a live load" if case.detail == "lifeless" else ""
        rate = words.rate(case.figure)
        return f"{words.recorded} {rate} {words.days}{how}{words.usual(case.usual)}"

    def on_epoch(self, meter: HeardMeter, epoch: Epoch, feed: Feed) -> Findings:
        # Readings that cannot be used must neither close a change nor be learned.
        is_unread = bool(meter.case("unread")) or meter.ended_at("unread") > epoch.start
        # Zeros in the off-season were no case, and are learned like any other use.
        faulty = epoch.faulty and any(
            meter.case(kind) or meter.ended_at(kind) > epoch.start for kind in FAULTS
        )
        together.publish(meter, epoch, feed, faulty or is_unread)
        if epoch.summary is None or is_unread or meter.scanner.quantity == "steady":
            return ()
        seen = Seen(epoch.start, epoch.end, epoch.local_start, epoch.summary, epoch.p_value, faulty)
        use = USE.of(meter)
        if together.joins(meter, use, feed):
            step(meter, use, seen)
            found = together.wait(meter, seen, feed)
        else:
            found = findings(meter, use, seen)
        USE.keep(meter, use)
        return found

    def on_review(self, feed: Feed) -> Findings:
        return together.review(feed)

    def is_in_verdict(self, meter: HeardMeter, ongoing: Sequence[Stretch]) -> bool:
        if together.TOGETHER.key in meter.states:
            return is_open(USE.of(meter))
        return super().is_in_verdict(meter, ongoing)

    def on_accept(self, meter: HeardMeter) -> Findings:
        if meter.trained_states() or USE.key in meter.states:
            use = USE.of(meter)
            accept(use)
            USE.keep(meter, use)
        together.accept(meter)
        return super().on_accept(meter)

    def share_kept(self, case: CaseState) -> float:
        return case.figure / case.usual if case.usual > 0 and case.figure == case.figure else 1.0


CHECK = Change()
