"""What to expect of a meter, from what it has used, and how that is learned."""

import math

import numpy as np

from tegstream.cases.baseline.season import blend, busy, last_year, learn_season, median
from tegstream.cases.baseline.state import (
    FORTNIGHT,
    KEPT,
    LARGEST_ERROR,
    LEVELS_KEPT,
    MEMORY,
    SHORT_MEMORY,
    STEP_SHARE,
    TRAITS,
    UNKNOWN,
    Traits,
    Use,
    level_of,
)
from tegstream.cases.summary import LARGEST
from tegstream.common.arrays import Floats
from tegstream.common.times import WEEK

SURGE = 1.5  # an epoch is learned as at most this many times the usual
ERROR_MEMORY = 52 * WEEK
ERRATIC = 0.23  # the usual error from which a meter's past is a poor guide
STEADY_SHARE = 0.8  # of the recent level, which the weeks before a step must have reached
HEIGHT_SHARE = 0.7  # of a busy fortnight's mean: heating that has sunk goes off at a stroke

_NAN = float("nan")


def expected_traits(use: Use, season: Traits) -> Traits:
    """The median of three guesses: as recently, as last year, and as last year but rescaled."""
    recent = TRAITS.unpack(use.recent)
    if math.isnan(season[0]):
        return recent
    before = TRAITS.unpack(use.year_before)
    guesses = [_best_guess(recent[k], season[k], before[k]) for k in range(4)]
    if usual_error(use) < ERRATIC:
        return guesses
    return [at_most_as_before(use, guesses[k], season[k]) for k in range(4)]


def at_most_as_before(use: Use, guess: float, in_season: float) -> float:
    """An erratic meter is never expected to use more than in earlier years, if those are known."""
    return in_season if in_season < guess and usual_error(use) >= ERRATIC else guess


def _best_guess(now: float, then: float, before: float) -> float:
    if now > 0 and before > 0:
        margin = now / 4  # steadies the ratio where a meter has been all but off
        return median(now, then, then * (now + margin) / (before + margin))
    return then


def expected_rate(use: Use, time: int) -> float:
    """The mean reading expected at about that time, or NaN if that is not known."""
    return expected_traits(use, last_year(use, time))[0]


def usual_error(use: Use) -> float:
    """The harmonic mean of the traits' errors, since a loss shows best in the steadiest."""
    total = 0.0
    for error in TRAITS.unpack(use.errors):
        total += 1 / (error + 0.01)
    return 4 / total


def learn(use: Use, traits: Traits, season: Traits, span: int) -> None:
    """Take an epoch as honest. `season` is what `last_year` gives for it."""
    recent = TRAITS.unpack(use.recent)
    expected = expected_traits(use, season)
    errors = TRAITS.unpack(use.errors)
    missed = [_missed_by(traits[k], expected[k], recent[k], errors[k]) for k in range(4)]
    use.errors = blend(errors, missed, min(span / ERROR_MEMORY, 0.5))
    learn_season(use, traits, span)
    rate = 1 - math.exp(-span / (SHORT_MEMORY if math.isnan(season[0]) else MEMORY))
    tamed = [_tamed(traits[k], recent[k], season[k]) for k in range(4)]
    use.recent = blend(recent, tamed, rate)
    if not math.isnan(season[0]):
        before = recent if use.year_before == UNKNOWN else TRAITS.unpack(use.year_before)
        use.year_before = blend(before, season, rate)


def _missed_by(seen: float, expected: float, recent: float, otherwise: float) -> float:
    scale = max(abs(expected), recent / 2)
    return min(abs(seen - expected) / scale, LARGEST_ERROR) if scale > 0 else otherwise


def _tamed(new: float, now: float, then: float) -> float:
    """A rise is learned slowly, or its end would look like a fall."""
    return min(new, SURGE * max(now, then)) if new > now > 0 else new


def has_stepped_down(use: Use, lately: Traits, time: int) -> bool:
    """Note the level once a week. Whether it has just dropped from a steady height."""
    if time // WEEK == use.level_week:
        return False
    use.level_week = time // WEEK
    recent = TRAITS.unpack(use.recent)
    usual = level_of(recent)
    earlier = use.levels or (usual,) * LEVELS_KEPT
    levels = use.levels = (*earlier[1 - LEVELS_KEPT :], level_of(lately))
    before = (levels[0] + levels[1]) / 2
    if not max(levels[-2:]) < STEP_SHARE * before:
        return False
    has_sunk = recent[0] < HEIGHT_SHARE * busy(use, 0)
    return before >= STEADY_SHARE * usual and not has_sunk


def rescale(use: Use, traits: Traits) -> None:
    """Expect these traits from now on, and the seasons in proportion to them."""
    expected = expected_traits(use, last_year(use, use.fortnight * FORTNIGHT))
    factors = [
        new / old if old > 0 and 0 <= new <= 10 * old else 1.0 if new == old else _NAN
        for new, old in zip(traits, expected, strict=True)
    ]
    use.levels = ()
    if any(math.isnan(factor) for factor in factors):
        use.recent = TRAITS.pack(*traits)
        use.year_before = UNKNOWN
        use.year = UNKNOWN * KEPT
    else:
        scale(use, factors)


def scale(use: Use, factors: Traits) -> None:
    def scaled(packed: bytes) -> bytes:
        rows: Floats = np.frombuffer(packed, "<f4").reshape(-1, 4) * np.array(factors)
        return np.clip(rows, -LARGEST, LARGEST).astype("<f4").tobytes()

    use.recent = scaled(use.recent)
    use.year_before = scaled(use.year_before)
    use.year = scaled(use.year)
