"""`spike`: an epoch with a reading far above the usual. docs/development.md shows this file."""

import numpy as np
from msgspec import Struct

from tegstream.cases.check import Check, Finding, Kept
from tegstream.cases.subjects import CaseState

TOO_HIGH = 10  # times the meter's high readings in training


class Spikes(Struct):
    limit: float = np.inf  # until the meter is trained
    count: int = 0  # epochs in a row that had one


SPIKES = Kept("spike", Spikes)


class Spike(Check):
    kind = "spike"
    fleet_did = "spiked"

    def train(self, data):
        return {SPIKES: Spikes(limit=TOO_HIGH * float(np.quantile(data.values, 0.99)))}

    def sentence(self, case, words):
        return f"{words.recorded} spikes in {case.figure:.0f} epochs {words.days}"

    def on_epoch(self, meter, epoch):
        state = SPIKES.of(meter)
        has_spike = (np.frombuffer(epoch.values) > state.limit).any()
        state.count = state.count + 1 if has_spike else 0
        SPIKES.keep(meter, state)
        if has_spike:
            case = CaseState(self.kind, "", epoch.start, epoch.end, evidence=9, figure=state.count)
            yield Finding(meter, case, known=epoch.end)
        elif case := meter.case(self.kind):
            yield Finding(meter, case, known=epoch.end, until=case.last)


CHECK = Spike()
