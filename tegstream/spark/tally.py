"""What a worker has to tell the user, such as bad rows and dropped readings.

Each kind is counted, with one example, and travels to the driver as a `Report` beside the results.
"""

import json
from typing import NamedTuple

from tegstream.common.notices import Notices
from tegstream.engine.progress import describe_drop
from tegstream.series.readings import Drops

LAYOUTS, READINGS = "layouts", "readings"


class Report(NamedTuple):
    """`total` things of one `kind` happened. `example` describes one, if it deserves a look."""

    kind: str
    total: int
    example: str


class CountedNotices(Notices):
    """Counts each kind of notice, and keeps the first of each in place of showing it."""

    def __init__(self, *, strict: bool = False) -> None:
        super().__init__(strict=strict)
        self.examples: dict[str, str] = {}

    def detected(self, source: str, layout: str) -> None:
        self.warn(LAYOUTS, layout)

    def warn(self, kind: str, message: str, count: int = 1) -> None:
        self.totals[kind] += count
        self.examples.setdefault(kind, message)

    def dropped(self, drops: Drops, names: list[str | None], *, utc: bool) -> None:
        for reason, count in drops.items():
            message = f"Dropped a reading {reason}."
            if reason in drops.latest:
                row, time = drops.latest[reason]
                message = f"{describe_drop(names[row], reason, time, utc=utc)}."
            self.warn(f"{READINGS} {reason}", message, count)

    def encoded(self) -> list[str]:
        return [
            json.dumps(Report(kind, total, self.examples.get(kind, "")))
            for kind, total in self.totals.items()
            if total
        ]
