"""`stuck`: one value, other than zero, in reading after reading.

The limit is a day, or more at a meter that often stood still in training. A channel that hardly
moves at any time, such as a voltage, is passed over.
"""

import numpy as np

from tegstream.cases.baseline import hardly_moves
from tegstream.cases.check import Evidence, Findings
from tegstream.cases.checks._stretch import StretchCheck
from tegstream.cases.runs import NO_LIMIT, Stretch
from tegstream.cases.subjects import CaseState, HeardMeter
from tegstream.cases.training import TrainingData
from tegstream.cases.wording import Wording
from tegstream.common.arrays import Ints

LEAST_READINGS = 4  # the limit is a day, or this many
HABIT_TIMES = 2  # or so many times the longest stretch that recurred in training
LONGEST_DAYS = 7  # however often a meter has stood still for longer
RECURS_EVERY_DAYS = 120  # a stretch that came less often, or only once, was a fault too
ALWAYS_STILL = 0.9  # the share of its readings, from which a meter has no limit
EVIDENCE = Evidence(12, 5)


def stuck_limit(per_day: int, lengths: Ints, n_values: int) -> int:
    """How many equal readings are a fault, given the `lengths` of such runs in training."""
    day = max(per_day, LEAST_READINGS)
    lengths = np.sort(lengths[lengths > day // HABIT_TIMES])[::-1]
    if lengths[lengths >= day].sum() > ALWAYS_STILL * n_values:
        return NO_LIMIT
    times = max(2, n_values // (RECURS_EVERY_DAYS * day))
    recurring = int(lengths[times - 1]) if len(lengths) >= times else 0
    return min(max(day, HABIT_TIMES * recurring), LONGEST_DAYS * day)


class Stuck(StretchCheck):
    kind = "stuck"
    fleet_did = "stuck"
    urgency = 30
    evidence = EVIDENCE

    def learn_limits(self, data: TrainingData) -> dict[str, int]:
        lengths = data.repeats.lengths[data.repeats.values != 0]
        return {"stuck": stuck_limit(data.per_day, lengths, len(data.values))}

    def on_stretch(self, meter: HeardMeter, stretch: Stretch) -> Findings:
        if meter.case(self.kind) or meter.channel is None or not hardly_moves(meter):
            yield from super().on_stretch(meter, stretch)

    def sentence(self, case: CaseState, words: Wording) -> str:
        value = words.amount(case.figure, digits=6)
        usual = words.usual(case.usual)
        return f"{words.recorded} exactly {value} in every reading {words.period}{usual}"


CHECK = Stuck()
