"""Turns the checks' findings into cases and events. No other code opens or closes a case.

Invariants:

- A meter has at most one open case of each kind. Its `since` and its `id` never change.
- A case has one event for its opening, and at most one for its closing.
- `Tracked.ended` says until when each kind has been reported, so that nothing is reported twice.
"""

import hashlib
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from tegstream.cases.case import Case, Event, ranked
from tegstream.cases.check import Epoch, Finding, Findings
from tegstream.cases.common_causes import RANKED_DOWN, CommonCauses, Falls, fleet_remark
from tegstream.cases.registry import CHECKS
from tegstream.cases.runs import Stretch
from tegstream.cases.subjects import CaseState, Feed, NeverSent, Sender, Tracked
from tegstream.cases.wording import Wording


class _Change(NamedTuple):
    """An event, before it is put into words."""

    found: Finding
    note: str | None = None  # not None if it was accepted


class Tracker:
    def __init__(self, feed: Feed) -> None:
        self.feed = feed
        self.causes = CommonCauses(feed)
        self.keeps_events = False
        self._changes: list[_Change] = []

    def on_stretch(self, meter: Sender, stretch: Stretch) -> None:
        self._apply(CHECKS[stretch.kind].on_stretch(meter, stretch, self.feed))

    def on_epoch(self, meter: Sender, epoch: Epoch) -> None:
        for stretch in epoch.ongoing:
            self.on_stretch(meter, stretch)
        for check in CHECKS.values():
            self._apply(check.on_epoch(meter, epoch))

    def on_arrival(self, meter: Sender) -> None:
        if missed := self.feed.never_sent.pop(str(meter.name), None):
            self._close_all(missed, None)

    def review(self) -> None:
        for meter in self.feed.meters:
            for stretch in meter.scanner.ongoing() if meter.cases else ():
                if meter.case(stretch.kind):
                    self.on_stretch(meter, stretch)
        for check in CHECKS.values():
            self._apply(check.on_review(self.feed))

    def accept(self, meter: Sender | NeverSent, note: str) -> list[Case]:
        """Returns the cases that were open."""
        cases = self._worded([(meter, case) for case in meter.cases])
        if isinstance(meter, NeverSent):
            meter.is_accepted = True
            self._close_all(meter, note)
        else:
            for check in CHECKS.values():
                self._apply(check.on_accept(meter), note)
        return cases

    def kind_for_verdict(self, meter: Sender, ongoing: Sequence[Stretch]) -> str | None:
        """The most urgent that the meter's own readings leave open."""
        if not (meter.cases or ongoing):
            return None
        kinds = (kind for kind, check in CHECKS.items() if check.is_in_verdict(meter, ongoing))
        return next(kinds, None)

    def open_states(self) -> Iterator[tuple[Tracked, CaseState]]:
        for meter in [*self.feed.meters, *self.feed.never_sent.values()]:
            for case in meter.cases:
                yield meter, case

    def open_cases(self) -> list[Case]:
        return ranked(self._worded(list(self.open_states())))

    def take_events(self) -> list[Event]:
        changes = self._changes
        self._changes = []
        if not changes:
            return []
        closed = [found.case for found, _ in changes if found.until is not None]
        falls = Falls([*(case for _, case in self.open_states()), *closed])
        return [
            Event(
                self._case(meter, case, falls, until, note),
                "opened" if until is None else "closed",
                meter.moment(known),
            )
            for (meter, case, known, until), note in changes
        ]

    def _apply(self, findings: Findings, note: str | None = None) -> None:
        for found in findings:
            if found.until is None:
                self._open_or_update(found)
            else:
                self._close(found, found.until, note)

    def _open_or_update(self, found: Finding) -> None:
        meter, case, known, _ = found
        before = meter.case(case.kind)
        if before:
            case = replace(case, since=before.since, reopened=before.reopened)
        elif meter.ended_at(case.kind) >= case.since:
            case = replace(case, reopened=known)
        meter.cases = (*(other for other in meter.cases if other is not before), case)
        if not before:
            self._tell_opening(meter, case, known)

    def _close(self, found: Finding, until: int, note: str | None) -> None:
        meter, case, known, _ = found
        until = max(until, case.since)
        before = meter.case(case.kind)
        meter.ended = {**meter.ended, case.kind: max(until, meter.ended_at(case.kind))}
        if before and before.since == case.since:
            case = replace(case, reopened=before.reopened)
            meter.cases = tuple(other for other in meter.cases if other is not before)
        else:  # it was over before it was known
            self._tell_opening(meter, case, known)
        self._tell(Finding(meter, case, max(known, until), until), note)

    def _close_all(self, meter: Tracked, note: str | None) -> None:
        self._apply([Finding(meter, case, case.last, case.last) for case in meter.cases], note)

    def _tell_opening(self, meter: Tracked, case: CaseState, known: int) -> None:
        self.causes.count(meter, case)
        self._tell(Finding(meter, CHECKS[case.kind].as_opened(case, known), known), None)

    def _tell(self, found: Finding, note: str | None) -> None:
        if isinstance(found.meter, Sender):
            found.meter.gate.touched = True
        if self.keeps_events:
            self._changes.append(_Change(found, note))

    def _worded(self, found: list[tuple[Tracked, CaseState]]) -> list[Case]:
        falls = Falls(case for _, case in found)
        return [self._case(meter, case, falls) for meter, case in found]

    def _case(
        self,
        meter: Tracked,
        case: CaseState,
        falls: Falls,
        until: int | None = None,
        note: str | None = None,
    ) -> Case:
        feed = self.feed
        since = meter.moment(case.since)
        end = None if until is None else meter.moment(until)
        has_sums = feed.dated and feed.is_summable
        interval = meter.interval if has_sums and isinstance(meter, Sender) else 0
        words = Wording(since, end, case.last - case.since, feed.unit, interval)
        shared, common_cause = self.causes.assess(case, falls)
        text = CHECKS[case.kind].sentence(case, words)
        text += fleet_remark(case.kind, shared, common_cause)
        if note is not None:
            text += f"; accepted as normal ({note})" if note else "; accepted as normal"
        return Case(
            meter=meter.name,
            kind=case.kind,
            since=since,
            until=end,
            evidence=round(case.evidence * (RANKED_DOWN if common_cause == "explains" else 1), 2),
            used=_figure(case.used),
            expected=_figure(case.expected),
            shared=shared,
            text=f"{text}.",
            id=_id_of(meter, case),
            common_cause=common_cause,
        )


def _id_of(meter: Tracked, case: CaseState) -> str:
    facts = f"{case.kind} {case.since} {case.reopened} {meter.name or ''}"
    return hashlib.sha256(facts.encode(errors="surrogatepass")).hexdigest()[:12]


def _figure(number: float) -> float | None:
    return round(number, 6) + 0.0 if math.isfinite(number) else None
