"""Cases as the page lists them: how much is missing, and each common cause once."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from tegstream.engine.cases import Case
from tegstream.report.words import amount, day, percent

_DID = {
    "change": "changed",
    "silent": "fell silent",
    "zero": "began to read zero",
    "stuck": "stuck",
    "backwards": "ran backwards",
    "clock": "changed its clocks",
}
_ABOUT_THE_SAME = 0.1  # of the expected use


class CaseRow(NamedTuple):
    text: str  # without what it says of the fleet
    remark: str  # on a common cause
    missing: str
    missing_note: str


class CommonCause(NamedTuple):
    text: str
    n_open: int


def case_row(case: Case, unit: str, summable: bool) -> CaseRow:
    own, _, of_fleet = case.text.partition("; ")
    missing = _missing(case, unit, summable)
    if not _is_common(case):
        return CaseRow(case.text, "", *missing)
    stands_out = "much less" in of_fleet
    remark = "Fell much further than the others did then" if stands_out else "Common cause"
    return CaseRow(f"{own}.", remark, *missing)


def common_causes(cases: Sequence[Case]) -> list[CommonCause]:
    """The widest first. Each gathers the like cases that began near its peak."""
    left = sorted(filter(_is_common, cases), key=lambda case: -(case.shared or 0))
    causes = []
    while left:
        peak = left[0]
        n_open = sum(case.until is None for case in left if _is_near(case, peak))
        left = [case for case in left if not _is_near(case, peak)]
        text = f"{peak.shared:.0%} of the fleet {_DID[peak.kind]} around {day(peak.since)}."
        causes.append(CommonCause(text, n_open))
    return causes


def _is_common(case: Case) -> bool:
    return "of the fleet" in case.text.partition("; ")[2]


def _is_near(case: Case, peak: Case) -> bool:
    assert isinstance(case.since, datetime) and isinstance(peak.since, datetime)
    reach = timedelta(days=28 if peak.kind == "change" else 6)
    return case.kind == peak.kind and abs(case.since - peak.since) <= reach


def _missing(case: Case, unit: str, summable: bool) -> tuple[str, str]:
    if case.expected is None or (case.used is None and not (summable and case.expected > 0)):
        return "", ""
    if case.used is None:
        return amount(case.expected, unit), "not reported" if case.kind == "silent" else "or more"
    short = case.expected - case.used
    if abs(short) <= _ABOUT_THE_SAME * abs(case.expected):
        return "Little", "about as expected"
    if short < 0:
        return "None", f"{amount(-short, unit)} over" if summable else "more than expected"
    share = percent(short / case.expected) if 0 < short <= case.expected else ""
    if not summable:
        return share, "of expected" if share else ""
    return amount(short, unit), f"{share} of expected" if share else ""
