"""`change`: a lasting change in a meter's use. See docs/case-rules.md.

`cases/baseline` knows which of an epoch's traits to expect, `gap` measures a shortfall, and
`evidence` adds up shortfalls and alarms until they make a change, which `account` describes.
`together` does the same beside a meter's peers. Each has its thresholds at its top.
"""

from collections.abc import Sequence

from tegstream.cases.baseline import USE, season
from tegstream.cases.check import Check, Epoch, Findings, Scope
from tegstream.cases.checks.change import together
from tegstream.cases.checks.change.evidence import accept, is_open
from tegstream.cases.checks.change.following import KIND, Seen, findings, step
from tegstream.cases.feed import Feed
from tegstream.cases.runs import FAULTS, Stretch
from tegstream.cases.subjects import CaseState, HeardMeter
from tegstream.cases.wording import Wording

CLOSE_PEERS = 0.15  # the most by which peers may miss a week, if they are to clear a meter
_SEASON = (
    "The use{} has fallen by degrees, and may be in its low season. With under a year of readings "
    "and no like meters to compare with, a loss could hide in that."
)


class Change(Check):
    kind = KIND
    fleet_did = "changed"
    scope = Scope.FLEET  # for its peers. Without them, its meter stage finds the cases.
    runs_after = (*FAULTS, "unread")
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

    def on_epoch(self, meter: HeardMeter, epoch: Epoch) -> Findings:
        # Readings that cannot be used must neither close a change nor be learned.
        is_unread = together.is_unread(meter, epoch)
        faulty = together.is_faulty(meter, epoch)
        together.publish(meter, epoch, faulty or is_unread)
        if epoch.summary is None or is_unread or meter.quantity == "steady":
            return ()
        seen = Seen(epoch.start, epoch.end, epoch.local_start, epoch.summary, epoch.p_value, faulty)
        use = USE.of(meter)
        found: Findings = ()
        if together.joins(meter, use):
            step(meter, use, seen)
            together.wait(meter, seen)
        else:
            found = findings(meter, use, seen)
        USE.keep(meter, use)
        return found

    def catch_up(self, meter: HeardMeter, feed: Feed) -> Findings:
        return together.catch_up(meter, feed)

    def on_review(self, feed: Feed) -> Findings:
        return together.review(feed)

    def doubt(self, meter: HeardMeter) -> str | None:
        return _SEASON if self._may_miss_a_loss(meter) else None

    def _may_miss_a_loss(self, meter: HeardMeter) -> bool:
        """Whether its use has fallen, and neither last year nor peers say if that is the season."""
        if together.TOGETHER.key not in meter.states:
            return season.may_hide_a_loss(USE.of(meter))
        state = together.TOGETHER.of(meter)
        is_guided = state.peers and state.peers.error < CLOSE_PEERS and state.use.guided >= 0
        return not is_guided and season.may_hide_a_loss(state.use)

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
