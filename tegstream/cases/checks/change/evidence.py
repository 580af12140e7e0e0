"""From a meter's epochs to a change: when one opens, and how long it lasts.

Two sums gather evidence, and neither goes below zero. `shortfall` adds how far each week's traits
are under those expected, less an allowance. `surprise` adds -log10 of each p-value, likewise.

    QUIET    -> SHORT     the shortfall reaches its limit
    QUIET    -> ALARMED   the surprise reaches its limit
    ALARMED  -> SHORT     the meter also records less
    ALARMED  -> SETTLING  the alarms stop or lapse, or a rise turns into a fall
    SHORT    -> SETTLING  the meter has returned, or a shallow fall has lasted a year
    SETTLING -> SHORT     as from QUIET. Alarms do not count, as the return itself raises some.
    SETTLING -> QUIET     an ordinary verdict

An epoch is learned only while both sums are zero, so trouble never becomes what is expected.
Where neither last year nor peers tell the season, only a sudden fall becomes SHORT. A gradual one
is excused, and learned.
"""

import math

from tegstream.cases.baseline.peers import Guide
from tegstream.cases.baseline.season import (
    OFF_SHARE,
    blend,
    busy,
    guess_season,
    is_next_to_nothing,
    last_year,
    lower_season,
    move_to,
)
from tegstream.cases.baseline.state import (
    ALARMED,
    LEAST_COVERAGE,
    MEMORY,
    QUIET,
    SETTLING,
    SHORT,
    STEP_SHARE,
    TRAITS,
    Traits,
    Use,
)
from tegstream.cases.baseline.use import (
    ERRATIC,
    at_most_as_before,
    expected_traits,
    has_stepped_down,
    learn,
    rescale,
    scale,
    usual_error,
)
from tegstream.cases.checks.change.account import FALL_SHARE, Change, add_to_account, describe
from tegstream.cases.checks.change.gap import (
    DEEPEST_GAP,
    LIFELESS_GAP,
    MOST_WEATHER,
    PEER_ERROR_SHARE,
    WEATHER_TIMES,
    allowance,
    excess_of,
    exports,
    mildest,
    own_gap,
    share,
    weight,
)
from tegstream.cases.summary import Summary
from tegstream.common.times import DAY, WEEK

SHORTFALL_LIMIT = 0.8
SHORTFALL_KEPT = 0.4  # while open, so that a return closes it in about three weeks
ONSET = 3 * WEEK
ONSET_SURPRISE = 0.5  # within that time, from which a fall began with alarms
SHALLOW_SHARE = 0.56  # of its use or more, that a meter keeps in a fall of under a half
SHALLOW_LAPSE = 52 * WEEK
LEAST_LEARNED = 0.65  # of what was expected: a loss must not be learned while the season excuses it
FINE_READINGS = 4  # a day

ORDINARY_SURPRISE = 1.2
_ORDINARY_P = 10**-ORDINARY_SURPRISE
GREATEST_SURPRISE = 2.3  # so that it takes four alarms, however strong
_LEAST_P = 10**-GREATEST_SURPRISE
SURPRISE_LIMIT = 3.5
SURPRISE_KEPT = 1.2
LAPSE = 13 * WEEK


def follow(
    use: Use,
    summary: Summary,
    start: int,
    span: int,
    size: int,
    p_value: float | None,
    faulty: bool,
    guide: Guide | None = None,
) -> Change | None:
    """Take in a meter's next epoch, and return the change that is open after it.

    `p_value` is None for an epoch with no score. A faulty epoch is not learned, and neither opens
    a change nor closes one.
    """
    middle = start + span // 2
    move_to(use, middle)
    season = last_year(use, middle)
    is_new_season = math.isnan(season[0])
    expected = expected_traits(use, season)
    coverage = summary.readings / size
    tells = is_telling(summary, size, faulty)
    if faulty and summary.readings:
        use.lately = TRAITS.pack(*summary[:4])  # for `accept`
        use.pooled = 0
    elif tells:
        if p_value is not None:
            is_excused = p_value < _ORDINARY_P and _is_idle(use, summary, expected)
            _add_surprise(use, 1.0 if is_excused else p_value, start, span)
        lately = _pool(use, summary, span, guide)
        if guide:
            guide = guide._replace(expected=at_most_as_before(use, use.guided, season[0]))
        if is_new_season and has_stepped_down(use, lately, middle):
            # Peers that have not stepped down too are a better guide than a stale past.
            use.is_sudden |= not guide or guide.expected < STEP_SHARE * expected[0]
        is_fine = size * DAY >= FINE_READINGS * span
        may_be_season = is_new_season and _may_be_gradual(use, expected, guide)
        gain, by_peers = _gain(use, lately, expected, guide, is_fine, may_be_season)
        if guide and by_peers:
            expected = [guide.expected, *expected[1:]]
        # However long an epoch is, one alone makes no change.
        gain = min(gain * coverage * span / WEEK, 0.75 * SHORTFALL_LIMIT)
        use.shortfall = max(use.shortfall + gain, 0.0)
        if may_be_season and not guide:
            _excuse_gradual_fall(use, lately)
        _advance(use, start, span)
        _let_shallow_fall_lapse(use, lately, expected, start + span)
        if use.since is None and (exports(lately) or not lately[0] < LEAST_LEARNED * expected[0]):
            learn(use, lately, season, span)
            _learn_variety(use, summary, span)
    if use.since is None:
        return None
    lasted = max(start + span - use.since, span)
    guess_season(use, summary[:4], is_new_season and tells, span, lasted)
    add_to_account(use, summary, expected, span / lasted, span)
    fading = use.shortfall < SHORTFALL_KEPT and use.surprise < SURPRISE_KEPT
    return describe(use, use.since, start + span, fading) if is_open(use) else None


def is_telling(summary: Summary, size: int, faulty: bool) -> bool:
    return not faulty and summary.readings >= LEAST_COVERAGE * size


def is_open(use: Use) -> bool:
    return use.stage in (ALARMED, SHORT)


def accept(use: Use) -> None:
    """Take the meter's present behaviour as normal."""
    lately = TRAITS.unpack(use.lately)
    if not math.isnan(lately[0]):
        rescale(use, lately)
    if use.lifeless > 0.25:
        use.stairs_accepted = 1
    use.variety = 0.0
    use.lifeless = 0.0
    _close(use)


def _learn_variety(use: Use, summary: Summary, span: int) -> None:
    rate = min(span / MEMORY, 1) if use.variety else 1
    use.variety += rate * (summary.variety - use.variety)


def _is_idle(use: Use, summary: Summary, expected: Traits) -> bool:
    """Whether next to nothing is both used and expected, so that its pattern does not matter."""
    most = max(abs(summary.mean), abs(expected[0]))
    return is_next_to_nothing(use, most) and expected[3] < 2 * OFF_SHARE * busy(use, 3)


def _add_surprise(use: Use, p_value: float, start: int, span: int) -> None:
    surprise = -math.log10(max(p_value, _LEAST_P)) - ORDINARY_SURPRISE
    if use.stage == SETTLING and surprise <= 0:
        use.stage = QUIET
    if use.since is None:
        use.onset_surprise = 0.0
    if surprise > 0:
        # Short epochs in a row are much alike, so each says less.
        surprise *= min(max(math.pow(span / WEEK, 0.25), 0.5), 1)
        if use.since is None or start - use.since < ONSET:
            use.onset_surprise += surprise * min(math.sqrt(span / WEEK), 1)
    if use.stage == QUIET and usual_error(use) >= ERRATIC:  # its alarms alone make no change
        use.surprise = 0.0
    elif use.stage in (QUIET, ALARMED):
        if surprise > 0 and use.since is None:
            use.pooled = 0  # so that `lately` shows at once what the alarm is about
        use.surprise = max(use.surprise + surprise, 0.0)


def _pool(use: Use, summary: Summary, span: int, guide: Guide | None) -> Traits:
    """Add an epoch to `lately`, which evens out the days and nights of short epochs."""
    use.pooled += 1
    rate = min(max(span / WEEK, 1 / use.pooled), 1)
    recent = TRAITS.unpack(use.recent)
    before: Traits = TRAITS.unpack(use.lately)
    if rate < 1 and before[2] > 20 * recent[2] > 0:  # one wild reading would linger for weeks
        rate = 1
    use.lately = blend(before, summary[:4], rate)
    if guide:
        earlier = guide.expected if math.isnan(use.guided) else use.guided
        use.guided = earlier + rate * (guide.expected - earlier)
    else:
        use.guided = float("nan")

    few_values = summary.variety <= use.variety / 8 and summary.mean > recent[0] / 3
    lifeless = few_values or (summary.staircase and not use.stairs_accepted)
    lifeless = lifeless and not is_next_to_nothing(use, summary.mean)  # such as a pilot light
    use.lifeless += rate * (lifeless - use.lifeless)
    return TRAITS.unpack(use.lately)


def _gain(
    use: Use,
    lately: Traits,
    expected: Traits,
    guide: Guide | None,
    is_fine: bool,
    may_be_season: bool,
) -> tuple[float, bool]:
    """A week's gap less its allowance, and whether to report what the meter's peers expect.

    Its own past still counts beside them, or peers that fall together would hide one another.
    """
    recent = TRAITS.unpack(use.recent)
    is_alarmed = use.onset_surprise >= ONSET_SURPRISE
    allowed = allowance(usual_error(use), is_alarmed)
    if use.lifeless > 0.5:
        return LIFELESS_GAP - allowed, False
    if is_fine and not is_open(use):  # or the mean alone would never tell
        expected = mildest(expected, recent)
    excess = excess_of(own_gap(lately, expected, recent, allowed, is_fine), allowed, is_open(use))
    own_weight = 1.0 if exports(lately) else weight(lately[0], expected[0], recent[0])
    if not guide:
        return excess * own_weight, False

    weather = min(WEATHER_TIMES * TRAITS.unpack(use.errors)[0], MOST_WEATHER)
    gap = min(share(lately[0], guide.expected, guide.usual / 8), DEEPEST_GAP)
    by_peers = excess_of(gap, allowance(PEER_ERROR_SHARE * guide.error, is_alarmed), is_open(use))
    by_own = -1.0 if may_be_season else excess - weather
    if by_own > by_peers:
        return by_own * own_weight, False
    have_peers_fallen = by_own > 0 and expected[0] > guide.expected
    return by_peers * weight(lately[0], guide.expected, guide.usual), not have_peers_fallen


def _may_be_gradual(use: Use, expected: Traits, guide: Guide | None) -> bool:
    """Where only the mean is known, no step can be seen, so any fall counts."""
    is_decided = use.stage == SHORT and not guide
    return not (use.is_sudden or is_decided or math.isnan(expected[3]))


def _excuse_gradual_fall(use: Use, lately: Traits) -> None:
    if use.shortfall >= _limit(use) and use.lifeless <= 0.5 and not exports(lately):
        _close(use)
        use.recent = TRAITS.pack(*lately)
        use.was_excused = use.has_lapsed = True


def _let_shallow_fall_lapse(use: Use, lately: Traits, expected: Traits, now: int) -> None:
    if use.stage != SHORT or use.since is None or now - use.since < SHALLOW_LAPSE:
        return
    kept = 1 - use.depth
    if kept >= SHALLOW_SHARE and _is_shallow(use) and use.lifeless <= 0.5:
        shares = [1 - share(lately[k], expected[k], 0) for k in range(4)]
        scale(use, [kept, *[max(min(kept, one), 0.1) for one in shares[1:]]])
        _close(use)
        use.has_lapsed = True


def _is_shallow(use: Use) -> bool:
    return use.used >= SHALLOW_SHARE * use.expected > 0


def _limit(use: Use) -> float:
    return SHORTFALL_KEPT if use.stage == ALARMED else SHORTFALL_LIMIT


def _advance(use: Use, start: int, span: int) -> None:
    """Make the change of stage, if any, that the sums call for."""
    use.is_sudden &= use.shortfall > 0
    if not use.shortfall and not use.surprise:
        if use.since is not None:
            stage = use.stage
            if _is_shallow(use) and use.used < use.expected and not use.guessed:
                lower_season(use, use.since, use.used / use.expected)
            _close(use)
            use.stage = QUIET if stage == QUIET else SETTLING
        return
    has_risen = use.used > (1 + FALL_SHARE) * use.expected > 0
    if has_risen and use.shortfall and use.stage != SHORT and use.lifeless <= 0.5:
        # A fall after a rise is a change of its own, or the rise would cancel what is missing.
        shortfall = use.shortfall
        _close(use)
        use.shortfall = shortfall
    if use.since is None:
        use.since = start
    if use.stage == QUIET and use.surprise >= SURPRISE_LIMIT:
        use.stage = ALARMED
    if use.shortfall >= _limit(use):
        use.stage = SHORT
    if use.stage == SHORT:
        use.shortfall = min(use.shortfall, SHORTFALL_KEPT)
        use.surprise = 0.0
    elif use.stage == ALARMED:
        use.surprise = min(use.surprise, SURPRISE_KEPT)
        if not use.shortfall and start - use.since >= max(LAPSE, 13 * span):
            _close(use)
            use.has_lapsed = True


def _close(use: Use) -> None:
    use.stage = SETTLING
    use.shortfall = use.surprise = 0.0
    use.since = None
    use.is_sudden = use.has_lapsed = False
    use.guessed = 0
    use.readings = 0
    use.depth = use.used = use.expected = 0.0
