"""Files written by a release open, whole, in every later one. Never remake a fixture.

Each folder in fixtures/watch-1 holds a model file, and the state that `watch` left after the
first `CUT` bytes of `feed()`, in the middle of a line.
"""

import json
import shutil
import sqlite3
import tomllib
from contextlib import closing

import pytest
import released
from conftest import ROOT
from feeds import START, parsed
from pandas import Timedelta
from servers import Hook

import tegstream
from tegstream.storage import bucket_state, modelfile, store

FIXTURES = ROOT / "tests" / "fixtures" / "watch-1"
CUT = 11_000
WATCH = ["watch", "feed.csv", "--no-follow", "-m", "model.json", "--warmup", 4, "--lateness", "1h"]


def feed():
    """Registers, in plain arithmetic. "new" has no model, and "late" is warming up at the cut."""
    rows = ["id;time;kwh\n"]
    for step in range(200):
        for number, name in enumerate(["007", "new", "late"][: 2 + (step > 130)]):
            total = 9 * step + (step + number) ** 2 % 7
            rows.append(f"{name};{START + Timedelta(minutes=30 * step)};{total},5\n")
    return "".join(rows).encode()


@pytest.mark.parametrize("method", ["paper", "adaptive"])
def test_version_1_resumes_to_the_verdicts_of_its_day(method, cli, tmp_path):
    shutil.copytree(FIXTURES / method, tmp_path, dirs_exist_ok=True)
    (tmp_path / "feed.csv").write_bytes(feed())
    assert tegstream.load(tmp_path / "model.json").method == method
    resumed = parsed(cli(*WATCH, "--state", "state.db").stdout)
    expected = parsed((tmp_path / "expected.jsonl").read_text())
    assert {verdict["meter"] for verdict in expected} == {"007", "new", "late"}
    for verdict, then in zip(resumed, expected, strict=True):
        del verdict["causes"], then["causes"]  # their wording may improve
        if method == "adaptive":  # its scores may improve, so only clear verdicts must stand
            clear = then.pop("p_value") > 0.1 or then["epoch"] <= 21
            del then["score"], then["threshold"]
            if not clear:
                del then["status"]
        assert {name: verdict[name] for name in then} == pytest.approx(then)


KEPT = sorted(ROOT.glob("tests/fixtures/state-*/*"))


@pytest.mark.parametrize("kept", KEPT, ids=lambda path: f"{path.parent.name}-{path.name}")
def test_state_saved_mid_epoch_resumes_to_the_same_verdicts(kept, cli, tmp_path):
    make_feed, _, options = released.FEEDS[kept.name]
    whole = make_feed(released.FEED)
    shutil.copytree(kept, tmp_path, dirs_exist_ok=True)
    printed = ""
    for length in (released.CUT + 90, len(whole)):  # the migrated epoch is saved once more
        (tmp_path / "feed.csv").write_bytes(whole[:length])
        printed += cli(*released.WATCH, *options).stdout
    expected = parsed((kept / "expected.jsonl").read_text())
    assert len({verdict["score"] for verdict in expected}) > 3
    # Release 0.1.0 held even a full epoch for the lateness, so it gave one verdict a meter fewer.
    last = max(verdict["epoch"] for verdict in expected)
    resumed = [verdict for verdict in parsed(printed) if verdict["epoch"] <= last]
    closeness = 1e-3 if kept.name == "adaptive" else 1e-6  # only the paper's scores never move
    for verdict, then in zip(resumed, expected, strict=True):
        del then["causes"]
        for name, value in then.items():
            is_figure = isinstance(value, float)
            assert verdict[name] == (pytest.approx(value, rel=closeness) if is_figure else value)


@pytest.mark.parametrize(
    "statement",
    [
        """UPDATE run SET value = replace(value, '"previous"', '"before"')""",
        """UPDATE meters SET loose_ends = '{"shaping": [null, ["Registry", {}]]}'""",
        "UPDATE meters SET record = x'00ff'",
    ],
)
def test_damaged_state_of_version_1_is_refused_and_left_alone(statement, cli, tmp_path):
    shutil.copytree(ROOT / "tests/fixtures/state-1/paper", tmp_path, dirs_exist_ok=True)
    with closing(sqlite3.connect(tmp_path / "state.db", isolation_level=None)) as database:
        database.execute(statement)
    assert "is damaged" in cli(*released.WATCH, code=1).stderr
    with closing(sqlite3.connect(tmp_path / "state.db")) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (1,)


def test_a_meter_that_sticks_after_the_upgrade_is_a_case(cli, tmp_path):
    shutil.copytree(ROOT / "tests/fixtures/state-1/paper", tmp_path, dirs_exist_ok=True)
    rows = released.dated(range(400)).decode().splitlines(keepends=True)
    rows[-200:] = [f"{row.rsplit(',', 1)[0]},0.35\n" for row in rows[-200:]]
    (tmp_path / "feed.csv").write_text("".join(rows))
    cli(*released.WATCH)
    cases = map(json.loads, cli("status", "--state", "state.db").stdout.splitlines())
    assert {case["meter"] for case in cases if case["kind"] == "stuck"} == {"007", "b"}


def test_status_and_accept_work_on_version_2_and_leave_it_to_its_watch(cli, tmp_path):
    shutil.copytree(ROOT / "tests/fixtures/state-2/paper", tmp_path, dirs_exist_ok=True)
    assert "from 2 meters" in cli("status", "--state", "state.db").stderr
    cli("accept", "007", "--state", "state.db")
    with closing(sqlite3.connect(tmp_path / "state.db")) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (2,)


@pytest.mark.parametrize("kept", sorted(ROOT.glob("tests/fixtures/cases-*")), ids=lambda p: p.name)
def test_open_cases_and_undelivered_notices_resume_whole(kept, cli, tmp_path):
    """The state was left after 300 steps. expected.jsonl has that release's events of all 700."""
    shutil.copytree(kept, tmp_path, dirs_exist_ok=True)
    (tmp_path / "feed.csv").write_bytes(released.troubled(range(700)))
    with Hook() as hook:
        cli(*released.WATCH, "--notify", hook.url)
    expected = list(map(json.loads, (kept / "expected.jsonl").read_text().splitlines()))
    assert {event["kind"] for event in expected} == {"stuck", "change", "silent"}
    for event, then in zip(hook.events, expected, strict=True):
        # The rules for cases may improve: how sure a case is, and how soon its end is seen.
        free = ["evidence", "time"] if (then["event"], then["kind"]) == ("closed", "change") else []
        assert event["text"].startswith(then["text"].removesuffix("."))
        assert all(event[name] == then[name] for name in then.keys() - {"text", *free})
    cases = map(json.loads, cli("status", "--state", "state.db").stdout.splitlines())
    assert {case["meter"] for case in cases} == {"gone", "never"}


@pytest.mark.parametrize("kept", sorted(ROOT.glob("tests/fixtures/street-*")), ids=lambda p: p.name)
def test_peers_parents_channels_windows_and_a_warm_up_resume_whole(kept, cli, tmp_path):
    shutil.copytree(kept, tmp_path, dirs_exist_ok=True)
    (tmp_path / "parents.csv").write_text(released.STREET_PARENTS)
    (tmp_path / "feed.csv").write_bytes(released.street(released.STREET_FEED))
    verdicts = list(map(json.loads, cli(*released.STREET_WATCH).stdout.splitlines()))

    def same(found, then, *names):
        expected = map(json.loads, (kept / then).read_text().splitlines())
        assert [[one[name] for name in names] for one in found] == [
            [one[name] for name in names] for one in expected
        ]

    events = list(map(json.loads, (tmp_path / "events.jsonl").read_text().splitlines()))
    assert {event["kind"] for event in events} == {"balance", "change", "mismatch", "stuck"}
    same(events, "expected.jsonl", "id", "event", "since", "until", "count", "parent_fell")
    assert any(verdict["meter"] == "new" for verdict in verdicts)
    same(verdicts, "verdicts.jsonl", "meter", "channel", "end", "readings", "provisional", "status")


def test_each_released_version_of_each_format_has_a_fixture():
    """A format may change until its release. Release 0.n has format n at most."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    newest = int(project["version"].split(".")[1])

    def versions(module):
        return {*range(1, min(module.VERSION, newest) + 1)}

    kept = ROOT / "tests" / "fixtures"
    headers = [path.read_text().partition("\n")[0] for path in kept.rglob("model.json")]
    assert {json.loads(line)["version"] for line in headers} == versions(modelfile)
    states = {int.from_bytes(path.read_bytes()[60:64]) for path in kept.rglob("state.db")}
    assert states == versions(store)  # SQLite keeps user_version there
    assert {path.read_bytes()[4] for path in kept.rglob("0.bin")} == versions(bucket_state)
