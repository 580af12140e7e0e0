"""Keeps what is over, for the record: closed cases, operators' requests and refused events.

Each is a row of JSON in the state file. The oldest go when there are too many, or after 400 days.
"""

import json
import time
from collections.abc import Iterable
from typing import Any, Literal

from tegstream.storage.store import Store

KEPT_DAYS = 400
MOST_KEPT = 100_000
MOST_UNDONE = 5  # of a meter's latest acceptances

Kind = Literal["closed", "request", "refused"]


class Past:
    """Call its methods inside a transaction of the store."""

    def __init__(self, store: Store) -> None:
        self.store = store

    def add(self, kind: Kind, records: Iterable[str]) -> None:
        """Add records, each as JSON text, and delete those that have been kept long enough."""
        now = time.time()
        rows = ((now, kind, record) for record in records)
        db = self.store.db
        db.executemany("INSERT INTO past (at, kind, record) VALUES (?, ?, ?)", rows)
        (last,) = db.execute("SELECT coalesce(max(id), 0) FROM past").fetchone()
        query = "SELECT id FROM past WHERE at >= ? ORDER BY id LIMIT 1"
        (first,) = db.execute(query, (_oldest_kept(),)).fetchone() or (last + 1,)
        db.execute("DELETE FROM past WHERE id < ?", (max(first, last + 1 - MOST_KEPT),))

    def latest(self, kind: Kind, most: int = MOST_KEPT) -> list[tuple[float, dict[str, Any]]]:
        """Records with the machine's time at which they were added, the newest first."""
        if not self.store.is_current:
            return []
        query = "SELECT at, record FROM past WHERE kind = ? AND at >= ? ORDER BY id DESC LIMIT ?"
        rows = self.store.db.execute(query, (kind, _oldest_kept(), most))
        return [(at, json.loads(record)) for at, record in rows]


def _oldest_kept() -> float:
    return time.time() - KEPT_DAYS * 86_400
