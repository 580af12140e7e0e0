"""`zero`: no use at all, at a time of year when the meter is not known to be off."""

from tegstream.cases.check import Evidence, Findings
from tegstream.cases.checks._stretch import StretchCheck
from tegstream.cases.checks.change import was_off_then
from tegstream.cases.checks.stuck import LEAST_READINGS, stuck_limit
from tegstream.cases.runs import Stretch
from tegstream.cases.subjects import CaseState, Feed, Sender
from tegstream.cases.wording import Wording
from tegstream.common.arrays import Ints
from tegstream.common.times import WEEK

LEAST_DAYS = 1.5  # a power cut, or a night away with the mains off, is no fault
SEASON_KNOWN_AFTER = 40 * WEEK  # before that, all that is known of a season is these very zeros
EVIDENCE = Evidence(10, 5)
UNUSED_EVIDENCE = 10.0  # at most, at a meter that is not known ever to have been used


def zero_limit(per_day: int, lengths: Ints, n_values: int) -> int:
    """As `stuck_limit`, for runs of zeros."""
    least = int(per_day * LEAST_DAYS) if per_day > LEAST_READINGS else 0
    return max(stuck_limit(per_day, lengths, n_values), least)


class Zero(StretchCheck):
    kind = "zero"
    fleet_did = "began to read zero"
    urgency = 20
    evidence = EVIDENCE

    def sentence(self, case: CaseState, words: Wording) -> str:
        return f"{words.recorded} no use at all {words.period}{words.usual(case.usual)}"

    def on_stretch(self, meter: Sender, stretch: Stretch, feed: Feed) -> Findings:
        if meter.case(self.kind) or not _is_off_season(meter, stretch.last):
            yield from super().on_stretch(meter, stretch, feed)

    def case_of(self, meter: Sender, stretch: Stretch) -> CaseState:
        case = super().case_of(meter, stretch)
        if not abs(case.usual) > 0:
            case.evidence = min(case.evidence, UNUSED_EVIDENCE)
        return case


def _is_off_season(meter: Sender, time: int) -> bool:
    start = meter.trained_from()
    return (start is None or time >= start + SEASON_KNOWN_AFTER) and was_off_then(meter, time)


CHECK = Zero()
