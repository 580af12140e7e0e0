"""`leak`: flow that no longer stops. `cases/flow.py` follows it, and has the rules for that."""

import math

import numpy as np

from tegstream.cases.check import Evidence, Findings
from tegstream.cases.checks._stretch import StretchCheck
from tegstream.cases.checks.change import is_heating_season, usual_reading
from tegstream.cases.flow import readings_in_a_stop
from tegstream.cases.runs import Stretch
from tegstream.cases.subjects import CaseState, Feed, HeardMeter
from tegstream.cases.wording import Wording, amount
from tegstream.common.arrays import Ints
from tegstream.common.times import DAY, HOUR

# Flow ordinarily stops, if training had no more long flows than this. Those may be leaks.
MOST_LONG_FLOWS, MOST_LONG_SHARE = 2, 0.25
USUAL_TIMES = 2  # more use than that, besides the leak, is heating
LONG_FLOW = 36 * HOUR
LEAST_STOPS = 14
EVIDENCE = Evidence(10, 4)
OTHER_SHARE = 0.5  # of that, where it is not water: a new standby load looks the same


def stops_daily(interval: int, starts: Ints, lengths: Ints, n_values: int) -> bool:
    """`starts` and `lengths` are those of the runs of zeros, in `n_values` of training."""
    is_stop = lengths >= readings_in_a_stop(interval)
    if not readings_in_a_stop(interval) or np.count_nonzero(is_stop) < LEAST_STOPS:
        return False
    stops, restarts = starts[is_stop], (starts + lengths)[is_stop]
    flows = np.append(stops, n_values) - np.append(0, restarts)
    is_long = flows * interval > LONG_FLOW
    ordinary = int(np.count_nonzero(~is_long)) * DAY // interval  # about a day for each
    is_brief = flows[is_long].sum() <= MOST_LONG_SHARE * min(ordinary, n_values)
    return bool(np.count_nonzero(is_long) <= MOST_LONG_FLOWS and is_brief)


class Leak(StretchCheck):
    kind = "leak"
    fleet_did = "began to flow without a stop"
    urgency = 25
    evidence = EVIDENCE

    def sentence(self, case: CaseState, words: Wording) -> str:
        stopped = words.tense("has not stopped", "did not stop")
        if not words.interval:  # its readings are rates already
            return f"Its flow {stopped} {words.period}, at about {words.amount(case.figure, 2)}"
        unit = words.unit or "units"
        rate = amount(case.figure * HOUR / words.interval, unit, 2)
        lost = amount(case.used - case.expected, unit, 2)
        return f"Its flow {stopped} {words.period}: about {rate} an hour, and {lost} lost in all"

    def on_stretch(self, meter: HeardMeter, stretch: Stretch, feed: Feed) -> Findings:
        if meter.scanner.is_water or meter.case(self.kind) or not _may_be_heating(meter, stretch):
            yield from super().on_stretch(meter, stretch, feed)

    def case_of(self, meter: HeardMeter, stretch: Stretch) -> CaseState:
        """What was expected is what was used, less the leak. Gaps count like the rest."""
        case = super().case_of(meter, stretch)
        slots = (case.last - case.since) / meter.interval
        case.used = stretch.total * slots / stretch.readings
        case.expected = max(case.used - stretch.value * slots, 0.0)
        case.usual = math.nan
        case.evidence *= 1 if meter.scanner.is_water else OTHER_SHARE
        return case


def _may_be_heating(meter: HeardMeter, stretch: Stretch) -> bool:
    besides = stretch.total / stretch.readings - stretch.value
    is_far_more = besides > USUAL_TIMES * usual_reading(meter, stretch.since)
    return is_far_more or is_heating_season(meter, stretch.since)


CHECK = Leak()
