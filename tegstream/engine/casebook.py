"""Opens, updates and closes each meter's cases, from that meter's own readings.

A meter has at most one open case of each kind. `Meter.told` says until when each kind has been
reported, so that a stretch that is scanned twice is not reported twice.
"""

import math
from collections.abc import Callable, Collection
from typing import Literal, NamedTuple

from msgspec.structs import replace

from tegstream.common.times import DAY, WEEK
from tegstream.engine.due import ClosedEpoch, Window
from tegstream.engine.faults import Stretch
from tegstream.engine.fitting import epoch_span
from tegstream.engine.judging import Outcome
from tegstream.engine.meter import Meter
from tegstream.methods import change
from tegstream.methods.graph import notional_time
from tegstream.series.register import FELL, WOUND_BACK
from tegstream.series.stage import NEVER
from tegstream.storage.schema import CaseKind, CaseState

WOUND_BACK_STAYS = 26 * WEEK  # no reading can show that it was mended
_MOST_URGENT: tuple[CaseKind, ...] = ("backwards", "zero", "stuck", "silent", "change")
_SCANNED: tuple[CaseKind, ...] = ("backwards", "zero", "stuck")
# A case's evidence when it is a day old, and what each doubling of its age adds.
_EVIDENCE = {
    "backwards": (20, 5),
    "zero": (10, 5),
    "stuck": (12, 5),
    "silent": (6, 3),
    "clock": (6, 2),
}
_OLDEST_DAYS = 256  # after which a case's evidence grows no more
_UNUSED_EVIDENCE = 10.0  # at most, for zeros at a meter that is not known ever to have been used
_DETAILS = {WOUND_BACK: "wound", FELL: "register"}


class Entry(NamedTuple):
    """An event, before it is put into words. `meter` is only a name if it has never sent."""

    meter: Meter | str
    case: CaseState
    event: Literal["opened", "closed"]
    time: int
    until: int | None
    note: str | None = None  # not None if it was accepted


class Casebook:
    """`may_be_clock` says whether a meter's gap may be no more than its clock's jump."""

    def __init__(
        self, record: Callable[[Entry], None], may_be_clock: Callable[[Meter], bool]
    ) -> None:
        self.record = record
        self.may_be_clock = may_be_clock

    def believe_gap(self, meter: Meter) -> None:
        """Report the gap that was in doubt."""
        if gap := meter.doubted_gap:
            meter.doubted_gap = None
            meter.gate.touched = True
            known = gap.since + meter.epochs.scanner.silent_limit * meter.epochs.interval
            self._announce(meter, gap, known)
            self.record(Entry(meter, gap, "closed", gap.last, gap.last))

    def put(self, meter: Meter, case: CaseState, known: int) -> None:
        """Open a case, or bring it up to date."""
        others = [other for other in meter.cases if other.kind != case.kind]
        is_new = len(others) == len(meter.cases)
        meter.cases = (*others, case)
        if is_new:
            meter.gate.touched = True
            self._announce(meter, case, known)

    def close(
        self, meter: Meter, case: CaseState, until: int, known: int, note: str | None = None
    ) -> None:
        until = max(until, case.since)
        meter.cases = tuple(other for other in meter.cases if other.kind != case.kind)
        meter.told[case.kind] = until
        meter.gate.touched = True
        self.record(Entry(meter, case, "closed", max(known, until), until, note))

    def fault(self, meter: Meter, stretch: Stretch) -> bool:
        """Take in a fault's beginning, progress or end. Returns whether it is a case."""
        told = meter.told.get(stretch.kind, NEVER)
        before = meter.case(stretch.kind)
        if stretch.last < told or (not before and _is_off_season(meter, stretch)):
            return False
        if before and before.detail == "wound":
            return True
        case = fault_case(meter, stretch)
        case = replace(case, since=before.since if before else max(case.since, told))
        if stretch.kind == "silent" and not before and self.may_be_clock(meter):
            if stretch.until is not None:
                self.believe_gap(meter)
                meter.doubted_gap = case
                meter.told["silent"] = stretch.until
            return True
        self.put(meter, case, stretch.known)
        if stretch.until is not None and case.detail != "wound":
            lapse = meter.epochs.scanner.lapse if stretch.kind == "backwards" else 0
            self.close(meter, case, stretch.until, stretch.until + lapse)
        return True

    def epoch(self, meter: Meter, epoch: ClosedEpoch, outcome: Outcome | None) -> CaseKind | None:
        """Take in a closed epoch. Returns the kind of the most urgent case that it leaves open."""
        end = epoch.start + meter.epochs.size * meter.epochs.interval
        kinds = {stretch.kind for stretch in epoch.ongoing if self.fault(meter, stretch)}
        for case in meter.cases:
            if case.detail == "wound" and end - case.since < WOUND_BACK_STAYS:
                kinds.add(case.kind)
            elif case.kind in _SCANNED and case.kind not in kinds:
                # It has run its course, or readings that came late have disproved it.
                self.close(meter, case, end, end)
        if outcome:
            self._follow_change(meter, epoch, outcome, end)
        if meter.cases and meter.case("change"):
            kinds.add("change")
        return _most_urgent(kinds)

    def open_at(self, meter: Meter, window: Window) -> CaseKind | None:
        """The kind of the most urgent case that is open at a window's end. Nothing is changed."""
        if not (meter.cases or window.ends_silent):
            return None
        # Whether a silence is a case yet depends on other meters, and a verdict must not.
        kinds = {case.kind for case in meter.cases if case.kind != "silent"}
        return _most_urgent(kinds | {"silent"} if window.ends_silent else kinds)

    def _announce(self, meter: Meter, case: CaseState, known: int) -> None:
        if case.kind == "silent":
            # Its opening is told the same, however much later the gap was noticed.
            strength = evidence("silent", (known - case.since) / DAY)
            case = replace(case, last=known, evidence=strength, expected=math.nan)
        self.record(Entry(meter, case, "opened", known, None))

    def _follow_change(self, meter: Meter, epoch: ClosedEpoch, outcome: Outcome, end: int) -> None:
        use = meter.use
        if use is None or outcome.summary is None:
            return
        size = meter.epochs.size
        span = _span(meter)
        is_summarised = outcome.summary.readings == outcome.readings
        judgement = outcome.judgement if is_summarised else None
        p_value = judgement.p_value if judgement else None
        # Zeros in the off-season were no case, and are learned like any other use.
        faulty = epoch.faulty and any(
            meter.case(kind) or meter.told.get(kind, NEVER) > epoch.start for kind in _SCANNED
        )
        found = change.follow(use, outcome.summary, epoch.local_start, span, size, p_value, faulty)
        meter.use = use
        before = meter.case("change") if meter.cases else None
        if found and not (found.fading and before):
            epochs_ago = round((epoch.local_start - found.since) / span)
            case = CaseState(
                "change",
                found.kind,
                before.since if before else epoch.start - epochs_ago * (end - epoch.start),
                end,
                float(found.evidence),
                float(found.used),
                float(found.expected),
                float(found.used_rate),
                float(found.expected_rate),
            )
            self.put(meter, case, end)
        elif before and not found:
            self.close(meter, before, before.last, end)


def fault_case(meter: Meter, stretch: Stretch) -> CaseState:
    interval = meter.epochs.interval
    last = stretch.last + interval
    usual = usual_reading(meter, (stretch.since + last) // 2)
    detail = _DETAILS.get(stretch.value, "")
    used, expected = stretch.total, usual * stretch.readings
    if stretch.kind == "silent" or detail == "register":
        used = math.nan
    if stretch.kind == "backwards":
        expected = usual * (last - stretch.since) / interval
    if not meter.setup.dated:
        days = (last - stretch.since) / (meter.epochs.size * interval) * _span(meter) / DAY
    else:
        days = (last - stretch.since) / DAY
    strength = evidence(stretch.kind, days)
    if stretch.kind == "zero" and not abs(usual) > 0:
        strength = min(strength, _UNUSED_EVIDENCE)
    return CaseState(
        stretch.kind,
        detail,
        stretch.since,
        last,
        strength,
        used,
        expected,
        stretch.value if stretch.kind == "stuck" else math.nan,
        usual,
    )


def evidence(kind: CaseKind, days: float) -> float:
    first, per_doubling = _EVIDENCE[kind]
    return first + per_doubling * math.log2(min(max(days, 1), _OLDEST_DAYS))


def usual_reading(meter: Meter, time: int) -> float:
    """The mean reading expected around a time on the meter's grid, or NaN."""
    use = meter.use
    if use is None or not meter.epochs.size:
        return math.nan
    span = _span(meter)
    return float(change.expected_rate(use, _in_season(meter, time) - span // 2, span))


def _most_urgent(kinds: Collection[str]) -> CaseKind | None:
    return next((kind for kind in _MOST_URGENT if kind in kinds), None) if kinds else None


def _is_off_season(meter: Meter, stretch: Stretch) -> bool:
    model, use = (meter.model, meter.use) if stretch.kind == "zero" else (None, None)
    if model is None or use is None:
        return False
    if model.trained and stretch.last < model.trained.start + 40 * WEEK:
        return False  # all that the model knows of this season is these very zeros
    span = _span(meter)
    return change.was_off(use, _in_season(meter, stretch.last) - span // 2, span)


def _span(meter: Meter) -> int:
    dated = meter.setup.dated
    return epoch_span(meter.epochs.interval if dated else 0, meter.epochs.size)


def _in_season(meter: Meter, time: int) -> int:
    if meter.setup.dated:
        return time
    return notional_time(time // meter.epochs.interval, meter.epochs.size)
