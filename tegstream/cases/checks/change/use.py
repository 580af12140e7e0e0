"""What to expect of a meter, from what it has used, and how that is learned."""

import math
import struct

import numpy as np

from tegstream.cases.checks.change.state import (
    FORTNIGHT,
    KEPT,
    MEMORY,
    SHORT_MEMORY,
    TRAITS,
    UNKNOWN,
    YEAR,
    Traits,
    Use,
)
from tegstream.cases.summary import LARGEST
from tegstream.common.arrays import Floats

SURGE = 1.5  # an epoch is learned as at most this many times the usual
OFF_SHARE = 0.25  # of a busy fortnight's mean and swing

_THREE_FORTNIGHTS = struct.Struct("<12f")
_NAN = float("nan")


def last_year(use: Use, time: int) -> Traits:
    """The traits at about that time of year: the median of three fortnights, to skip a holiday."""
    place = (time // FORTNIGHT - use.fortnight) % YEAR
    three = _THREE_FORTNIGHTS.unpack_from(use.year, place * TRAITS.size)
    if not math.isnan(three[0] + three[4] + three[8]):
        return [_median(three[k], three[k + 4], three[k + 8]) for k in range(4)]
    known = [three[k : k + 4] for k in (0, 4, 8) if not math.isnan(three[k])]
    if len(known) == 2:
        return [(one + other) / 2 for one, other in zip(*known, strict=True)]
    return known[0] if known else three[:4]


def expected_traits(use: Use, season: Traits) -> Traits:
    """The median of three guesses: as recently, as last year, and as last year but rescaled."""
    recent = TRAITS.unpack(use.recent)
    if math.isnan(season[0]):
        return recent
    before = TRAITS.unpack(use.year_before)
    return [_best_guess(recent[k], season[k], before[k]) for k in range(4)]


def _best_guess(now: float, then: float, before: float) -> float:
    if now > 0 and before > 0:
        margin = now / 4  # steadies the ratio where a meter has been all but off
        return _median(now, then, then * (now + margin) / (before + margin))
    return then


def expected_rate(use: Use, time: int) -> float:
    """The mean reading expected at about that time, or NaN if that is not known."""
    return expected_traits(use, last_year(use, time))[0]


def was_off(use: Use, time: int) -> bool:
    """Whether the meter was off, or all but off, at about that time of an earlier year."""
    ahead = time // FORTNIGHT - use.fortnight
    if ahead < 0:
        return False
    year = list(TRAITS.iter_unpack(use.year))
    known = [traits for traits in year if not math.isnan(traits[0])]
    if not known:
        return False
    busy = len(known) * 4 // 5
    busy_mean = sorted(abs(traits[0]) for traits in known)[busy]
    busy_swing = sorted(traits[3] for traits in known)[busy]
    place = ahead % YEAR
    return any(
        floor == 0 and abs(mean) <= OFF_SHARE * busy_mean and swing <= 2 * OFF_SHARE * busy_swing
        for mean, floor, _, swing in year[place : place + 3]
    )


def move_to(use: Use, time: int) -> None:
    """Turn the year on. A new fortnight holds last year's traits until it learns its own."""
    fortnight = time // FORTNIGHT
    if fortnight == use.fortnight:
        return
    size = TRAITS.size
    for _ in range((fortnight - use.fortnight) % YEAR or YEAR):
        use.year = use.year[size:] + use.year[2 * size : 3 * size]
    use.fortnight = fortnight
    use.learned = 0


def learn(use: Use, traits: Traits, season: Traits, span: int) -> None:
    """Take an epoch as honest. `season` is what `last_year` gives for it."""
    _learn_season(use, traits, span)
    rate = 1 - math.exp(-span / (SHORT_MEMORY if math.isnan(season[0]) else MEMORY))
    recent = TRAITS.unpack(use.recent)
    tamed = [_tamed(traits[k], recent[k], season[k]) for k in range(4)]
    use.recent = blend(recent, tamed, rate)
    if not math.isnan(season[0]):
        before = recent if use.year_before == UNKNOWN else TRAITS.unpack(use.year_before)
        use.year_before = blend(before, season, rate)


def rescale(use: Use, traits: Traits) -> None:
    """Expect these traits from now on, and the seasons in proportion to them."""
    expected = expected_traits(use, last_year(use, use.fortnight * FORTNIGHT))
    factors = [
        new / old if old > 0 and 0 <= new <= 10 * old else 1.0 if new == old else _NAN
        for new, old in zip(traits, expected, strict=True)
    ]
    if any(math.isnan(factor) for factor in factors):
        use.recent = TRAITS.pack(*traits)
        use.year_before = UNKNOWN
        use.year = UNKNOWN * KEPT
        return

    def scaled(packed: bytes) -> bytes:
        rows: Floats = np.frombuffer(packed, "<f4").reshape(-1, 4) * np.array(factors)
        return np.clip(rows, -LARGEST, LARGEST).astype("<f4").tobytes()

    use.recent = scaled(use.recent)
    use.year_before = scaled(use.year_before)
    use.year = scaled(use.year)


def guess_season(use: Use, traits: Traits, wanted: bool, span: int, lasted: int) -> None:
    """Keep a doubtful epoch as its season's if no other is known: it may be a first summer.

    Trouble that has `lasted` most of a year is no season, and must not come to excuse itself.
    """
    if lasted >= (YEAR - 3) * FORTNIGHT:
        if use.guessed:
            use.year = UNKNOWN * KEPT
            use.guessed = 0
    elif wanted:
        _learn_season(use, traits, span)
        use.guessed = 1


def blend(old: Traits, new: Traits, rate: float) -> bytes:
    """Move the old traits towards the new. An unknown one is replaced."""
    if rate >= 1:
        return TRAITS.pack(*new)
    if math.isnan(old[3]):  # the mean may be known without the rest
        old = new if math.isnan(old[0]) else (old[0], *new[1:])
    return TRAITS.pack(
        _moved(old[0], new[0], rate),
        _moved(old[1], new[1], rate),
        _moved(old[2], new[2], rate),
        _moved(old[3], new[3], rate),
    )


def _moved(old: float, new: float, rate: float) -> float:
    return old + rate * (new - old)


def _tamed(new: float, now: float, then: float) -> float:
    """A rise is learned slowly, or its end would look like a fall."""
    return min(new, SURGE * max(now, then)) if new > now > 0 else new


def _learn_season(use: Use, traits: Traits, span: int) -> None:
    use.learned += span
    fortnight = TRAITS.unpack_from(use.year, (KEPT - 1) * TRAITS.size)
    use.year = use.year[: -TRAITS.size] + blend(fortnight, traits, span / use.learned)


def _median(a: float, b: float, c: float) -> float:
    if a > b:
        a, b = b, a
    return a if c < a else b if c > b else c
