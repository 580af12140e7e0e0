"""What a change has cost so far, what kind it is, and how much it matters."""

import math
from typing import Literal, NamedTuple

from tegstream.cases.baseline.state import SHORT, TRAITS, Traits, Use
from tegstream.cases.baseline.use import usual_error
from tegstream.cases.checks.change.gap import mean_share
from tegstream.cases.summary import Summary
from tegstream.common.times import DAY, WEEK

Kind = Literal["fall", "rise", "lifeless", "routine"]

DEPTH_MEMORY = 6 * WEEK
LIFELESS_DEPTH = 0.95  # an empty home explains a fall, but not this
STEADY = 0.17  # the usual error beyond which a meter's falls are less evidence
FALL_SHARE = 0.22  # by which use must differ, for a run of alarms to be called a fall or a rise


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


def add_to_account(use: Use, summary: Summary, expected: Traits, part: float, span: int) -> None:
    """Count what was used and expected in an epoch, which is that `part` of the change so far."""
    if not summary.readings:
        return
    rate = summary.mean if math.isnan(expected[0]) else expected[0]
    use.readings += summary.readings
    use.used += summary.mean * summary.readings
    use.expected += rate * summary.readings
    depth = mean_share(TRAITS.unpack(use.lately), expected, TRAITS.unpack(use.recent))
    if use.lifeless > 0.5:
        depth = max(depth, LIFELESS_DEPTH)
    use.depth += min(max(span / DEPTH_MEMORY, part), 1) * (depth - use.depth)


def describe(use: Use, since: int, until: int, fading: bool) -> Change:
    kind: Kind
    if use.lifeless > 0.5:
        kind = "lifeless"
    elif use.used < use.expected and (use.stage == SHORT or use.depth > FALL_SHARE):
        kind = "fall"
    elif use.stage != SHORT and use.used - use.expected > FALL_SHARE * abs(use.expected):
        kind = "rise"
    else:
        kind = "routine"
    doublings = math.log2(1 + max(until - since, 0) / DAY)
    if kind in ("rise", "routine") and use.stage != SHORT:
        evidence = min(2 + doublings / 2, 9)
    else:
        steadiness = 1.0 if kind == "lifeless" else min(STEADY / usual_error(use), 1.0)
        evidence = 4 + steadiness * use.depth**2 * (12 + 3 * min(doublings, 8))
    readings = max(use.readings, 1)
    return Change(
        since=since,
        evidence=evidence,
        used=use.used,
        expected=use.expected,
        used_rate=use.used / readings,
        expected_rate=use.expected / readings,
        kind=kind,
        fading=fading,
    )
