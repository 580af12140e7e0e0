"""What a parent's readings say of a fall at one of its children: an empty home, or a loss.

If the home uses less, the parent falls with it, and the excess stays as it was. If the meter only
records less, the excess rises by as much as the child fell.
"""

from statistics import fmean

from tegstream.cases.checks.balance import kept, rise
from tegstream.cases.checks.balance.family import FAMILY
from tegstream.cases.checks.balance.members import MONDAY, series_of
from tegstream.cases.feed import Feed
from tegstream.cases.subjects import CaseState, HeardMeter, Tracked
from tegstream.common.times import WEEK

LEAST_WEEKS, MOST_WEEKS = 2, 8  # of the fall, that are held against those before it
SHARE = 1 / 3  # of the fall: an excess that rose by less, or by all but that, settles it
NOISE_TIMES = 0.75  # the parent's allowance, that a fall must exceed to show


def is_in_balance_case(meter: Tracked, case: CaseState) -> bool:
    """Whether this case's missing energy is counted in its meter's `balance` case."""
    balance = meter.case("balance")
    if not (balance and balance.parent) or case.kind not in ("change", "zero", "stuck"):
        return False
    return case.last > balance.since


def parent_fell(meter: Tracked, case: CaseState, feed: Feed) -> bool | None:
    """Whether the parent fell with this `change`. None if its readings do not settle that."""
    name = feed.terms.parents.parent_of.get(meter.series.meter or "")
    if not (name and case.kind == "change" and isinstance(meter, HeardMeter)):
        return None
    if is_in_balance_case(meter, case):
        return False
    parent = series_of(name, feed)
    fall = (case.usual - case.figure) * kept.per_hour(meter) if meter.interval else 0
    if not (parent and fall > 0 and kept.sign_of(meter) > 0) or meter.case("misplaced"):
        return None
    if meter.ended_at("balance") > case.since or meter.ended_at("misplaced") > case.since:
        return None
    state = FAMILY.of(parent[0])
    first, last = ((time - MONDAY) // WEEK for time in (case.since, case.last))
    earlier = [level for level in state.levels if level.week < first]
    during = [level for level in state.levels if first < level.week < last][:MOST_WEEKS]
    during = [level for level in during if level.is_sure] or during
    if len(earlier) < rise.LEAST_EARLIER or len(during) < LEAST_WEEKS:
        return None
    usual = rise.usual_of(earlier)
    if fall < NOISE_TIMES * fmean(map(usual.allowance, during)):
        return None
    risen = fmean(map(usual.rise_in, during)) / fall
    if abs(risen) < SHARE:
        return True
    return False if risen > 1 - SHARE else None


def parent_remark(fell: bool | None) -> str:
    if fell:
        return (
            "; its parent's supply fell with it, so the place most likely stands empty or uses less"
        )
    return "" if fell is None else "; its parent's supply did not fall"
