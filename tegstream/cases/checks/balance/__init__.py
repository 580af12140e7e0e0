"""`balance`: energy that a parent supplied and its children did not record. See docs/parents.md.

    epochs ─► kept ─► weeks ─► fit ─► suspects ─► balance, misplaced or clock, at a child
                                 └──► rise ─────► balance at the parent, or at a dead child

A family is judged a week at a time, by its readings of the latest weeks alone. So it makes no
difference how soon a review comes.
"""

from collections.abc import Sequence

from tegstream.cases.check import Check, Epoch, Finding, Findings
from tegstream.cases.checks.balance import family, kept
from tegstream.cases.checks.balance.suspects import parent_in
from tegstream.cases.runs import Stretch
from tegstream.cases.subjects import CaseState, Feed, HeardMeter
from tegstream.cases.wording import Wording
from tegstream.series.names import split_name

_DUE, _SWEPT = "balance due", "balance swept"


class FamilyCheck(Check):
    urgency = 96
    keeps_expectations = False
    has_common_causes = False

    def is_in_verdict(self, meter: HeardMeter, ongoing: Sequence[Stretch]) -> bool:
        return False


class Balance(FamilyCheck):
    kind = "balance"
    fleet_did = "fell out of balance"

    def sentence(self, case: CaseState, words: Wording) -> str:
        missing = words.rate(case.usual - case.figure, 2)
        if parent_in(case) is None:
            return (
                f"{words.tense('Has supplied', 'Supplied')} about {missing} more than before, "
                f"beyond what the meters under it record, {words.days}; none of them explains it, "
                "so look for an unmetered tap or a leak"
            )
        share = max(case.figure / case.usual, 0) if case.usual > 0 else 0
        how_much = f"about {round(share * 20) / 20:.0%}" if share >= 0.05 else "next to none"
        return (
            f"{words.recorded} {how_much} of what it draws from {parent_in(case)!r} {words.days}; "
            f"about {missing} {words.tense('is', 'was')} missing"
        )

    def on_epoch(self, meter: HeardMeter, epoch: Epoch, feed: Feed) -> Findings:
        parents = feed.parents.families_of(split_name(meter.name)[0]) if feed.parents else ()
        if parents and kept.sign_of(meter):
            kept.add(meter, epoch, feed)
            feed.scratch.setdefault(_DUE, set()).update(parents)
        return ()

    def on_review(self, feed: Feed) -> Findings:
        if feed.is_whole and _SWEPT not in feed.scratch and feed.meters:
            feed.scratch[_SWEPT] = True
            yield from _lapse_unlisted(feed)
        due = feed.scratch.pop(_DUE, ())
        parents = sorted(feed.parents.children_of if feed.has_ended else due)
        for parent in parents:
            yield from family.judge(parent, feed)
        if not feed.is_sorted:
            for parent in parents:
                family.forget_old_readings(parent, feed)


def _lapse_unlisted(feed: Feed) -> Findings:
    """The table may have changed since the last run."""
    for meter in feed.meters:
        name = split_name(meter.name)[0] or ""
        for case in meter.cases:
            if parent := parent_in(case):
                is_listed = feed.parents.parent_of.get(name) == parent
            else:
                is_listed = case.kind != CHECK.kind or name in feed.parents.children_of
            if not is_listed:
                yield Finding(meter, case, case.last, case.last, "lapsed")


CHECK = Balance()
