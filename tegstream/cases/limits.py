"""Asks every check what it learns from a meter's history, and puts the answers together.

Training calls these functions, and so names no check. Most of what is learned is `Limits`: how
long a run of like readings may be before it is a fault.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from tegstream.cases.registry import checks_with
from tegstream.cases.runs import Limits, RunScanner
from tegstream.cases.training import Cadence, Repeats as Repeats, TrainingData
from tegstream.common.arrays import Bools
from tegstream.common.records import encode
from tegstream.common.times import DAY
from tegstream.series.batch.slotted import Slotted

_WITH_STATES = checks_with("train")
_WITH_LIMITS = checks_with("learn_limits")
_WITH_ABNORMAL_USE = checks_with("abnormal_use")


def learn_states(data: TrainingData) -> dict[str, bytes]:
    """The states that checks start from at this meter, encoded and by key."""
    learned = (item for check in _WITH_STATES for item in check.train(data).items())
    return {kept.key: encode(state) for kept, state in learned}


def learn_limits(data: TrainingData) -> Limits:
    fields: dict[str, Any] = {}
    for check in _WITH_LIMITS:
        fields |= check.learn_limits(data)
    return Limits(top=float(data.values.max()), **fields)


def usual_limits(per_day: int, exports: bool, top: float) -> Limits:
    """The limits of a meter that has no habits, as learned from its largest reading alone."""
    history = Slotted(np.array([top]), np.zeros(1, np.int64), None, DAY // per_day, per_day, 1)
    data = TrainingData(history, exports=exports)
    data.per_day = per_day
    return learn_limits(data)


def set_pace(scanner: RunScanner, interval: int, day: int, given_silence: int) -> None:
    """Give a scanner the limits that need no training. Without dates, a `day` is notional."""
    scanner.interval = interval
    for name, limit in _fixed_limits(interval, day, scanner.quantity, given_silence).items():
        setattr(scanner, name, limit)
    scanner.set_limits(scanner.limits)


@lru_cache(maxsize=256)  # most meters of a fleet are alike
def _fixed_limits(*cadence: Any) -> dict[str, Any]:
    limits: dict[str, Any] = {}
    for check in checks_with("fixed_limits"):
        limits |= check.fixed_limits(Cadence(*cadence))
    return limits


def abnormal_use(data: TrainingData, limits: Limits) -> Bools | None:
    """Which readings of the history are no usual use, as in a leak; None if all of them are."""
    marks = (check.abnormal_use(data, limits) for check in _WITH_ABNORMAL_USE)
    found = [marked for marked in marks if marked is not None]
    return np.logical_or.reduce(found) if found else None


def in_faults(n_values: int, repeats: Repeats, limits: Limits) -> Bools | None:
    """Which readings lie in a run of one value that is past its limit; None if none does."""
    too_long = repeats.lengths >= np.where(repeats.values == 0, limits.zero, limits.stuck)
    if not too_long.any():
        return None
    faulty = np.zeros(n_values, np.bool_)
    for start, length in zip(repeats.starts[too_long], repeats.lengths[too_long], strict=True):
        faulty[start : start + length] = True
    return faulty
