"""A case as one sentence for a dispatcher."""

import math
from datetime import datetime
from typing import NamedTuple

from tegstream.common.times import DAY, HOUR, WEEK
from tegstream.storage.schema import CaseState


class Wording(NamedTuple):
    since: datetime | int
    until: datetime | int | None
    unit: str
    interval: int  # between readings; 0 if they have no dates, or cannot be summed


def sentence(case: CaseState, wording: Wording) -> str:
    """Without its full stop."""
    is_open = wording.until is None
    when = _period(case, wording)
    recorded = "Has recorded" if is_open else "Recorded"
    usual = _usual(case.usual, wording)
    match case.kind, case.detail:
        case "zero", _:
            return f"{recorded} no use at all {when}{usual}"
        case "stuck", _:
            value = _amount(case.figure, wording.unit, digits=6)
            return f"{recorded} exactly {value} in every reading {when}{usual}"
        case "silent", "never":
            return f"{'Has sent' if is_open else 'Sent'} no reading at all, {when}"
        case "silent", _:
            return f"{'Has sent' if is_open else 'Sent'} no readings {when}"
        case "clock", _:
            return f"{'Has dated' if is_open else 'Dated'} its readings {_error(case)} {when}"
        case "backwards", "wound":
            amount = _amount(-case.used, wording.unit)
            return (
                f"Its register went back by {amount} {_on(wording.since)}: it was wound back, "
                "unless the meter was replaced"
            )
        case "backwards", "register":
            return f"Its register {'has been running' if is_open else 'ran'} backwards {when}"
        case "backwards", _:
            total = _amount(case.used, wording.unit)
            return f"{recorded} negative readings {when}, {total} in all, where there were none"
        case "change", "lifeless":
            rate = _rate(case.figure, wording)
            return f"{recorded} {rate} {when} in readings too regular for a live load{usual}"
        case "change", "routine":
            return f"{recorded} about its usual amount {when}, but in an unusual pattern"
        case _:
            return f"{recorded} {_rate(case.figure, wording)} {when}{usual}"


def day_of(moment: datetime | int) -> str:
    if isinstance(moment, datetime):
        return f"{moment.day} {moment:%B %Y}"
    return f"reading {moment:,}"


def _on(moment: datetime | int) -> str:
    return f"{'on' if isinstance(moment, datetime) else 'at'} {day_of(moment)}"


def _period(case: CaseState, wording: Wording) -> str:
    def point(moment: datetime | int) -> str:
        brief = case.kind != "change" and case.last - case.since < WEEK
        if brief and isinstance(moment, datetime):
            return f"{day_of(moment)} {moment:%H:%M}"
        return day_of(moment)

    if wording.until is None:
        return f"since {point(wording.since)}"
    return f"from {point(wording.since)} to {point(wording.until)}"


def _usual(mean: float, wording: Wording) -> str:
    return f", where about {_rate(mean, wording, 2)} was usual" if abs(mean) > 0 else ""


def _rate(mean: float, wording: Wording, digits: int = 3) -> str:
    if not wording.interval:
        return f"{_amount(mean, wording.unit, digits)} a reading"
    return f"{_amount(mean * WEEK / wording.interval, wording.unit or 'units', digits)} a week"


def _amount(number: float, unit: str, digits: int = 3) -> str:
    """
    >>> _amount(12345.6, "kWh"), _amount(0.35, ""), _amount(84.6, "m³", digits=2)
    ('12,300 kWh', '0.35', '85 m³')
    """
    rounded = float(f"{number:.{digits}g}") + 0.0
    return f"{rounded:,.15g} {unit}".strip()


def _error(case: CaseState) -> str:
    if math.isnan(case.figure):
        return "before those that it has already sent"
    size = abs(case.figure)
    amount = f"{size / DAY:,.0f} days" if size >= 1.5 * DAY else f"{size / HOUR:.0f} hours"
    against = "the real time" if case.detail == "future" else "the rest of the feed"
    return f"about {amount} {'ahead of' if case.figure > 0 else 'behind'} {against}"
