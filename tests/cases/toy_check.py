"""`spike`: an epoch with a reading far above the usual. docs/development.md shows this file."""

import numpy as np
from msgspec import Struct

from tegstream.cases.check import Check, Finding, Kept
from tegstream.cases.subjects import CaseState

TOO_HIGH = 50.0


class Spikes(Struct):
    count: int = 0  # epochs in a row that had one


SPIKES = Kept("spike", Spikes)


class Spike(Check):
    kind = "spike"
    fleet_did = "spiked"

    def sentence(self, case, words):
        return f"{words.recorded} spikes in {case.figure:.0f} epochs {words.days}"

    def on_epoch(self, meter, epoch, feed):
        has_spike = (np.frombuffer(epoch.values) > TOO_HIGH).any()
        count = SPIKES.of(meter).count + 1 if has_spike else 0
        SPIKES.keep(meter, Spikes(count))
        if has_spike:
            case = CaseState(self.kind, "", epoch.start, epoch.end, evidence=9, figure=count)
            yield Finding(meter, case, known=epoch.end)
        elif case := meter.case(self.kind):
            yield Finding(meter, case, known=epoch.end, until=case.last)


CHECK = Spike()
