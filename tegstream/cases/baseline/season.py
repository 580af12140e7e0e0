"""A meter's season: what it used at about this time in earlier years.

Every check that allows for the season asks here. `Use.year` is a ring of fortnights, each a
running mean over the years, so the season is either known for a time of year, or it is not.
"""

import math
import struct

from tegstream.cases.baseline.state import (
    FORTNIGHT,
    KEPT,
    STEP_SHARE,
    TRAITS,
    UNKNOWN,
    YEAR,
    Traits,
    Use,
    level_of,
)

BUSY_QUANTILE = 0.8  # of the fortnights
LOW_FORTNIGHTS = 3  # fewer are a holiday
SUMMER_SHARE = 0.05  # of the highest fortnight's mean, that a low one may lie above those
OFF_SHARE = 0.25  # of a busy fortnight's mean, at which a meter is all but off
# Where the season is unknown, these shares of a busy fortnight's mean suggest a low one.
SINKING_SHARE = 0.75
LOW_SHARE = 0.5
NEARLY_OFF_SHARE = 0.35
RECOVERED_SHARE = 0.9

_THREE_FORTNIGHTS = struct.Struct("<12f")


def last_year(use: Use, time: int) -> Traits:
    """The traits at about that time of year: the median of three fortnights, to skip a holiday."""
    place = (time // FORTNIGHT - use.fortnight) % YEAR
    three = _THREE_FORTNIGHTS.unpack_from(use.year, place * TRAITS.size)
    if not math.isnan(three[0] + three[4] + three[8]):
        return [median(three[k], three[k + 4], three[k + 8]) for k in range(4)]
    known = [three[k : k + 4] for k in (0, 4, 8) if not math.isnan(three[k])]
    if len(known) == 2:
        return [(one + other) / 2 for one, other in zip(*known, strict=True)]
    return known[0] if known else three[:4]


def is_known(use: Use) -> bool:
    """Whether an earlier year is known for the present fortnight."""
    return not math.isnan(last_year(use, use.fortnight * FORTNIGHT)[0])


def busy(use: Use, trait: int) -> float:
    """A trait's size in a busy fortnight, or NaN."""
    sizes = [abs(traits[trait]) for traits in TRAITS.iter_unpack(use.year)]
    known = sorted([size for size in sizes if not math.isnan(size)])
    return float(known[int(len(known) * BUSY_QUANTILE)] if known else float("nan"))


def is_next_to_nothing(use: Use, mean: float) -> bool:
    return mean < OFF_SHARE * busy(use, 0)


def was_off(use: Use, time: int) -> bool:
    """Whether the meter was off, or all but off, at about that time of year."""
    place = (time // FORTNIGHT - use.fortnight) % YEAR
    most_mean = OFF_SHARE * busy(use, 0)
    most_swing = 2 * OFF_SHARE * busy(use, 3)
    for mean, floor, _, swing in list(TRAITS.iter_unpack(use.year))[place : place + 3]:
        if floor == 0 and abs(mean) <= most_mean and swing <= most_swing:
            return True
    return False


def is_heating_season(use: Use, time: int) -> bool:
    """Whether the meter uses far less at some time of year, and is not known to do so now."""
    means = [traits[0] for traits in TRAITS.iter_unpack(use.year) if not math.isnan(traits[0])]
    if len(means) < LOW_FORTNIGHTS:
        return False
    most = max(means)
    if TRAITS.unpack(use.lately)[0] > most:
        most = TRAITS.unpack(use.lately)[0]
    low = sorted(means)[LOW_FORTNIGHTS - 1]
    is_low_now = last_year(use, time)[0] < low + SUMMER_SHARE * most
    return bool(low < LOW_SHARE * most and not is_low_now)


def busy_level(use: Use) -> float:
    return level_of((busy(use, 0), 0, busy(use, 2)))


def may_be_off(use: Use) -> bool:
    """Whether use has sunk to next to nothing by degrees, in a season that is unknown."""
    if is_known(use) or use.is_sudden or not use.levels:
        return False
    has_sunk = max(use.levels[-2:]) < STEP_SHARE * busy_level(use)  # or it may yet prove sudden
    return has_sunk and TRAITS.unpack(use.lately)[0] < NEARLY_OFF_SHARE * busy(use, 0)


def may_hide_a_loss(use: Use) -> bool:
    """Whether use is well under its busy times, and nothing says if that is the season."""
    level = min(TRAITS.unpack(use.recent)[0], TRAITS.unpack(use.lately)[0] / SINKING_SHARE)
    share = RECOVERED_SHARE if use.was_excused else SINKING_SHARE
    return bool(not is_known(use) and 0 <= level < share * busy(use, 0))


def move_to(use: Use, time: int) -> None:
    """Turn the year on. A new fortnight starts from earlier years, which count as much as it."""
    fortnight = time // FORTNIGHT
    if fortnight == use.fortnight:
        return
    size = TRAITS.size
    for _ in range((fortnight - use.fortnight) % YEAR or YEAR):
        use.year = use.year[size:] + use.year[2 * size : 3 * size]
    use.fortnight = fortnight
    is_new = math.isnan(TRAITS.unpack_from(use.year, (KEPT - 1) * size)[0])
    use.learned = 0 if is_new else FORTNIGHT


def learn_season(use: Use, traits: Traits, span: int) -> None:
    use.learned += span
    fortnight = TRAITS.unpack_from(use.year, (KEPT - 1) * TRAITS.size)
    use.year = use.year[: -TRAITS.size] + blend(fortnight, traits, span / use.learned)


def guess_season(use: Use, traits: Traits, wanted: bool, span: int, lasted: int) -> None:
    """Keep a doubtful epoch as its season's if no other is known: it may be a first summer.

    Trouble that has `lasted` most of a year is no season, and must not come to excuse itself.
    """
    if lasted >= (YEAR - 3) * FORTNIGHT:
        if use.guessed:
            use.year = UNKNOWN * KEPT
            use.guessed = 0
    elif wanted:
        learn_season(use, traits, span)
        use.guessed = 1


def lower_season(use: Use, since: int, share: float) -> None:
    """The fortnights from `since` on were not learned, and turned out to be honest at `share`."""
    count = min(use.fortnight - since // FORTNIGHT, YEAR - 1)
    year = list(TRAITS.iter_unpack(use.year))
    for place in range(KEPT - 1 - count, KEPT - 1):
        year[place] = tuple([trait * share for trait in year[place]])
    use.year = b"".join([TRAITS.pack(*traits) for traits in year])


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


def median(a: float, b: float, c: float) -> float:
    if a > b:
        a, b = b, a
    return a if c < a else b if c > b else c
