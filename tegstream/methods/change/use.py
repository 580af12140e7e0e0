"""What a meter has used, and so what to expect of it.

Traits are a mean, a floor, a peak and a swing; see `Summary`. They are stored as little-endian
single-precision numbers, in which NaN means unknown.
"""

import math
import struct
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import chain
from operator import mul

import msgspec
import numpy as np

from tegstream.common.arrays import Floats
from tegstream.common.times import WEEK
from tegstream.methods.change.summary import LARGEST, Summary

Traits = Sequence[float]

FORTNIGHT = 2 * WEEK
YEAR = 26  # fortnights
KEPT = YEAR + 2  # reaches back to the fortnight before this one of last year
MEMORY = 16 * WEEK  # how long `recent` takes to follow a change
SHORT_MEMORY = 6 * WEEK  # the same where last year is unknown, since the change may be the season's
SURGE = 1.5  # an epoch is learned as at most this many times the usual
OFF_SHARE = 0.25  # of a busy fortnight's mean and swing

TRAITS = struct.Struct("<4f")
_THREE_FORTNIGHTS = struct.Struct("<12f")
_UNKNOWN = TRAITS.pack(*[math.nan] * 4)


class Use(msgspec.Struct, array_like=True, forbid_unknown_fields=True):
    """One meter's state. Files hold the fields by position, so their order is fixed."""

    # What it usually records.
    year: bytes  # the traits of `KEPT` fortnights, oldest first
    fortnight: int  # the last of those, counted from 1970
    learned: int  # how much of that one has been learned, in microseconds
    guessed: int  # whether `year` holds epochs of the present trouble
    recent: bytes  # a running mean of the traits learned
    year_before: bytes  # the same running mean, of the traits a year before each
    variety: float  # a running mean of distinct values in an epoch; 0 if unknown
    stairs_accepted: int
    # What it records now.
    lately: bytes  # the traits of about the last week
    pooled: int  # epochs in `lately`
    lifeless: float  # the share of those that did not look like a live load
    # The evidence of change.
    stage: int
    shortfall: float
    surprise: float
    since: int | None
    depth: float  # the share that has been missing in the last weeks
    readings: int
    used: float
    expected: float


def unknown_use(mean: float) -> Use:
    """For a model that knows only its mean reading, which may be NaN."""
    recent = TRAITS.pack(_bounded(mean), math.nan, math.nan, math.nan)
    return Use(
        year=_UNKNOWN * KEPT,
        fortnight=0,
        learned=0,
        guessed=0,
        recent=recent,
        year_before=_UNKNOWN,
        variety=0.0,
        stairs_accepted=0,
        lately=_UNKNOWN,
        pooled=0,
        lifeless=0.0,
        stage=0,
        shortfall=0.0,
        surprise=0.0,
        since=None,
        depth=0.0,
        readings=0,
        used=0.0,
        expected=0.0,
    )


def learn_use(summaries: Sequence[Summary], starts: Sequence[int], span: int, size: int) -> Use:
    """Learn from the complete training epochs, in order, which begin at `starts`."""
    live = [k for k, summary in enumerate(summaries) if not summary.staircase]
    if not live or len(live) < len(summaries) / 4:  # estimates keep the total, and nothing else
        means = [summary.mean for summary in summaries]
        return unknown_use(sum(means) / len(means) if means else math.nan)
    numbers = chain.from_iterable([summaries[k][:6] for k in live])
    table = np.fromiter(numbers, np.float64, 6 * len(live)).reshape(-1, 6)
    middles = [starts[k] + span // 2 for k in live]

    # A wild reading must not set what is expected for months.
    ceiling = 3 * np.sort(np.abs(table), axis=0)[(len(table) - 1) * 9 // 10]
    ceiling[ceiling == 0] = np.inf
    table = np.maximum(np.minimum(table, ceiling), -ceiling)

    use = unknown_use(math.nan)
    times = np.array(middles)
    knows_season = middles[-1] - middles[0] >= (YEAR - 2) * FORTNIGHT
    weights = np.exp((times - middles[-1]) / (MEMORY if knows_season else SHORT_MEMORY))
    recent = ((table * weights[:, None]).sum(axis=0) / weights.sum()).tolist()
    use.recent = TRAITS.pack(*recent[:4])
    use.variety = recent[5]
    if knows_season:
        trend = _trend(table[:, :4], middles, span)
        use.year_before = TRAITS.pack(*map(mul, recent, trend))

    use.fortnight = middles[-1] // FORTNIGHT
    oldest = use.fortnight - KEPT + 1
    first = bisect_left(middles, oldest * FORTNIGHT)
    places = times[first:] // FORTNIGHT - oldest
    counts = np.bincount(places)
    sums = np.array([np.bincount(places, table[first:, trait]) for trait in range(4)])
    use.year = (sums / np.where(counts, counts, np.nan)).T.astype("<f4").tobytes()
    use.learned = counts.item(-1) * span
    return use


def _trend(traits: Floats, middles: Sequence[int], span: int) -> Traits:
    """The traits a year before the end of training, as multiples of those at its end.

    A single year shows no season twice, but its two ends come close.
    """
    year_ago = middles[-1] + span - YEAR * FORTNIGHT
    length = min(max(year_ago - middles[0], 6 * WEEK), MEMORY)
    begin = max(year_ago - length, middles[0])
    earlier = traits[bisect_left(middles, begin) : bisect_left(middles, begin + length)]
    latest = traits[bisect_right(middles, middles[-1] - length) :]
    pairs = zip(earlier.sum(axis=0).tolist(), latest.sum(axis=0).tolist(), strict=True)
    return [
        min(max(then / now * len(latest) / len(earlier), 0.1), 10) if then > 0 and now > 0 else 1
        for then, now in pairs
    ]


def last_year(use: Use, time: int) -> Traits:
    """The traits at about that time of year: the median of three fortnights, to skip a holiday."""
    place = (time // FORTNIGHT - use.fortnight) % YEAR
    three = _THREE_FORTNIGHTS.unpack_from(use.year, place * TRAITS.size)
    if not math.isnan(three[0] + three[4] + three[8]):
        return list(map(_median, three[:4], three[4:8], three[8:]))
    known = [three[k : k + 4] for k in (0, 4, 8) if not math.isnan(three[k])]
    if len(known) == 2:
        return [(one + other) / 2 for one, other in zip(*known, strict=True)]
    return known[0] if known else three[:4]


def expected_traits(use: Use, season: Traits) -> Traits:
    """The median of three guesses: as recently, as last year, and as last year but rescaled."""
    recent = TRAITS.unpack(use.recent)
    if math.isnan(season[0]):
        return recent
    return list(map(_best_guess, recent, season, TRAITS.unpack(use.year_before)))


def _best_guess(now: float, then: float, before: float) -> float:
    if now > 0 and before > 0:
        margin = now / 4  # steadies the ratio where a meter has been all but off
        return _median(now, then, then * (now + margin) / (before + margin))
    return then


def expected_rate(use: Use, start: int, span: int) -> float:
    """The mean reading expected of an epoch, or NaN if that is not known."""
    return expected_traits(use, last_year(use, start + span // 2))[0]


def was_off(use: Use, start: int, span: int) -> bool:
    """Whether the meter was off, or all but off, at about that time of an earlier year."""
    ahead = (start + span // 2) // FORTNIGHT - use.fortnight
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
    use.recent = blend(recent, list(map(_tamed, traits, recent, season)), rate)
    if not math.isnan(season[0]):
        before = recent if use.year_before == _UNKNOWN else TRAITS.unpack(use.year_before)
        use.year_before = blend(before, season, rate)


def rescale(use: Use, traits: Traits) -> None:
    """Expect these traits from now on, and the seasons in proportion to them."""
    expected = expected_traits(use, last_year(use, use.fortnight * FORTNIGHT))
    factors = [
        new / old if old > 0 and 0 <= new <= 10 * old else 1.0 if new == old else math.nan
        for new, old in zip(traits, expected, strict=True)
    ]
    if any(map(math.isnan, factors)):
        use.recent = TRAITS.pack(*traits)
        use.year_before = _UNKNOWN
        use.year = _UNKNOWN * KEPT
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
            use.year = _UNKNOWN * KEPT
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
        old[0] + rate * (new[0] - old[0]),
        old[1] + rate * (new[1] - old[1]),
        old[2] + rate * (new[2] - old[2]),
        old[3] + rate * (new[3] - old[3]),
    )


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


def _bounded(number: float) -> float:
    return math.copysign(LARGEST, number) if abs(number) > LARGEST else number
