"""The meters' records in the state file, with a checksum over them all.

A file that is copied while a checkpoint is written to it can mix two checkpoints, and still be
sound to SQLite. The checksum shows that.
"""

import json
import zlib
from array import array
from collections import Counter
from collections.abc import Iterator

from tegstream.common.records import decode, encode
from tegstream.common.text import counted
from tegstream.engine.engine import Engine
from tegstream.engine.state.meter_rows import MeterRow, meter_rows
from tegstream.storage.schema import FeedState, LearnedState, OpenState
from tegstream.storage.store import Store

_UPSERT = "INSERT INTO {} VALUES (?1, ?2) ON CONFLICT DO UPDATE SET record = ?2"
_SAVED = (
    "SELECT name, meters.record, learned.record FROM meters JOIN learned USING (name)"
    " ORDER BY meters.rowid"
)


class MeterTables:
    """Call its methods inside a transaction of the store."""

    def __init__(self, store: Store, engine: Engine) -> None:
        self.store = store
        self.engine = engine
        self._checks = {"meters": array("I"), "learned": array("I")}  # by row
        self._total = 0

    def save(self) -> None:
        """Write the meters that have changed."""
        for name, state, learned in self.engine.saving.changed_meters():
            self._write("meters", name, encode(state))
            if learned:
                self._write("learned", name, encode(learned))
        feed = encode(self.engine.saving.feed_state())
        self.store.db.execute(_UPSERT.format("feed"), (1, feed))
        self.store.put(checksum=self._total + zlib.crc32(feed))

    def restore(self, *, same_shaping: bool) -> None:
        store, engine = self.store, self.engine
        feed = _saved_feed(store)
        if feed:
            engine.saving.resume_feed(decode(feed, FeedState))
        same_settings = store.get("settings") == engine.fleet.settings.record()
        outcomes: Counter[str] = Counter()
        for key, state, learned in store.db.execute(_SAVED):
            name = json.loads(key)
            records = decode(state, OpenState), decode(learned, LearnedState)
            outcome = engine.saving.adopt(
                name, *records, same_settings=same_settings, same_shaping=same_shaping
            )
            outcomes[outcome] += 1
            self._count("meters", name, state)
            self._count("learned", name, learned)
        if store.get("checksum") not in (None, self._total + zlib.crc32(feed)):
            raise store.damaged()
        if feed and store.get("model") != engine.fleet.digest:
            engine.saving.expect_added_meters()
        self._tell(outcomes)

    def _write(self, table: str, name: str | None, record: bytes) -> None:
        self.store.db.execute(_UPSERT.format(table), (json.dumps(name), record))
        self._count(table, name, record)

    def _count(self, table: str, name: str | None, record: bytes) -> None:
        checks = self._checks[table]
        row = self.engine.names.numbers[name]
        if row >= len(checks):
            checks.extend([0] * (row + 1 - len(checks)))
        check = zlib.crc32(record)
        self._total += check - checks[row]
        checks[row] = check

    def _tell(self, outcomes: Counter[str]) -> None:
        if renewed := outcomes["renewed"]:
            self.engine.notices.show(f"{counted(renewed, 'meter')} changed model.")
        if lacking := outcomes["lacking"]:
            self.engine.notices.show(
                f"The model file lacks {counted(lacking, 'meter')} of the saved state. That state "
                "is kept, and carries on once `tegstream train --update` has put the models back."
            )


def saved_rows(store: Store) -> Iterator[MeterRow]:
    """A row for each meter, as of the last checkpoint."""
    if feed := _saved_feed(store):
        meters = (
            (json.loads(key), decode(state, OpenState), bool(decode(learned, LearnedState).warmup))
            for key, state, learned in store.db.execute(_SAVED)
        )
        yield from meter_rows(decode(feed, FeedState), meters)


def _saved_feed(store: Store) -> bytes:
    found = store.db.execute("SELECT record FROM feed").fetchone()
    return bytes(found[0]) if found else b""
