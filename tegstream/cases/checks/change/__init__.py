"""`change`: a lasting change in a meter's use. See docs/cases.md.

`use` knows which of an epoch's traits to expect, and `evidence` adds up shortfalls and alarms until
they make a change. The thresholds are at the top of `evidence`.
"""

import math

from tegstream.cases.check import Check, Epoch, Finding, Findings, Kept
from tegstream.cases.checks.change.course import COURSE, Point, add_point
from tegstream.cases.checks.change.evidence import ALARMED, accept, follow, has_lapsed
from tegstream.cases.checks.change.state import Use
from tegstream.cases.checks.change.use import expected_rate, was_off
from tegstream.cases.runs import FAULTS
from tegstream.cases.subjects import CaseState, Sender
from tegstream.cases.wording import Wording
from tegstream.methods.graph import notional_time

USE = Kept("change", Use)


def usual_reading(meter: Sender, time: int) -> float:
    """The mean reading expected around a time on the meter's grid, or NaN."""
    if not meter.epoch_size:
        return math.nan
    return float(expected_rate(USE.of(meter), _in_season(meter, time)))


def was_off_then(meter: Sender, time: int) -> bool:
    return bool(was_off(USE.of(meter), _in_season(meter, time)))


def _in_season(meter: Sender, time: int) -> int:
    return time if meter.dated else notional_time(time // meter.interval, meter.epoch_size)


class Change(Check):
    kind = "change"
    fleet_did = "changed"
    urgency = 90
    together_days = 14  # it is dated by epochs

    def sentence(self, case: CaseState, words: Wording) -> str:
        if case.detail == "routine":
            return (
                f"{words.recorded} about its usual amount {words.days}, but in an unusual pattern"
            )
        how = " in readings too regular for a live load" if case.detail == "lifeless" else ""
        rate = words.rate(case.figure)
        return f"{words.recorded} {rate} {words.days}{how}{words.usual(case.usual)}"

    def on_epoch(self, meter: Sender, epoch: Epoch) -> Findings:
        # Readings that cannot be used must neither close a change nor be learned.
        is_unread = meter.case("unread") or meter.ended_at("unread") > epoch.start
        if epoch.summary is None or is_unread:
            return
        span = meter.epoch_span
        # Zeros in the off-season were no case, and are learned like any other use.
        faulty = epoch.faulty and any(
            meter.case(kind) or meter.ended_at(kind) > epoch.start for kind in FAULTS
        )
        use = USE.of(meter)
        alarmed_since = use.since if use.stage == ALARMED and not use.shortfall else None
        found = follow(
            use, epoch.summary, epoch.local_start, span, meter.epoch_size, epoch.p_value, faulty
        )
        USE.keep(meter, use)
        if meter.cases or use.since is not None:
            expected = float(expected_rate(use, epoch.local_start + span // 2))
            add_point(meter, Point(epoch.end, epoch.summary.mean, expected))
        else:
            COURSE.forget(meter)
        before = meter.case(self.kind)
        if found and not (found.fading and before):
            epochs_ago = round((epoch.local_start - found.since) / span)
            case = CaseState(
                kind=self.kind,
                detail=found.kind,
                since=epoch.start - epochs_ago * (epoch.end - epoch.start),
                last=epoch.end,
                evidence=float(found.evidence),
                used=found.used,
                expected=found.expected,
                figure=found.used_rate,
                usual=found.expected_rate,
            )
            yield Finding(meter, case, epoch.end)
        elif before and not found:
            is_old = alarmed_since is not None and has_lapsed(
                alarmed_since, epoch.local_start, span
            )
            yield Finding(meter, before, epoch.end, before.last, "lapsed" if is_old else "mended")

    def on_accept(self, meter: Sender) -> Findings:
        if meter.trained_states() or USE.key in meter.states:
            use = USE.of(meter)
            accept(use)
            USE.keep(meter, use)
        return super().on_accept(meter)

    def share_kept(self, case: CaseState) -> float:
        return case.figure / case.usual if case.usual > 0 and case.figure == case.figure else 1.0


CHECK = Change()
