"""How far a week's use falls short of what was expected, and how much of that is allowed."""

import math

from tegstream.cases.baseline.state import Traits

# A week's gap is the share by which its traits fall short.
DEEPEST_GAP = 0.55  # for one trait, so that a holiday counts for no more than halved readings
LIFELESS_GAP = 0.75
SHAPE_SHARE = 0.6  # of the allowance: the most by which a gap may exceed that of the mean
EVEN_TIMES = 1.5  # honest use seldom lowers all four traits alike
MILD_SEASON = 0.7  # until a change opens, a rising season need reach only this share
OFF_SEASON = 0.7  # of the recent mean, under which a week says less and less

# The allowance goes by the meter's own past error.
BASE_ALLOWANCE = 0.1
ERROR_TIMES = 1.4
PEER_ERROR_SHARE = 0.6  # theirs is of the mean alone, which strays further than the steadiest trait
LEAST_ALLOWANCE = 0.13
MOST_ALLOWANCE = 0.35
ALARMED_ONSET = 0.65  # what is left of it, for a fall that began with alarms
WHILE_OPEN = 0.78  # and while a change is open
MOST_EXCESS = 0.27  # in a week, so that a fortnight away is no change at the steadiest meter
LEAST_RETURN = 0.2  # what a week of usual use then takes off the sum, however small the allowance

# What a meter's peers also lost may be the weather, up to so much of its own error.
WEATHER_TIMES = 0.75
MOST_WEATHER = 0.15


def allowance(error: float, began_with_alarms: bool) -> float:
    allowed = min(BASE_ALLOWANCE + ERROR_TIMES * error, MOST_ALLOWANCE)
    return max(allowed * (ALARMED_ONSET if began_with_alarms else 1), LEAST_ALLOWANCE)


def excess_of(gap: float, allowed: float, is_open: bool) -> float:
    """What a week adds to the sum of shortfall."""
    if not is_open:
        return min(gap - allowed, MOST_EXCESS)
    allowed *= WHILE_OPEN
    return gap - allowed if gap > allowed else (gap / allowed - 1) * max(allowed, LEAST_RETURN)


def mildest(expected: Traits, recent: Traits) -> Traits:
    """A cold season may come late, or be mild."""
    return [min(expected[k], max(recent[k], MILD_SEASON * expected[k])) for k in range(4)]


def own_gap(seen: Traits, expected: Traits, recent: Traits, allowed: float, is_fine: bool) -> float:
    """The mean share by which the traits fall short. A rise in one excuses no other.

    Readings that come a few times a day or more are `is_fine`, and their traits differ.
    """
    if math.isnan(expected[3]):  # only the mean is known, if that
        return DEEPEST_GAP * share(seen[0], expected[0], seen[3])
    least_floor = recent[3] / 30
    mean = min(mean_share(seen, expected, recent), DEEPEST_GAP)
    floor = share(seen[1], expected[1], max(recent[1] / 4, least_floor))
    peak = min(share(seen[2], expected[2], recent[2] / 4), DEEPEST_GAP)
    swing = min(share(seen[3], expected[3], recent[3] / 4), DEEPEST_GAP)
    total = mean + min(floor, DEEPEST_GAP) + peak + swing
    if exports(seen):  # the sun may account for its mean and its floor
        return total / 4
    has_floor = expected[1] > least_floor
    gap = total / (4 if has_floor else 3)
    if is_fine:
        least = min(mean, peak, swing, floor if has_floor else 1)
        gap = max(gap, min(EVEN_TIMES * least, DEEPEST_GAP))
    # An offset, or hours of zeros, lower the floor and the mean, and leave the rest.
    gap = max(gap, floor / 2, min(mean, floor))
    surplus = share(expected[0], seen[0], 0)
    return max(min(gap, mean - surplus + SHAPE_SHARE * allowed), 0.0)


def mean_share(seen: Traits, expected: Traits, recent: Traits) -> float:
    if exports(seen):  # exports keep a mean near zero, however much is used
        return share(seen[0], expected[0], max(recent[0] / 4, expected[3], expected[2] / 2))
    return share(seen[0], expected[0], recent[0] / 8)


def weight(seen: float, expected: float, usual: float) -> float:
    """Where little is used or expected, a week neither opens a change nor closes one."""
    most = max(seen, expected)
    return (most / (OFF_SEASON * usual)) ** 2 if 0 <= most < OFF_SEASON * usual else 1.0


def exports(seen: Traits) -> bool:
    return seen[0] < seen[1]


def share(seen: float, expected: float, least_scale: float) -> float:
    """How far a trait falls short. What is next to nothing cannot fall by much."""
    scale = max(abs(expected), least_scale)
    return min((expected - seen) / scale, 1.0) if seen < expected and scale > 0 else 0.0
