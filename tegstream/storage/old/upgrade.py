"""Rewrites the meters of a state file from an earlier format to today's.

Call these inside a transaction. Damage raises ValueError, TypeError, LookupError or OSError.
"""

import json
import sqlite3
import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa
from msgspec import msgpack

from tegstream.common.records import encode
from tegstream.storage.old import format1, format3

_SILENT, _CHANGE = "silent 1", "change 1"
_CASE_LAST = 3  # the place of a case's `last`
METER_TABLES = (
    "CREATE TABLE meters (name TEXT PRIMARY KEY, record BLOB NOT NULL)",
    "CREATE TABLE learned (name TEXT PRIMARY KEY, record BLOB NOT NULL)",
    "CREATE TABLE feed (id INTEGER PRIMARY KEY CHECK (id = 1), record BLOB NOT NULL)",
)


def from_format_3(db: sqlite3.Connection) -> None:
    """The checksum is moved by as much as the records change, so it still shows earlier damage."""
    change = 0
    tables = {"meters": format3.open_state, "learned": format3.learned, "feed": format3.feed}
    for table, rewrite in tables.items():
        for (row,) in db.execute(f"SELECT rowid FROM {table}").fetchall():
            (old,) = db.execute(f"SELECT record FROM {table} WHERE rowid = ?", (row,)).fetchone()
            new = msgpack.encode(rewrite(msgpack.decode(old)))
            if new != old:
                db.execute(f"UPDATE {table} SET record = ? WHERE rowid = ?", (new, row))
                change += zlib.crc32(new) - zlib.crc32(old)
    for (text,) in db.execute("SELECT value FROM run WHERE key = 'checksum'").fetchall():
        checksum = json.dumps(json.loads(text) + change)
        db.execute("UPDATE run SET value = ? WHERE key = 'checksum'", (checksum,))


def from_format_2(db: sqlite3.Connection) -> None:
    for (name,) in db.execute("SELECT name FROM meters").fetchall():
        query = "SELECT m.record, l.record FROM meters m JOIN learned l USING (name) WHERE name = ?"
        state, learned = _records_2(*db.execute(query, (name,)).fetchone())
        db.execute("UPDATE meters SET record = ? WHERE name = ?", (state, name))
        db.execute("UPDATE learned SET record = ? WHERE name = ?", (learned, name))
    absent = db.execute("SELECT meter FROM cases WHERE meter NOT IN (SELECT name FROM meters)")
    never_sent = [json.loads(name) for (name,) in absent]
    for (record,) in db.execute("SELECT record FROM feed").fetchall():
        fields = _feed_2(msgpack.decode(record), never_sent)
        db.execute("UPDATE feed SET record = ?", (msgpack.encode(fields),))


def from_format_1(db: sqlite3.Connection) -> None:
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


def bucket_from(version: int, body: bytes) -> bytes:
    """A Spark bucket's state. Version 1 was a line of JSON, and then a record for each meter."""
    meters: list[Any]
    if version in (2, 3):
        terms, batches, feed, meters = msgpack.decode(body)
        if version == 2:
            feed = _feed_2(feed, ())
            meters = [(name, *_records_2(*records)) for name, *records in meters]
        meters = [(name, *_records_3(*records)) for name, *records in meters]
        return msgpack.encode([terms, batches, format3.feed(feed), meters])
    text, _, packed = body.partition(b"\n")
    header = json.loads(text)
    records = np.frombuffer(packed, format1.record_type(header["columns"]))
    loose_ends = dict(header["loose_ends"])
    shaping = dict(header["shaping"])
    clock, cumulative = header["clock"], bool(header["terms"]["cumulative"])
    meters = []
    for row, (name, record) in enumerate(zip(header["names"], records, strict=True)):
        loose = loose_ends.get(row, {}) | {"shaping": shaping.get(row, [])}
        state = format1.open_state(record, loose, clock, cumulative)
        learned = format1.learned_state(record, loose, state.epochs.first, None, None)
        meters.append((name, encode(state), encode(learned)))
    return msgpack.encode([header["terms"], 0, format1.feed_state(clock), meters])


def _records_3(state: bytes, learned: bytes) -> tuple[bytes, bytes]:
    fields = format3.open_state(msgpack.decode(state))
    return msgpack.encode(fields), msgpack.encode(format3.learned(msgpack.decode(learned)))


def _records_2(state: bytes, learned: bytes) -> tuple[bytes, bytes]:
    fields, lessons = _meter_2(msgpack.decode(state), msgpack.decode(learned))
    return msgpack.encode(fields), msgpack.encode(lessons)


def _feed_2(fields: list[Any], never_sent: Iterable[str]) -> list[Any]:
    """`never_sent` names the meters that had its one case for all such."""
    clock, zone, front, began, case, accepted, beginnings, causes_told = fields
    missed = [[name, [case], False] for name in never_sent if case]
    missed += [[name, [], True] for name in accepted]
    return [
        clock,
        zone,
        front,
        {_SILENT: msgpack.encode({"began": began})},
        missed,
        beginnings,
        causes_told,
    ]


def _meter_2(state: list[Any], learned: list[Any]) -> tuple[list[Any], list[Any]]:
    """In format 2, checks had fields of their own."""
    *kept, doubted, unread, unplaced = state
    check, own_model, memory, memory_format, use, warmup, parked = learned
    states = {}
    if use:
        states[_CHANGE] = msgpack.encode(use)
    if doubted:
        states[_SILENT] = msgpack.encode({"doubted": doubted, "doubted_until": doubted[_CASE_LAST]})
    if memory and memory_format == 1:
        states["memory 1"] = memory
        memory = b""
    parked = parked and msgpack.encode(_meter_2(*msgpack.decode(parked)))
    return [*kept, unread, unplaced], [check, own_model, memory, states, warmup, parked]
