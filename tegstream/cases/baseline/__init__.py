"""The baseline: what use is expected of a meter, from its level, its seasons and its peers.

docs/baseline.md explains the method. This module is the front door, from which all other code
imports. Behind it, read `week`, `trait`, `expected` and `departure` in turn. `following` takes each
meter through those, with `peers` and their `days`.
"""

import math

from tegstream.cases.baseline import following, seasons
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
from tegstream.cases.baseline.departure import FALL, PATTERN, RISE, Departure, Use
from tegstream.cases.baseline.expected import Baseline, learn_baseline
from tegstream.cases.baseline.following import USE
from tegstream.cases.baseline.peers_days import SPOILING
from tegstream.cases.baseline.trait import OFFSET
from tegstream.cases.baseline.week import FLOOR, LEAST_COVERAGE, PEAK, SIZE, Week, weeks_of
from tegstream.cases.subjects import HeardMeter
from tegstream.common.times import WEEK
from tegstream.core.graph import notional_time

__all__ = [  # noqa: RUF022
    # What is expected of a meter.
    "COURSE", "Point", "hardly_moves", "is_heating_season", "is_off_season", "is_season_known",
    "usual_reading",
    # Following it.
    "FALL", "OFFSET", "PATTERN", "RISE", "SIZE", "SPOILING", "USE", "Departure", "following",
    "seasons",
    # Its use day by day.
    "DAYS_KEPT", "LEAST_DAYS", "SEEN", "SeenDays", "TrainedDays", "daily_means", "has_days",
    "window",
    # Training.
    "LEAST_COVERAGE", "Baseline", "Use", "Week", "learn_baseline", "learn_days",
    "weeks_of",
]  # fmt: skip

STEADY_FLOOR = 0.85  # of the peak
SEASON_KNOWN_AFTER = 40 * WEEK  # before that, all that is known of a season is the same readings


def usual_reading(meter: HeardMeter, time: int) -> float:
    """Return the mean reading expected around a time on the meter's grid, or NaN."""
    if not meter.epoch_size:
        return math.nan
    return USE.of(meter).baseline.mean_reading(_in_season(meter, time))


def is_season_known(meter: HeardMeter, time: int) -> bool:
    """Say whether what is expected around that time rests on an earlier year."""
    return USE.of(meter).baseline.knows_season(_in_season(meter, time))


def is_off_season(meter: HeardMeter, time: int) -> bool:
    """Say whether the meter was off at this time of an earlier year, or is going off by degrees."""
    use = USE.of(meter)
    when = _in_season(meter, time)
    is_past = when < use.baseline.time
    if not (is_past or use.open) and seasons.may_be_off(use.baseline, when):
        return True
    trained_from = meter.trained_from()
    is_same_year = trained_from is not None and (
        is_past or time < trained_from + SEASON_KNOWN_AFTER
    )
    return not is_same_year and seasons.was_off(use.baseline, when)


def hardly_moves(meter: HeardMeter) -> bool:
    """Say whether its readings usually lie close together, as those of a voltage do."""
    baseline = USE.of(meter).baseline
    floor, peak = (baseline.expected(trait, baseline.time) for trait in (FLOOR, PEAK))
    return floor > STEADY_FLOOR * peak


def is_heating_season(meter: HeardMeter, time: int) -> bool:
    return seasons.is_heating_season(USE.of(meter).baseline, _in_season(meter, time))


def _in_season(meter: HeardMeter, time: int) -> int:
    return time if meter.dated else notional_time(time // meter.interval, meter.epoch_size)
