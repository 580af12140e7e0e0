"""Works out an epoch's average day, and a usual day to compare it with.

The day is cut into at most 96 parts, and an average day is the mean reading in each part. The usual
day is the mean of such days over epochs in which nothing seems wrong.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from tegstream.cases.limits import Repeats, in_faults
from tegstream.cases.runs import NO_LIMIT, Limits
from tegstream.common.arrays import Floats, Ints
from tegstream.common.errors import DataError
from tegstream.common.text import counted
from tegstream.common.times import DAY, WEEK, format_duration
from tegstream.core.graph import HOURS, notional_day
from tegstream.engine.trace import Trace
from tegstream.models.model import Model
from tegstream.series.batch.slotted import Slotted

_MOST_PARTS = 96
_NEARBY_EPOCHS = 8


class Cycle(NamedTuple):
    """The period that readings are averaged over: a day, or the epoch if a day has one or none."""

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
        """Return the part of the cycle that each of the meter's readings falls in."""
        if self.daily and meter.local_times is not None:
            return meter.local_times % DAY * self.parts // DAY
        return meter.slots % self.readings * self.parts // self.readings


class UsualDay(NamedTuple):
    """The usual mean reading in each part of the day. `source` words where it comes from."""

    mean: Floats
    spread: tuple[Floats, Floats] | None  # the middle 80% of the epochs behind the mean
    source: str


def average_days(meter: Slotted, epochs: list[int] | None = None) -> pd.DataFrame:
    """Return mean readings, with a row for each epoch and a column for each part of the day."""
    cycle, numbers = Cycle.of(meter), meter.slots // meter.size
    chosen = slice(None) if epochs is None else np.isin(numbers, epochs)
    if epochs is not None and not epochs:
        return pd.DataFrame(columns=range(cycle.parts))
    groups = pd.Series(meter.values[chosen]).groupby([numbers[chosen], cycle.places(meter)[chosen]])
    return groups.mean().unstack().reindex(columns=range(cycle.parts))


def usual_day(trace: Trace, epoch: int, given: Slotted | None) -> UsualDay:
    """Return the usual day to show beside an epoch, from the best source that there is.

    The first choice is the readings that the user has `given` as usual. The second is nearby epochs
    with no alarm or case. The last is the training data's means by hour, which the model keeps.
    """
    assert trace.model
    if given:
        days = average_days(given, _sound_epochs(given, trace.model.limits))
        if len(days):
            return _summarised(days, trace.noun, "of the readings given as usual")
    meter = trace.readings
    normal = [verdict.epoch for verdict in trace.verdicts if verdict.status == "normal"]
    numbers, counts = np.unique(meter.slots // meter.size, return_counts=True)
    whole = numbers[counts / meter.size >= trace.model.settings.min_coverage]
    normal += np.intersect1d(whole, trace.learned).tolist()
    normal = [other for other in normal if not trace.is_troubled(other)]
    # Earlier epochs come first, since later ones may be the same tampering, unflagged.
    normal.sort(key=lambda other: (other > epoch, other == epoch, abs(other - epoch)))
    count = max(_NEARBY_EPOCHS, WEEK // (meter.size * meter.interval or WEEK))
    if nearby := [other for other in normal if other != epoch][:count]:
        return _summarised(average_days(meter, nearby), trace.noun, "nearby, with no alarm or case")
    return _from_training(trace.model, Cycle.of(meter))


def check_comparable(given: Slotted, meter: Slotted) -> None:
    """Raise a DataError unless the readings given as usual have the meter's own interval."""
    if len(meter.slots) and given.interval != meter.interval:
        theirs, ours = (
            f"are {format_duration(interval)} apart" if interval else "have no dates"
            for interval in (given.interval, meter.interval)
        )
        raise DataError(
            f"The usual readings (--usual) {theirs}, but those being judged {ours}. "
            "Give the readings that the model was trained on."
        )


def _sound_epochs(meter: Slotted, limits: Limits) -> list[int]:
    """Return the numbers of the epochs that have readings, none of which lies in a fault."""
    present = ~np.isnan(meter.values)
    values, numbers = meter.values[present], meter.slots[present] // meter.size
    faulty = (values < 0) & (limits.backwards != NO_LIMIT)
    if (still := in_faults(len(values), Repeats.of(values), limits)) is not None:
        faulty |= still
    sound: list[int] = np.setdiff1d(numbers, numbers[faulty]).tolist()
    return sound


def _summarised(days: pd.DataFrame, noun: str, where: str) -> UsualDay:
    low, high = days.quantile([0.1, 0.9]).to_numpy()
    spread = (low, high) if len(days) > 2 else None
    return UsualDay(
        days.mean().to_numpy(), spread, f"the mean of {counted(len(days), noun)} {where}"
    )


def _from_training(model: Model, cycle: Cycle) -> UsualDay:
    known = pd.Series(model.usual_day, dtype=np.float64)
    if not cycle.daily:
        return UsualDay(np.full(cycle.parts, known.mean()), None, "the training data's mean")
    # A part of several hours has its readings in one of them.
    parts = known.groupby(np.arange(HOURS) * min(cycle.parts, HOURS) // HOURS).mean()
    mean: Floats = np.asarray(parts, np.float64)[np.arange(cycle.parts) * len(parts) // cycle.parts]
    return UsualDay(mean, None, "the training data's mean by hour, since all here is in doubt")
