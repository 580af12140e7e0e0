"""From a meter's epochs to a change: when one opens, how long it lasts and how much it matters.

Two sums gather evidence, and neither goes below zero. `shortfall` adds how far each week's traits
are under those expected, less an allowance. `surprise` adds -log10 of each p-value, likewise.

    QUIET    -> SHORT     the shortfall reaches its limit
    QUIET    -> ALARMED   the surprise reaches its limit
    ALARMED  -> SHORT     the meter also records less
    ALARMED  -> SETTLING  the alarms stop or lapse, or a rise turns into a fall
    SHORT    -> SETTLING  the meter has returned; only that or `accept` ends this stage
    SETTLING -> SHORT     as from QUIET. Alarms do not count, as the return itself raises some.
    SETTLING -> QUIET     an ordinary verdict

An epoch is learned only while both sums are zero, so trouble never becomes what is expected.
"""

import math
from typing import Literal, NamedTuple

from tegstream.cases.checks.change.state import MEMORY, TRAITS, Traits, Use
from tegstream.cases.checks.change.use import (
    blend,
    expected_traits,
    guess_season,
    last_year,
    learn,
    move_to,
    rescale,
)
from tegstream.cases.summary import Summary
from tegstream.common.times import DAY, WEEK

Kind = Literal["fall", "rise", "lifeless", "routine"]

QUIET, ALARMED, SHORT, SETTLING = range(4)  # these numbers are saved in files

# A week's gap is the share by which its traits fall short.
DEEPEST_GAP = 0.55  # for one trait, so that a holiday counts for no more than halved readings
LIFELESS_GAP = 0.75
SHAPE_GAP = 0.18  # the most by which a gap may exceed that of the mean
ALLOWED_GAP = 0.28
RETURNED_GAP = 0.22  # the allowance while a change is open
PASSING_FAULT = 0.3  # three weeks of it open a change; a single fault has only two ends
SHORTFALL_LIMIT = 0.8
SHORTFALL_KEPT = 0.4  # while open, so that a return closes it in about three weeks
MILD_SEASON = 0.7  # until a change opens, a rising season need reach only this share
ALARM_WEIGHT = 0.07  # what a unit of surprise adds to a gap

ORDINARY_SURPRISE = 1.2
_ORDINARY_P = 10**-ORDINARY_SURPRISE
GREATEST_SURPRISE = 2.3  # so that it takes four alarms, however strong
_LEAST_P = 10**-GREATEST_SURPRISE
SURPRISE_LIMIT = 3.5
SURPRISE_KEPT = 1.2
LAPSE = 13 * WEEK

LEAST_COVERAGE = 0.5
DEPTH_MEMORY = 6 * WEEK
LIFELESS_DEPTH = 0.85


class Change(NamedTuple):
    """An open change. `used` and `expected` are sums since it began, and the rates their means.

    It is `fading` after an epoch that spoke against it, so the meter may have returned.
    """

    since: int
    evidence: float
    used: float
    expected: float
    used_rate: float
    expected_rate: float
    kind: Kind
    fading: bool


def follow(
    use: Use,
    summary: Summary,
    start: int,
    span: int,
    size: int,
    p_value: float | None,
    faulty: bool,
) -> Change | None:
    """Take in a meter's next epoch, and return the change that is open after it.

    `p_value` is None for an incomplete epoch, which is never learned. Nor is a faulty one: it
    closes no change, and opens one only where faults keep coming and going.
    """
    middle = start + span // 2
    move_to(use, middle)
    season = last_year(use, middle)
    expected = expected_traits(use, season)
    coverage = summary.readings / size
    if faulty and summary.readings:
        use.lately = TRAITS.pack(*summary[:4])  # for `accept`
        use.pooled = 0
        _add_passing_fault(use, summary, start, span)
    elif not faulty and (p_value is not None or coverage >= LEAST_COVERAGE):
        if p_value is not None and p_value < _ORDINARY_P and _is_off_season(use, summary, expected):
            p_value = 1.0
        surprise = 0.0 if p_value is None else _add_surprise(use, p_value, span)
        lately = _pool(use, summary, span)
        _add_shortfall(use, lately, expected, surprise, coverage * span / WEEK)
        _advance(use, start, span)
        if use.since is None and p_value is not None:
            learn(use, lately, season, span)
            rate = min(span / MEMORY, 1) if use.variety else 1
            use.variety += rate * (summary.variety - use.variety)
    if use.since is None:
        return None
    may_guess = math.isnan(season[0]) and p_value is not None and not faulty
    lasted = max(start + span - use.since, span)
    guess_season(use, summary[:4], may_guess, span, lasted)
    _add_to_account(use, summary, expected, span / lasted, span)
    if use.stage in (QUIET, SETTLING):
        return None
    return _describe(use, use.since, start + span)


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


def _add_passing_fault(use: Use, summary: Summary, start: int, span: int) -> None:
    """A meter that freezes every Monday has no fault open when someone looks, yet is broken."""
    is_one_fault = summary.variety <= 2 or summary.mean <= 0
    if is_one_fault:
        return
    if use.stage != SHORT:
        use.lifeless = 1.0
    use.shortfall += PASSING_FAULT * min(span / WEEK, 1)
    _advance(use, start, span)


def _is_off_season(use: Use, summary: Summary, expected: Traits) -> bool:
    """Whether next to nothing is both used and expected, so that its pattern does not matter."""
    recent: Traits = TRAITS.unpack(use.recent)
    return max(abs(summary.mean), abs(expected[0])) < recent[0] / 4 and expected[3] < recent[3] / 2


def _add_surprise(use: Use, p_value: float, span: int) -> float:
    """Add a verdict to the sum of surprise, and return how far beyond ordinary it is."""
    surprise = -math.log10(max(p_value, _LEAST_P)) - ORDINARY_SURPRISE
    if use.stage == SETTLING and surprise <= 0:
        use.stage = QUIET
    if use.stage in (QUIET, ALARMED):
        if surprise > 0 and use.since is None:
            use.pooled = 0  # so that `lately` shows at once what the alarm is about
        # Short epochs in a row are much alike, so each says less.
        weight = min(max(math.pow(span / WEEK, 0.25), 0.5), 1) if surprise > 0 else 1
        use.surprise = max(use.surprise + weight * surprise, 0.0)
    return max(surprise, 0.0)


def _pool(use: Use, summary: Summary, span: int) -> Traits:
    """Add an epoch to `lately`, which evens out the days and nights of short epochs."""
    use.pooled += 1
    rate = min(max(span / WEEK, 1 / use.pooled), 1)
    recent = TRAITS.unpack(use.recent)
    before: Traits = TRAITS.unpack(use.lately)
    if rate < 1 and before[2] > 20 * recent[2] > 0:  # one wild reading would linger for weeks
        rate = 1
    use.lately = blend(before, summary[:4], rate)

    # Few values are no sign where there is next to no load.
    few_values = summary.variety <= use.variety / 8 and summary.mean > recent[0] / 3
    lifeless = few_values or (summary.staircase and not use.stairs_accepted)
    use.lifeless += rate * (lifeless - use.lifeless)
    return TRAITS.unpack(use.lately)


def _add_shortfall(
    use: Use, lately: Traits, expected: Traits, surprise: float, weeks: float
) -> None:
    recent = TRAITS.unpack(use.recent)
    is_open = use.stage in (ALARMED, SHORT)
    if not use.shortfall and use.lifeless <= 0.5 and _is_enough(lately, expected):
        return
    if not is_open:
        expected = [_mildest(expected[k], recent[k]) for k in range(4)]
    gap = LIFELESS_GAP if use.lifeless > 0.5 else _gap(lately, expected, recent)
    if gap > RETURNED_GAP and use.stage != SHORT:
        gap += ALARM_WEIGHT * surprise
    allowed = RETURNED_GAP if is_open else ALLOWED_GAP
    # However long an epoch is, one alone makes no change.
    gain = min((gap - allowed) * weeks, 0.75 * SHORTFALL_LIMIT)
    use.shortfall = max(use.shortfall + gain, 0.0)


def _is_enough(seen: Traits, expected: Traits) -> bool:
    """A quick test that most epochs pass: the mean leaves no room for a gap that would count."""
    return seen[0] >= seen[1] and seen[0] >= (1 + SHAPE_GAP - RETURNED_GAP) * expected[0] > 0


def _mildest(expected: float, recent: float) -> float:
    """A cold season may come late, or be mild."""
    return max(recent, MILD_SEASON * expected) if expected > recent else expected


def _gap(seen: Traits, expected: Traits, recent: Traits) -> float:
    """The mean share by which the traits fall short. A rise in one excuses no other."""
    if math.isnan(expected[3]):  # only the mean is known, if that
        return DEEPEST_GAP * _share(seen[0], expected[0], seen[3])
    mean = _mean_share(seen, expected, recent)
    floor = _share(seen[1], expected[1], max(recent[1] / 4, recent[3] / 30))
    peak = _share(seen[2], expected[2], recent[2] / 4)
    swing = _share(seen[3], expected[3], recent[3] / 4)
    gap = sum([min(share, DEEPEST_GAP) for share in (mean, floor, peak, swing)]) / 4
    if seen[0] < seen[1]:  # it exports, so the sun may account for its mean and its floor
        return gap
    # An offset, or hours of zeros, lower the floor and the mean, and leave the rest.
    gap = max(gap, floor / 2, min(mean, floor, DEEPEST_GAP))
    return min(gap, mean + SHAPE_GAP)


def _mean_share(seen: Traits, expected: Traits, recent: Traits) -> float:
    least_scale = max(recent[0] / 4, expected[3])
    if seen[0] < seen[1]:  # exports keep a mean near zero, however much is used
        least_scale = max(least_scale, expected[2] / 2)
    return _share(seen[0], expected[0], least_scale)


def _share(seen: float, expected: float, least_scale: float) -> float:
    """How far a trait falls short. What is next to nothing cannot fall by much."""
    scale = max(abs(expected), least_scale)
    return min((expected - seen) / scale, 1.0) if seen < expected and scale > 0 else 0.0


def _advance(use: Use, start: int, span: int) -> None:
    """Make the change of stage, if any, that the sums call for."""
    if not use.shortfall and not use.surprise:
        if use.since is not None:
            stage = use.stage
            _close(use)
            use.stage = QUIET if stage == QUIET else SETTLING
        return
    has_risen = use.used > (1 + SHAPE_GAP) * use.expected > 0
    if has_risen and use.shortfall and use.stage != SHORT and use.lifeless <= 0.5:
        # A fall after a rise is a change of its own, or the rise would cancel what is missing.
        shortfall = use.shortfall
        _close(use)
        use.shortfall = shortfall
    if use.since is None:
        use.since = start
    if use.stage == QUIET and use.surprise >= SURPRISE_LIMIT:
        use.stage = ALARMED
    if use.shortfall >= (SHORTFALL_KEPT if use.stage == ALARMED else SHORTFALL_LIMIT):
        use.stage = SHORT
    if use.stage == SHORT:
        use.shortfall = min(use.shortfall, SHORTFALL_KEPT)
        use.surprise = 0.0
    elif use.stage == ALARMED:
        use.surprise = min(use.surprise, SURPRISE_KEPT)
        if not use.shortfall and has_lapsed(use.since, start, span):
            _close(use)


def has_lapsed(since: int, start: int, span: int) -> bool:
    """Whether alarms alone have kept a change open for long enough, by the epoch at `start`."""
    return start - since >= max(LAPSE, 13 * span)


def _add_to_account(use: Use, summary: Summary, expected: Traits, part: float, span: int) -> None:
    """Count what was used and expected in an epoch, which is that `part` of the change so far."""
    if not summary.readings:
        return
    rate = summary.mean if math.isnan(expected[0]) else expected[0]
    use.readings += summary.readings
    use.used += summary.mean * summary.readings
    use.expected += rate * summary.readings
    depth = _mean_share(TRAITS.unpack(use.lately), expected, TRAITS.unpack(use.recent))
    if use.lifeless > 0.5:
        depth = max(depth, LIFELESS_DEPTH)
    use.depth += min(max(span / DEPTH_MEMORY, part), 1) * (depth - use.depth)


def _close(use: Use) -> None:
    use.stage = SETTLING
    use.shortfall = use.surprise = 0.0
    use.since = None
    use.guessed = 0
    use.readings = 0
    use.depth = use.used = use.expected = 0.0


def _describe(use: Use, since: int, until: int) -> Change:
    kind: Kind
    if use.lifeless > 0.5:
        kind = "lifeless"
    elif use.used < use.expected and (use.stage == SHORT or use.depth > RETURNED_GAP):
        kind = "fall"
    elif use.stage != SHORT and use.used - use.expected > ALLOWED_GAP * abs(use.expected):
        kind = "rise"
    else:
        kind = "routine"
    doublings = math.log2(1 + max(until - since, 0) / DAY)
    if kind in ("rise", "routine") and use.stage != SHORT:
        evidence = min(2 + doublings / 2, 9)
    else:
        evidence = 4 + use.depth**2 * (12 + 3 * min(doublings, 8))
    readings = max(use.readings, 1)
    return Change(
        since=since,
        evidence=evidence,
        used=use.used,
        expected=use.expected,
        used_rate=use.used / readings,
        expected_rate=use.expected / readings,
        kind=kind,
        fading=use.shortfall < SHORTFALL_KEPT and use.surprise < SURPRISE_KEPT,
    )
