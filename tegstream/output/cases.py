"""Cases and events as records, and as lines for a terminal."""

from datetime import datetime
from typing import Any

from tegstream.cases.case import CASE_FIELDS, Case, Event
from tegstream.common.text import printable
from tegstream.output.records import json_line


def case_record(case: Case) -> dict[str, Any]:
    return {name: getattr(case, name) for name in CASE_FIELDS}


def event_record(event: Event) -> dict[str, Any]:
    return case_record(event.case) | {"event": event.event, "time": event.time}


def event_json(event: Event) -> str:
    return json_line(event_record(event))


def event_line(event: Event, *, colour: bool = False) -> str:
    """To stand among the rows of a table of verdicts."""
    case = event.case
    whose = "" if case.meter is None else f", meter {case.meter}"
    head = printable(f"Case {event.event} ({case.kind}{whose})")
    if colour:
        head = f"\x1b[{'1;31' if event.event == 'opened' else '32'}m{head}\x1b[0m"
    return f"{head}: {printable(case.text)}\n"


def shown_time(moment: datetime | int | None) -> str:
    if isinstance(moment, datetime):
        return f"{moment:%Y-%m-%d %H:%M}"
    return "" if moment is None else f"reading {moment}"
