"""What use is expected of a meter, from its own past and from its peers.

This module is the front door: checks, training and the report import only from here. Behind it,
`state` is what is kept of a meter's use, `training` learns that, `season` and `use` say what to
expect from it, and `days` and `peers` compare a meter with others. `course` keeps points for
charts. The `change` check keeps all of this current, epoch by epoch.
"""

import math

from tegstream.cases.baseline import season
from tegstream.cases.baseline.course import COURSE, Point
from tegstream.cases.baseline.days import (
    DAYS_KEPT,
    LEAST_DAYS,
    SEEN,
    SeenDays,
    TrainedDays,
    daily_means,
    has_days,
    learn_days,
    window,
)
from tegstream.cases.baseline.season import (
    BUSY_QUANTILE,
    LOW_SHARE,
    NEARLY_OFF_SHARE,
    SINKING_SHARE,
)
from tegstream.cases.baseline.state import (
    FORTNIGHT,
    LEAST_COVERAGE,
    TRAITS,
    USUAL_ERRORS,
    Use,
    unknown_use,
)
from tegstream.cases.baseline.training import learn_use
from tegstream.cases.baseline.use import expected_rate
from tegstream.cases.check import Kept
from tegstream.cases.subjects import HeardMeter
from tegstream.common.times import WEEK
from tegstream.core.graph import notional_time

__all__ = [  # noqa: RUF022
    # What is expected of a meter.
    "COURSE", "USE", "Point", "hardly_moves", "is_heating_season", "is_off_season", "usual_reading",
    "is_season_known",
    # Its use day by day.
    "DAYS_KEPT", "LEAST_DAYS", "SEEN", "SeenDays", "TrainedDays", "daily_means", "has_days",
    "window",
    # Training.
    "BUSY_QUANTILE", "LEAST_COVERAGE", "LOW_SHARE", "NEARLY_OFF_SHARE", "SINKING_SHARE",
    "USUAL_ERRORS", "Use", "learn_days", "learn_use", "unknown_use",
]  # fmt: skip

STEADY_FLOOR = 0.85  # of the peak
SEASON_KNOWN_AFTER = 40 * WEEK  # before that, all that is known of a season is the same readings

USE = Kept("change", Use)


def usual_reading(meter: HeardMeter, time: int) -> float:
    """The mean reading expected around a time on the meter's grid, or NaN."""
    if not meter.epoch_size:
        return math.nan
    return float(expected_rate(USE.of(meter), _in_season(meter, time)))


def is_season_known(meter: HeardMeter, time: int) -> bool:
    """Whether what is expected around that time rests on an earlier year."""
    return not math.isnan(season.last_year(USE.of(meter), _in_season(meter, time))[0])


def is_off_season(meter: HeardMeter, time: int) -> bool:
    """Whether the meter was off at this time of an earlier year, or is going off by degrees."""
    use = USE.of(meter)
    when = _in_season(meter, time)
    trained_from = meter.trained_from()
    is_past = when // FORTNIGHT < use.fortnight
    if not is_past and season.may_be_off(use):
        return True
    is_same_year = trained_from is not None and (
        is_past or time < trained_from + SEASON_KNOWN_AFTER
    )
    return not is_same_year and season.was_off(use, when)


def hardly_moves(meter: HeardMeter) -> bool:
    """Whether its readings usually lie close together, as those of a voltage do."""
    _, floor, peak, _ = TRAITS.unpack(USE.of(meter).recent)
    return bool(floor > STEADY_FLOOR * peak)


def is_heating_season(meter: HeardMeter, time: int) -> bool:
    return season.is_heating_season(USE.of(meter), _in_season(meter, time))


def _in_season(meter: HeardMeter, time: int) -> int:
    return time if meter.dated else notional_time(time // meter.interval, meter.epoch_size)
