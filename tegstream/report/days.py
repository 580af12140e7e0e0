"""An epoch's average day, and the usual day to set it beside."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from tegstream.common.arrays import Floats, Ints
from tegstream.common.errors import DataError
from tegstream.common.text import counted
from tegstream.common.times import DAY, WEEK, format_duration
from tegstream.engine.model import Model
from tegstream.engine.trace import Trace
from tegstream.methods.graph import HOURS, notional_day
from tegstream.series.slotted import Slotted

_MOST_PARTS = 96
_NEARBY_EPOCHS = 8


class Cycle(NamedTuple):
    """What readings are averaged over: a day, or the epoch if they are too sparse for that."""

    readings: int
    daily: bool

    @classmethod
    def of(cls, meter: Slotted) -> "Cycle":
        per_day = DAY // meter.interval if meter.interval else notional_day(meter.size)
        return cls(per_day, True) if per_day > 1 else cls(meter.size, False)

    @property
    def parts(self) -> int:
        return min(self.readings, _MOST_PARTS)

    def places(self, meter: Slotted) -> Ints:
        if self.daily and meter.local_times is not None:
            return meter.local_times % DAY * self.parts // DAY
        return meter.slots % self.readings * self.parts // self.readings


class Usual(NamedTuple):
    mean: Floats
    spread: tuple[Floats, Floats] | None  # the middle 80% of the epochs behind the mean
    source: str


def average_days(meter: Slotted, epochs: list[int] | None = None) -> pd.DataFrame:
    """A row per epoch, and a column per part of the cycle."""
    cycle, numbers = Cycle.of(meter), meter.slots // meter.size
    chosen = slice(None) if epochs is None else np.isin(numbers, epochs)
    groups = pd.Series(meter.values[chosen]).groupby([numbers[chosen], cycle.places(meter)[chosen]])
    return groups.mean().unstack().reindex(columns=range(cycle.parts))


def usual_day(trace: Trace, epoch: int, given: Slotted | None) -> Usual:
    """From the given readings, else from unflagged epochs, else from what the model keeps."""
    if given:
        return _summarised(average_days(given), trace.noun, "of the readings given as usual")
    meter = trace.readings
    normal = [verdict.epoch for verdict in trace.verdicts if verdict.status == "normal"]
    # Earlier epochs come first, since later ones may be the same tampering, unflagged.
    normal.sort(key=lambda other: (other > epoch, other == epoch, abs(other - epoch)))
    count = max(_NEARBY_EPOCHS, WEEK // (meter.size * meter.interval or WEEK))
    if nearby := [other for other in normal if other != epoch][:count]:
        return _summarised(average_days(meter, nearby), trace.noun, "nearby and not flagged")
    assert trace.model
    return _from_training(trace.model, Cycle.of(meter))


def check_comparable(given: Slotted, meter: Slotted) -> None:
    if len(meter.slots) and given.interval != meter.interval:
        theirs, ours = (
            f"are {format_duration(interval)} apart" if interval else "have no dates"
            for interval in (given.interval, meter.interval)
        )
        raise DataError(
            f"The usual readings (--usual) {theirs}, but those being judged {ours}. "
            "Give the readings that the model was trained on."
        )


def _summarised(days: pd.DataFrame, noun: str, where: str) -> Usual:
    low, high = days.quantile([0.1, 0.9]).to_numpy()
    spread = (low, high) if len(days) > 2 else None
    return Usual(days.mean().to_numpy(), spread, f"the mean of {counted(len(days), noun)} {where}")


def _from_training(model: Model, cycle: Cycle) -> Usual:
    known = pd.Series(model.usual_day, dtype=np.float64)
    if not cycle.daily:
        return Usual(np.full(cycle.parts, known.mean()), None, "the training data's mean")
    # A part of several hours has its readings in one of them.
    parts = known.groupby(np.arange(HOURS) * min(cycle.parts, HOURS) // HOURS).mean()
    mean: Floats = np.asarray(parts, np.float64)[np.arange(cycle.parts) * len(parts) // cycle.parts]
    return Usual(mean, None, "the training data's mean by hour, since all here was flagged")
