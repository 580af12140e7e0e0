"""One epoch's step for a meter's `Use`, and the finding that comes of it."""

from msgspec import Struct

from tegstream.cases.baseline.course import COURSE, Point, add_point
from tegstream.cases.baseline.peers import Guide
from tegstream.cases.baseline.state import Use
from tegstream.cases.baseline.use import expected_rate
from tegstream.cases.case import Reason
from tegstream.cases.check import Finding, Findings
from tegstream.cases.checks.change.account import Change
from tegstream.cases.checks.change.evidence import follow
from tegstream.cases.subjects import CaseState, HeardMeter
from tegstream.cases.summary import Summary

KIND = "change"


class Seen(Struct, array_like=True):
    """All that `change` needs to know of an epoch."""

    start: int
    end: int
    local_start: int
    summary: Summary
    p_value: float | None
    faulty: bool


def step(meter: HeardMeter, use: Use, seen: Seen, guide: Guide | None = None) -> Change | None:
    span, size = meter.epoch_span, meter.epoch_size
    return follow(use, seen.summary, seen.local_start, span, size, seen.p_value, seen.faulty, guide)


def findings(meter: HeardMeter, use: Use, seen: Seen, guide: Guide | None = None) -> Findings:
    """Take the step, for the `Use` that the meter's cases go by."""
    found = step(meter, use, seen, guide)
    span = meter.epoch_span
    if meter.cases or use.since is not None:
        expected = guide.expected if guide else expected_rate(use, seen.local_start + span // 2)
        add_point(meter, Point(seen.end, seen.summary.mean, float(expected)))
    else:
        COURSE.forget(meter)
    before = meter.case(KIND)
    if found and not (found.fading and before):
        epochs_ago = round((seen.local_start - found.since) / span)
        case = CaseState(
            kind=KIND,
            detail=found.kind,
            since=seen.start - epochs_ago * (seen.end - seen.start),
            last=seen.end,
            evidence=float(found.evidence),
            used=found.used,
            expected=found.expected,
            figure=found.used_rate,
            usual=found.expected_rate,
        )
        return [Finding(meter, case, seen.end)]
    if before and not found:
        reason: Reason = "lapsed" if use.has_lapsed else "mended"
        return [Finding(meter, before, seen.end, before.last, reason)]
    return ()
