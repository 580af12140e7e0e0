"""Turns a live run's verdicts and events into lines, and writes them to files or the terminal.

`Results` formats them and queues the lines in an `Outlet` for each destination. Writing takes two
steps, `pack` and `deliver`, so that the live loop can save the text in a checkpoint between the
two.
"""

import sys
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from tegstream.cases.case import Event
from tegstream.common.times import format_duration
from tegstream.core.verdict import Verdict, counted_as
from tegstream.engine.engine import Engine
from tegstream.live.status import StatusLine
from tegstream.output.cases import event_json, event_line
from tegstream.output.records import VerdictLines
from tegstream.output.sink import OutputFile
from tegstream.series.names import meter_title, series_of

_MOST_NAMED = 100  # on stderr, at one time


class PendingText(NamedTuple):
    """Text that is ready to be written, in the form in which a checkpoint keeps it."""

    text: str
    start: int  # where in the file it goes


class Outlet:
    """A queue of lines for one file, or for stdout if there is no `path`.

    `key` is the name under which the state keeps this outlet's pending text.
    """

    def __init__(self, key: str, path: str | None, status: StatusLine) -> None:
        self.key = key
        self.file = OutputFile(path) if path else None
        self.header = ""
        self.lines: list[str] = []
        self._status = status
        self._has_begun = False

    def pack(self) -> PendingText | None:
        """Take the queued lines as one text, with the header if they are the first.

        Return None if there are no lines.
        """
        if not self.lines:
            return None
        start = self.file.size() if self.file else 0
        has_header = start > 0 if self.file else self._has_begun
        text = "".join(self.lines if has_header else [self.header, *self.lines])
        self.lines = []
        self._has_begun = True
        return PendingText(text, start)

    def deliver(self, pending: PendingText) -> None:
        """Write the text. A file gets only the part that an interrupted run has not written."""
        if self.file:
            self.file.deliver(pending.text, pending.start)
        else:
            self._status.clear()
            sys.stdout.write(pending.text)
            sys.stdout.flush()


class Results:
    """Formats verdicts and events, and queues each for its outlet.

    Verdicts go to `output_path`, or else to stdout. Events go to `events_path`, if there is one,
    for which "-" means stdout.
    """

    def __init__(
        self,
        engine: Engine,
        lines: VerdictLines,
        status: StatusLine,
        *,
        output_path: str | None,
        events_path: str | None,
        only_anomalies: bool,
    ) -> None:
        self.engine = engine
        self.lines = lines
        self.status = status
        self.only_anomalies = only_anomalies
        self.statuses: Counter[str] = Counter()
        self._verdicts = Outlet("outbox", output_path, status)
        self._events = None
        self.outlets = [self._verdicts]
        if events_path:
            self._events = Outlet("events", None if events_path == "-" else events_path, status)
            self.outlets.append(self._events)
        self._is_on_screen = lines.format == "table" and not output_path and sys.stdout.isatty()

    def add(self, verdicts: Sequence[Verdict], events: Sequence[Event], *, accepted: bool) -> None:
        """Queue the verdicts and events, and show the events to a user who is watching.

        `accepted` says that the events come from an operator's request. Those are told on stderr
        even if that is not a terminal.
        """
        self.statuses.update(map(counted_as, verdicts))
        self.lines.named = self.engine.names.names[:1] != [None]
        self._verdicts.header = self.lines.header
        shown: list[Verdict | Event] = [
            verdict
            for verdict in verdicts
            if verdict.status == "anomalous" or not self.only_anomalies
        ]
        if self._is_on_screen:
            shown += events
        elif accepted or sys.stderr.isatty():
            self._tell([event_line(event).rstrip() for event in events])
        elif self.engine.options.silence:
            self._tell([self._silence(event) for event in events if event.case.kind == "silent"])
        shown.sort(key=self._place)
        self._verdicts.lines += map(self._line, shown)
        if self._events:
            self._events.lines += map(event_json, events)

    def _place(self, item: Verdict | Event) -> Any:
        """Return the time or the reading's position by which a verdict or an event is sorted."""
        if isinstance(item, Verdict):
            if self.engine.clock != "count":
                return item.end
            return (item.epoch + 1) * (item.readings + item.missing)
        return item.time

    def _line(self, item: Verdict | Event) -> str:
        return self.lines.line(item) if isinstance(item, Verdict) else event_line(item, colour=True)

    def _silence(self, event: Event) -> str:
        title = meter_title(series_of(event.case))
        if event.event == "opened":
            return f"{title} has been silent for {format_duration(self.engine.options.silence)}."
        return f"{title} is back."

    def _tell(self, news: list[str]) -> None:
        for line in news[:_MOST_NAMED]:
            self.status.show(line)
        if len(news) > _MOST_NAMED:
            self.status.show(f"There are {len(news) - _MOST_NAMED:,} more like these.")
