"""What other checks ask of a meter's seasons: whether it may be off, or may be heating."""

import math

from tegstream.cases.baseline.expected import Baseline
from tegstream.cases.baseline.trait import FORTNIGHT, Trait
from tegstream.cases.baseline.week import FLOOR, SIZE, SWING, Week

BUSY_QUANTILE = 0.8  # of the fortnights
OFF_SHARE = 0.25  # of a busy fortnight's size, at which a meter is all but off
NEARLY_OFF_SHARE = 0.35
NO_FLOOR_SHARE = 0.01  # of the size, or of a busy fortnight's floor
LOW_SHARE = 0.5  # a meter that has fortnights under this share of its highest has a low season
LOW_FORTNIGHTS = 3  # fewer are a holiday
SUMMER_SHARE = 0.05  # of the highest fortnight, that a low one may lie above those


def busy(trait: Trait) -> float:
    """Return the trait's size in a busy fortnight, or NaN."""
    known = sorted(_known(trait))
    return known[int(len(known) * BUSY_QUANTILE)] if known else math.nan


def quiet(trait: Trait) -> float:
    """Return the trait's size in a quiet fortnight, or NaN."""
    known = sorted(_known(trait), reverse=True)
    return known[int(len(known) * BUSY_QUANTILE)] if known else math.nan


def was_off(baseline: Baseline, time: int) -> bool:
    """Say whether the meter was off, or all but off, at about that time of an earlier year."""
    traits = baseline.traits
    if len(traits) <= SWING or not baseline.knows_season(time):
        return False
    busy_size, busy_floor, busy_swing = (busy(traits[k]) for k in (SIZE, FLOOR, SWING))
    place = time // FORTNIGHT
    for fortnight in range(place - 1, place + 2):
        size, floor, swing = (_in(traits[k], fortnight) for k in (SIZE, FLOOR, SWING))
        is_still = swing <= 2 * OFF_SHARE * busy_swing
        # A floor of zero is remembered only roughly, since seasons are kept less their drift.
        has_no_floor = floor <= NO_FLOOR_SHARE * max(size, busy_floor)
        if size <= OFF_SHARE * busy_size and has_no_floor and is_still:
            return True
    return False


def is_off_as_before(baseline: Baseline, week: Week) -> bool:
    """Say whether the meter is all but off in this week, as it was at that time before."""
    size = baseline.traits[SIZE]
    is_low = week.traits[SIZE] < LOW_SHARE * size.unit  # a quick test, which most weeks fail
    return is_low and week.traits[SIZE] <= OFF_SHARE * busy(size) and was_off(baseline, week.time)


def may_be_off(baseline: Baseline, time: int) -> bool:
    """Say whether use has sunk to next to nothing, in a season that is unknown."""
    if not baseline.traits or baseline.knows_season(time):
        return False
    size = baseline.traits[SIZE]
    return size.plain(size.latest) < NEARLY_OFF_SHARE * busy(size)


def is_heating_season(baseline: Baseline, time: int) -> bool:
    """Say whether the meter uses far less at some time of year, and is not known to do so now."""
    if not baseline.traits:
        return False
    size = baseline.traits[SIZE]
    known = sorted(_known(size))
    if len(known) < LOW_FORTNIGHTS:
        return False
    most = max(known[-1], size.plain(size.latest))
    low = known[LOW_FORTNIGHTS - 1]
    is_low_now = size.plain(size.season(time)) < low + SUMMER_SHARE * most
    return low < LOW_SHARE * most and not is_low_now


def _in(trait: Trait, fortnight: int) -> float:
    return trait.plain(trait.in_fortnight(fortnight))


def _known(trait: Trait) -> list[float]:
    return [trait.plain(one) for one in trait.fortnights() if not math.isnan(one)]
