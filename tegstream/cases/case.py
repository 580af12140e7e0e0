"""A case is one stretch of trouble at one meter. An event is its opening or its closing."""

from dataclasses import dataclass, fields
from datetime import datetime
from typing import Literal

CommonCause = Literal["explains", "exceeded"] | None
Reason = Literal["mended", "lapsed", "accepted", "retired"]


@dataclass(frozen=True, slots=True)
class Case:
    """One stretch of trouble at one meter. See docs/cases.md.

    Attributes:
        meter: The meter's id, or None for a lone meter.
        kind: Such as "change", "stuck" or "silent".
        since: When the trouble began. Without dates, a reading's position from 0.
        until: When it ended; None while the case is open.
        evidence: Higher ranks first.
        used: The sum of the readings over the case, or None where unknown.
        expected: What that sum would usually have been, or None where unknown.
        shared: The share of the fleet in which a like case began at about that time, or None.
        text: One sentence that a dispatcher can act on.
        id: The same in all of its events, across restarts, and in batch and live.
        common_cause: None, unless much of the fleet has a like case. Then "explains", or
            "exceeded" if this meter fell much further than the others.
        reason: Why it closed: "mended", "lapsed", "accepted" or "retired". None while it is open.
    """

    meter: str | None
    kind: str
    since: datetime | int
    until: datetime | int | None
    evidence: float
    used: float | None
    expected: float | None
    shared: float | None
    text: str
    id: str = ""
    common_cause: CommonCause = None
    reason: Reason | None = None


@dataclass(frozen=True, slots=True)
class Event:
    """`time` is the feed's time at which it became known."""

    case: Case
    event: Literal["opened", "closed"]
    time: datetime | int


CASE_FIELDS = tuple(field.name for field in fields(Case))


def ranked(cases: list[Case]) -> list[Case]:
    """Open ones first, and among those the strongest evidence."""
    return sorted(
        cases, key=lambda case: (case.until is not None, -case.evidence, case.meter or "")
    )
