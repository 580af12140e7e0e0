"""What state format 4 changed is carried over from format 3, wherever that held it."""

import json
import shutil
import sqlite3
import zlib
from contextlib import closing

import pyarrow as pa
import pytest
import released
from conftest import ROOT
from msgspec import msgpack

from tegstream.common.records import decode
from tegstream.storage.bucket_state import unpack_bucket
from tegstream.storage.schema import LearnedState, OpenState, Parked

STREET = ROOT / "tests/fixtures/street-3"
SINCE, HOUR = 1_700_000_000_000_000, 3_600_000_000
QUERY = "SELECT name, m.record, l.record FROM meters m JOIN learned l USING (name)"


def saved(folder):
    with closing(sqlite3.connect(f"file:{folder}/state.db?immutable=1", uri=True)) as database:
        return database.execute(QUERY).fetchall()


def thief():
    """The name and the two records of the child that has a `balance` case."""
    ((name, state, learned),) = [row for row in saved(STREET) if b"parent T" in row[1]]
    return name, msgpack.decode(state), msgpack.decode(learned)


def rewrite(folder, name, **records):
    """Change a meter's records, and move the checksum as format 3 would have."""
    with closing(sqlite3.connect(folder / "state.db", isolation_level=None)) as database:
        for table, fields in records.items():
            (old,) = database.execute(
                f"SELECT record FROM {table} WHERE name = ?", (name,)
            ).fetchone()
            new = msgpack.encode(fields)
            database.execute(f"UPDATE {table} SET record = ? WHERE name = ?", (new, name))
            change = zlib.crc32(new) - zlib.crc32(old)
            database.execute("UPDATE run SET value = value + ? WHERE key = 'checksum'", (change,))


@pytest.fixture
def street(tmp_path):
    shutil.copytree(STREET, tmp_path, dirs_exist_ok=True)
    (tmp_path / "parents.csv").write_text(released.STREET_PARENTS)
    (tmp_path / "feed.csv").write_bytes(released.street(released.STREET_SO_FAR))
    return tmp_path


def open_cases(cli, kind):
    cases = map(json.loads, cli("status", "--state", "state.db").stdout.splitlines())
    return [case for case in cases if case["kind"] == kind]


def test_a_childs_case_keeps_its_id_and_its_parent(street, cli):
    before = open_cases(cli, "balance")
    cli(*released.STREET_WATCH)
    assert open_cases(cli, "balance") == before
    assert "from 'T'" in before[0]["text"]
    cases = [case for _, state, _ in saved(street) for case in decode(state, OpenState).cases]
    assert [(case.detail, case.parent) for case in cases if case.kind == "balance"] == [("", "T")]


def test_an_acceptance_from_before_the_upgrade_can_be_undone(street, cli):
    name, state, learned = thief()
    (case,) = [case for case in state[5] if case[0] == "balance"]
    state[5].remove(case)
    before = {"cases": [case], "ended": {}, "kinds": ["balance"], "states": {"silent 1": b""}}
    learned[3]["undo 1"] = msgpack.encode({"latest": [before | {"backwards_limit": 2}]})
    rewrite(street, name, meters=state, learned=learned)
    with closing(sqlite3.connect(street / "state.db", isolation_level=None)) as database:
        database.execute("INSERT INTO acceptances VALUES (1, ?, '\"\"', 'undo', '')", (name,))
    cli(*released.STREET_WATCH)
    (reopened,) = open_cases(cli, "balance")
    assert "from 'T'" in reopened["text"]


def test_a_gap_that_was_in_doubt_becomes_its_case(street, cli):
    name, _, learned = thief()
    gap = ["silent", "", SINCE, SINCE + 48 * HOUR, 9.0]
    learned[3]["silent 1"] = msgpack.encode({"doubted": gap, "doubted_until": gap[3]})
    rewrite(street, name, learned=learned)
    cli(*released.STREET_WATCH)
    events = map(json.loads, (street / "events.jsonl").read_text().splitlines())
    assert [(one["event"], one["time"][:13]) for one in events if one["kind"] == "silent"] == [
        ("opened", "2023-11-16T10"),
        ("closed", "2023-11-16T22"),
    ]


def test_the_upgrade_does_not_hide_damage(street, cli):
    name, state, _ = thief()
    state[9] += 1
    with closing(sqlite3.connect(street / "state.db", isolation_level=None)) as database:
        database.execute(
            "UPDATE meters SET record = ? WHERE name = ?", (msgpack.encode(state), name)
        )
    assert "is damaged" in cli(*released.STREET_WATCH, code=1).stderr


def test_status_and_accept_work_in_full_and_leave_version_3_to_its_watch(street, cli):
    (case,) = open_cases(cli, "balance")
    assert case["meter"] in cli("status", "--state", "state.db", "--meters").stdout
    cli("accept", "--case", case["id"], "--state", "state.db")
    assert open_cases(cli, "balance") == []
    with closing(sqlite3.connect(street / "state.db")) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (3,)


def test_sparks_state_is_carried_over_with_what_is_parked_in_it():
    name, state, learned = thief()
    learned[5] = msgpack.encode([state, learned])
    feed = ["naive", None, 0, {"silent 1": b"\x80"}, [], [], []]
    body = msgpack.encode([{}, 1, feed, [[name, msgpack.encode(state), msgpack.encode(learned)]]])
    packed = (
        b"TEGS\x03\x00" + len(body).to_bytes(8, "little") + pa.compress(body, "zstd", asbytes=True)
    )
    bucket = unpack_bucket(packed, "The state")
    ((_, state, learned),) = bucket.meters
    state, learned = decode(state, OpenState), decode(learned, LearnedState)
    parked = decode(learned.parked, Parked)
    for cases, states in (state.cases, learned.states), (parked.state.cases, parked.learned.states):
        assert "T" in [case.parent for case in cases]
        assert "balance readings 2" in states and "balance readings 1" not in states
    assert bucket.feed.states == {"silent 2": b"\x80"}
