"""`leak`: a flow that no longer stops.

A water meter may always have one. Any other may only if its flow stopped daily in training, and not
while it may be heating. Leaking readings are kept out of all that is learned. The loop over each
reading is in `cases/flow.py`, since that must be compiled.
"""

import math

import numpy as np

from tegstream.cases.baseline import is_heating_season, usual_reading
from tegstream.cases.check import Evidence, Findings
from tegstream.cases.checks._stretch import StretchCheck
from tegstream.cases.flow import readings_in_a_stop
from tegstream.cases.runs import Limits, RunScanner, Stretch
from tegstream.cases.subjects import CaseState, HeardMeter
from tegstream.cases.training import Cadence, TrainingData
from tegstream.cases.wording import Wording, amount
from tegstream.common.arrays import Bools
from tegstream.common.times import DAY, HOUR

# Flow ordinarily stops, if training had no more long flows than this. Those may be leaks.
MOST_LONG_FLOWS, MOST_LONG_SHARE = 2, 0.25
USUAL_TIMES = 2  # more use than that, besides the leak, is heating
LONG_FLOW = 36 * HOUR
LEAST_STOPS = 14
EVIDENCE = Evidence(10, 4)
OTHER_SHARE = 0.5  # of that, where it is not water: a new standby load looks the same


def _stops_daily(data: TrainingData) -> bool:
    """Whether the flow stopped on nearly every day of training."""
    starts, lengths = data.zero_runs
    interval, n_values = data.history.interval, len(data.values)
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

    def learn_limits(self, data: TrainingData) -> dict[str, bool]:
        return {"stops": not data.exports and _stops_daily(data)}

    def fixed_limits(self, cadence: Cadence) -> dict[str, int]:
        return {"stop_readings": readings_in_a_stop(cadence.interval * DAY // cadence.day)}

    def abnormal_use(self, data: TrainingData, limits: Limits) -> Bools | None:
        """The readings that lie in a leak. If they were learned, a repair would seem a fall."""
        history = data.history
        if not (history.interval and (data.is_water or limits.stops)):
            return None
        scanner = RunScanner()
        scanner.quantity = "water" if data.is_water else "use"
        scanner.interval = history.interval
        scanner.stop_readings = readings_in_a_stop(history.interval)
        scanner.set_limits(limits)
        times = history.slots * history.interval
        scanner.step_all(times.data, np.ascontiguousarray(history.values).data)
        leaks = [one for one in [*scanner.found, *scanner.ongoing()] if one.kind == self.kind]
        if not leaks:
            return None
        leaking = np.zeros(len(times), np.bool_)
        for leak in leaks:
            leaking[times.searchsorted(leak.since) : times.searchsorted(leak.last, "right")] = True
        return leaking

    def sentence(self, case: CaseState, words: Wording) -> str:
        stopped = words.tense("has not stopped", "did not stop")
        if not words.interval:  # its readings are rates already
            return f"Its flow {stopped} {words.period}, at about {words.amount(case.figure, 2)}"
        unit = words.unit or "units"
        rate = amount(case.figure * HOUR / words.interval, unit, 2)
        lost = amount(case.used - case.expected, unit, 2)
        return f"Its flow {stopped} {words.period}: about {rate} an hour, and {lost} lost in all"

    def on_stretch(self, meter: HeardMeter, stretch: Stretch) -> Findings:
        is_water = meter.quantity == "water"
        if is_water or meter.case(self.kind) or not _may_be_heating(meter, stretch):
            yield from super().on_stretch(meter, stretch)

    def case_of(self, meter: HeardMeter, stretch: Stretch) -> CaseState:
        """What was expected is what was used, less the leak. Gaps are taken to leak alike."""
        case = super().case_of(meter, stretch)
        slots = (case.last - case.since) / meter.interval
        case.used = stretch.total * slots / stretch.readings
        case.expected = max(case.used - stretch.value * slots, 0.0)
        case.usual = math.nan
        case.evidence *= 1 if meter.quantity == "water" else OTHER_SHARE
        return case


def _may_be_heating(meter: HeardMeter, stretch: Stretch) -> bool:
    besides = stretch.total / stretch.readings - stretch.value
    is_far_more = besides > USUAL_TIMES * usual_reading(meter, stretch.since)
    return is_far_more or is_heating_season(meter, stretch.since)


CHECK = Leak()
