"""Rewrites the meters of a state file from format 1 to format 2."""

import json
import sqlite3
from typing import Any

import numpy as np
import pyarrow as pa

from tegstream.storage import format1
from tegstream.storage.schema import encode

METER_TABLES = (
    "CREATE TABLE meters (name TEXT PRIMARY KEY, record BLOB NOT NULL)",
    "CREATE TABLE learned (name TEXT PRIMARY KEY, record BLOB NOT NULL)",
    "CREATE TABLE feed (id INTEGER PRIMARY KEY CHECK (id = 1), record BLOB NOT NULL)",
)


def upgrade_meters(db: sqlite3.Connection) -> None:
    """Call it inside a transaction. Damage raises ValueError, TypeError, LookupError or OSError."""
    run = {key: json.loads(value) for key, value in db.execute("SELECT key, value FROM run")}
    types = [format1.record_type(columns) for columns in run.get("record_types", [])]
    clock = run.get("clock")
    cumulative = bool(run.get("options", {}).get("cumulative"))
    codec = pa.Codec("lz4_raw")

    def record(kind: int, blob: bytes) -> Any:
        size = types[kind].itemsize
        if not size:
            return None
        return np.frombuffer(codec.decompress(blob, size, asbytes=True), types[kind])[0]

    db.execute("ALTER TABLE meters RENAME TO meters_1")
    db.execute("ALTER TABLE learned RENAME TO learned_1")
    for table in METER_TABLES:
        db.execute(table)
    saved = db.execute(
        "SELECT name, m.record_type, m.record, loose_ends, l.record_type, l.record, model_check,"
        " model FROM meters_1 m JOIN learned_1 l USING (name) ORDER BY m.rowid"
    )
    for name, kind, blob, loose_text, memory_kind, memory_blob, check, model in saved:
        loose = json.loads(loose_text or "{}")
        state = format1.open_state(record(kind, blob), loose, clock, cumulative)
        memory = record(memory_kind, memory_blob)
        learned = format1.learned_state(memory, loose, state.epochs.first, check, model)
        db.execute("INSERT INTO meters VALUES (?, ?)", (name, encode(state)))
        db.execute("INSERT INTO learned VALUES (?, ?)", (name, encode(learned)))
    db.execute("INSERT INTO feed VALUES (1, ?)", (encode(format1.feed_state(clock)),))
    db.execute("DROP TABLE meters_1")
    db.execute("DROP TABLE learned_1")
    db.execute("DELETE FROM run WHERE key IN ('record_types', 'clock')")
