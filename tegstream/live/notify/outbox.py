"""Events that receivers have yet to get: one numbered list, and each receiver's place in it."""

import json
from collections.abc import Iterable, Sequence

from tegstream.output.letters import EventRecord
from tegstream.output.records import json_line
from tegstream.storage.store import Store

MOST_KEPT = 200_000  # events


class Outbox:
    """A receiver that is new starts with what is undelivered, as after a change of password."""

    def __init__(self, store: Store, keys: Sequence[str]) -> None:
        self.store = store
        with store.snapshot():
            first, last = store.db.execute("SELECT min(id), max(id) FROM outbox").fetchone()
            saved = store.get("delivered") or {}
        self._last: int = max([last or 0, *saved.values()])
        start = self._last if first is None else first - 1
        self._places: dict[str, int] = {key: max(saved.get(key, 0), start) for key in keys}

    def add(self, events: Iterable[EventRecord]) -> int:
        """Call it inside a transaction. Gives the number of old events that had to make room."""
        rows = list(enumerate(map(json_line, events), self._last + 1))
        if not rows:
            return 0
        self.store.db.executemany("INSERT INTO outbox VALUES (?, ?)", rows)
        self._last += len(rows)
        n_given_up = max(self.n_undelivered() - MOST_KEPT, 0)
        for key, place in self._places.items():
            self._places[key] = max(place, self._last - MOST_KEPT)
        self._save_places()
        return n_given_up

    def n_waiting(self, key: str) -> int:
        return self._last - self._places[key]

    def n_undelivered(self) -> int:
        """Events that at least one receiver lacks."""
        return max(map(self.n_waiting, self._places), default=0)

    def waiting(self, key: str, limit: int) -> list[tuple[int, EventRecord]]:
        with self.store.snapshot():
            query = "SELECT id, event FROM outbox WHERE id > ? ORDER BY id LIMIT ?"
            rows = self.store.db.execute(query, (self._places[key], limit)).fetchall()
        return [(number, json.loads(text)) for number, text in rows]

    def delivered(self, key: str, up_to: int) -> None:
        if up_to > self._places[key]:
            self._places[key] = up_to
            with self.store.transaction():
                self._save_places()

    def _save_places(self) -> None:
        self.store.put(delivered=self._places)
        self.store.db.execute("DELETE FROM outbox WHERE id <= ?", (min(self._places.values()),))
