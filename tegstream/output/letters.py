"""Words events as a subject and a body, for a notification that a person will read.

One event gets a letter of its own. Several become one digest, which lists the most urgent.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from tegstream.cases.case import Group, group_while_open
from tegstream.common.text import counted, printable

EventRecord = Mapping[str, Any]  # an event, as it stands in --events
TRIAL: EventRecord = {"event": "test", "text": "Notifications from tegstream reach this receiver."}
_MOST_LISTED = 20


class Letter(NamedTuple):
    subject: str
    body: str


def letter(events: Sequence[EventRecord]) -> Letter:
    """Return the letter for one event, or the digest of several."""
    if len(events) > 1:
        return _digest(events)
    (event,) = events
    if event["event"] == TRIAL["event"]:
        return Letter("tegstream: a trial message", event["text"])
    lines = [_line(event), f"Since: {event['since']}"]
    if event["until"] is not None:
        lines.append(f"Until: {event['until']}")
    if event.get("reason"):
        lines.append(f"Why it closed: {event['reason']}")
    return Letter(f"tegstream: {_headline(event)}", "\n".join(map(printable, lines)))


def summary(events: Sequence[EventRecord]) -> str:
    """Count the cases that these events opened and closed, in a phrase.

    >>> summary([{"event": "opened", "kind": "zero"}] * 2 + [{"event": "closed", "kind": "zero"}])
    '2 cases opened (2 zero), 1 case closed'
    """
    opened = Counter(event["kind"] for event in events if event["event"] == "opened")
    n_closed = len(events) - opened.total()
    parts = []
    if opened:
        kinds = ", ".join(f"{count:,} {kind}" for kind, count in opened.most_common())
        parts.append(f"{counted(opened.total(), 'case')} opened ({kinds})")
    if n_closed:
        parts.append(f"{counted(n_closed, 'case')} closed")
    return ", ".join(parts)


def _digest(events: Sequence[EventRecord]) -> Letter:
    """List the latest event of each meter, channel and kind: ranked as their cases are."""
    latest = {(event["meter"], event.get("channel"), event["kind"]): event for event in events}
    ranked = sorted(latest.values(), key=_rank)
    lines = [f"- {_line(event)}" for event in ranked[:_MOST_LISTED]]
    if len(ranked) > _MOST_LISTED:
        lines.append(f"... and {len(ranked) - _MOST_LISTED:,} more. `tegstream status` has all.")
    return Letter(f"tegstream: {summary(events)}", "\n".join(map(printable, lines)))


def _rank(event: EventRecord) -> tuple[Group, float]:
    group = group_while_open(event["kind"], idle=bool(event.get("idle")))
    return group if event["event"] == "opened" else Group.CLOSED, -(event["evidence"] or 0)


def _headline(event: EventRecord) -> str:
    place = "" if event["meter"] is None else f" at meter {event['meter']}"
    place += f" ({event['channel']})" if event.get("channel") else ""
    return printable(f"{event['kind']} case {event['event']}{place}")


def _line(event: EventRecord) -> str:
    return f"{_headline(event)}: {event['text']}"
