"""Events, notifications, `status`, `accept` and `--listen` around a real `watch`."""

import fcntl
import gzip
import json
import os
import pty
import re
import signal
import socket
import subprocess
import sys
import termios
import time
from contextlib import ExitStack, closing
from pathlib import Path

import pytest
from conftest import COMMAND, ROOT, unavailable
from feeds import fleet_rows
from servers import Hook, Mailbox, fetch
from watching import Watch, append, free_port, on_a_terminal, program, until

from tegstream.cases.case import Case
from tegstream.live.health import Health, View
from tegstream.live.http.server import Server

HEADER = "id,time,kwh\n"
STUCK = "<b>flat 7</b>"
NAMES = ["a", STUCK, "c"]
ROWS = fleet_rows(NAMES, 48 * 6, seed=1)
ROWS[145::3] = [f"{row.rpartition(',')[0]},0.35\n" for row in ROWS[145::3]]
FIRST, LATER = HEADER + "".join(ROWS[: 144 * 4]), "".join(ROWS[144 * 4 :])
WATCH = ["feed.csv", "-m", "m.json", "--state", "s.db", "--events", "events.jsonl"]


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "m.json"
    train = [*COMMAND, "train", "-", "--meter", "id", "--epoch", "1d", "-o", path]
    history = HEADER + "".join(fleet_rows(NAMES, 48 * 30))
    subprocess.run(train, input=history, text=True, check=True, capture_output=True)
    return path.read_bytes()


@pytest.fixture
def events(model, tmp_path):
    """Sets up a feed with a stuck meter. Gives a function for the events so far."""
    (tmp_path / "m.json").write_bytes(model)
    append(tmp_path / "feed.csv", FIRST)
    append(tmp_path / "events.jsonl", "")
    return lambda: list(map(json.loads, (tmp_path / "events.jsonl").read_text().splitlines()))


def brief(records):
    return [(record["meter"], record["kind"], record.get("event")) for record in records]


OPENED, CLOSED = (STUCK, "stuck", "opened"), (STUCK, "stuck", "closed")


def test_from_a_stuck_meter_to_a_notification_to_accept(events, cli, tmp_path):
    with Hook() as hook, Mailbox() as mailbox:
        hook.status = 503
        secret = {"TEGSTREAM_NOTIFY": f"{hook.url}?key=sesame {mailbox.url}"}
        with Watch(tmp_path, *WATCH, env=os.environ | secret) as watch:
            watch.wait_for_notice("status 503")
            until(lambda: mailbox.mails)
            status = cli("status", "--state", "s.db")
            assert brief(map(json.loads, status.stdout.splitlines())) == [(STUCK, "stuck", None)]
            for words in ("is running", "576 readings", "2024-01-04 23:30", "1 notification not"):
                assert words in status.stderr
            hook.status = 200
            cli("accept", STUCK, "--state", "s.db", "--note", "a fixed load")
            until(lambda: len(hook.events) == len(mailbox.mails) == 2)
            append(tmp_path / "feed.csv", LATER)
            watch.wait_for_verdicts(18)
            assert watch.stop(signal.SIGHUP) == 0
    assert (brief(events()), hook.events) == ([OPENED, CLOSED], events())
    assert "a fixed load" in events()[1]["text"]
    assert mailbox.mails[0]["Subject"] == f"tegstream: stuck case opened at meter {STUCK}"
    status = cli("status", env={"TEGSTREAM_STATE": "s.db"})
    assert (status.stdout, "864 readings" in status.stderr) == ("", True)
    assert not any(b"sesame" in path.read_bytes() for path in tmp_path.iterdir())


def test_what_is_accepted_or_owed_while_watch_is_down_is_not_lost(events, cli, tmp_path):
    with Hook() as hook:
        hook.awake.clear()
        with Watch(tmp_path, *WATCH, "--notify", hook.url) as watch:
            until(lambda: hook.requests)
            append(tmp_path / "feed.csv", LATER)
            watch.wait_for_verdicts(18)  # though the receiver hangs
    assert "Did you mean" in cli("accept", "<b>flat 8</b>", "--state", "s.db", code=1).stderr
    cli("accept", STUCK, "--state", "s.db")
    status = cli("status", "--state", "s.db")
    assert (status.stdout, "is not running" in status.stderr) == ("", True)
    with Hook() as hook:
        for _ in range(2):
            cli("watch", *WATCH, "--no-follow", "--notify", hook.url)
    assert (brief(events()), hook.events) == ([OPENED, CLOSED], events())


def test_events_and_notifications_need_no_state(events, cli):
    with Hook() as hook:
        cli("watch", "-m", "m.json", "--events", "events.jsonl", "--notify", hook.url, stdin=FIRST)
    assert (brief(events()), hook.events) == ([OPENED], events())


@pytest.mark.parametrize("command", [["status"], ["accept", "a"]])
def test_a_missing_state_is_refused_and_not_made(command, cli, tmp_path):
    assert "does not exist" in cli(*command, "--state", "s.db", code=1).stderr
    assert not list(tmp_path.iterdir())


def test_a_terminal_shows_cases_among_the_verdicts(events, tmp_path):
    shown = on_a_terminal(tmp_path, b"next verdict")
    assert re.search(rb"normal.*opened[^\n]*0\.35.*2024-01-04", shown, re.S), shown


def test_a_terminal_that_closes_leaves_the_state_saved(events, cli, tmp_path):
    screen, terminal = pty.openpty()

    def own_the_terminal():
        os.setsid()
        fcntl.ioctl(2, termios.TIOCSCTTY, 0)

    command = [*COMMAND, "watch", *WATCH[1:]]
    streams = {"stdin": subprocess.PIPE, "stdout": terminal, "stderr": terminal}
    with subprocess.Popen(command, cwd=tmp_path, preexec_fn=own_the_terminal, **streams) as process:
        os.close(terminal)
        process.stdin.write((HEADER + "".join(ROWS[:30])).encode())
        process.stdin.flush()
        shown = bytearray()
        until(lambda: shown.extend(os.read(screen, 4096)) or b"30 readings" in shown)
        os.close(screen)
        assert process.wait(60) == 0
    assert "30 readings" in cli("status", "--state", "s.db").stderr


def test_a_folder_gives_replays_verdicts_past_an_unreadable_file(events, cli, tmp_path):
    inbox = tmp_path / "inbox"
    inbox.mkdir()
    (inbox / "1.csv.gz").write_bytes(gzip.compress(FIRST.encode()))
    (inbox / "2.csv").write_text("%PDF")
    (inbox / "3.csv").write_text(HEADER + "".join(reversed(LATER.splitlines(keepends=True))))
    for path in inbox.iterdir():
        os.utime(path, (0, 0))
    options = ["-m", "m.json", "--state", "inbox/s.db", "--no-follow"]
    first, second = cli("watch", "inbox", *options), cli("watch", "inbox/*", *options)
    expected = cli("replay", "-", "-m", "m.json", stdin=FIRST + LATER).stdout
    assert sorted(first.stdout.splitlines()) == sorted(expected.splitlines())
    assert "2.csv is a PDF" in first.stderr
    assert ("\n0 readings" in second.stderr, "s.db" in second.stderr) == (True, False)


def test_the_server_changes_nothing_and_outlasts_idle_clients():
    server = Server("127.0.0.1", 0, silence=60)
    with ExitStack() as stack:
        stack.callback(server.close)
        server.start()
        for _ in range(120):
            stack.enter_context(socket.create_connection(server.server_address)).send(b"GET /")
        assert fetch(f"{server.url}health") == (200, "ok\n")
        assert fetch(server.url, data=b"")[0] == 405
        assert fetch(f"{server.url}s.db")[0] == 404
        for unwell in View(Health(heard_at=1)), View(Health(trouble="Down")), View(made_at=-1e3):
            server.view = unwell
            assert fetch(f"{server.url}health")[0] == 503


@pytest.mark.parametrize(("seconds", "status"), [(-5, 200), (5, 503)])
def test_health_fails_past_the_silence_a_stall_or_a_long_undelivered_notice(seconds, status):
    with closing(Server("127.0.0.1", 0, silence=60)) as server:
        quiet = View(Health(heard_at=time.time() - 60 - seconds))
        owed = View(Health(heard_at=time.time(), undelivered_since=time.time() - 900 - seconds))
        for server.view in quiet, owed, View(made_at=time.monotonic() - 300 - seconds):
            assert server.answer("/health")[0] == status


@pytest.mark.parametrize("count", [500, 501])
def test_the_page_shows_500_cases(count):
    case = Case("a", "zero", 0, None, 1, None, None, None, "No use.")
    with closing(Server("127.0.0.1", 0)) as server:
        server.view = View(cases=[case] * count)
        page = server.answer("/")[2].decode()
    assert (page.count("No use."), "first 500" in page) == (500, count > 500)


def test_a_note_has_up_to_1000_characters(events, cli):
    cli("watch", *WATCH, "--no-follow")
    assert "1,000" in cli("accept", STUCK, "--state", "s.db", "--note", "n" * 1001, code=2).stderr
    assert STUCK in cli("accept", STUCK, "--state", "s.db", "--note", "n" * 1000).stdout


@pytest.fixture
def served(events, tmp_path):
    append(tmp_path / "feed.csv", "junk\n" + ROWS[0])
    with Watch(tmp_path, *WATCH, "--listen", free_port()) as watch:
        watch.wait_for_notice("http://127.0.0.1:")
        url = re.search(r"http://\S+/", watch.stderr)[0]
        until(lambda: 'open_cases{kind="stuck"} 1' in fetch(f"{url}metrics")[1])
        yield url


@pytest.mark.system
def test_the_metrics_pass_promtool(served):
    _, text = fetch(f"{served}metrics")
    subprocess.run([program("promtool"), "check", "metrics"], input=text, text=True, check=True)
    found = dict(re.findall(r"^tegstream_(\S+) (.*)", text, re.M))
    assert (found["readings_total"], found["bad_rows_total"]) == ("577.0", "1.0")
    assert [value for name, value in found.items() if name.startswith("drops")].count("1.0") == 1
    assert sum(float(value) for name, value in found.items() if "verdicts" in name) == 12
    assert 0 <= float(found["checkpoint_age_seconds"]) < 600
    assert "flat" not in text
    manual = (ROOT / "docs" / "fields.md").read_text()
    assert all(f"`{name.partition('{')[0]}" in manual for name in found)


@pytest.mark.system
def test_the_page_in_chromium(served, cli):
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        unavailable("playwright is not installed")
    quiet = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(
            executable_path=program("chromium"), args=quiet
        ).new_page()
        complaints = []
        page.on("console", complaints.append)
        page.goto(served)
        assert page.locator("tbody th").all_inner_texts() == [STUCK]
        assert "0.35" in page.locator("tbody").inner_text()
        assert page.evaluate("getComputedStyle(document.querySelector('.tiles')).display") == "grid"
        assert page.locator("svg.course .recorded").count() >= 1
        page.get_by_label("Find a meter").fill("FLAT")
        page.get_by_role("button").click()
        assert page.locator("#meters tbody th").all_inner_texts() == [STUCK]
        cli("accept", STUCK, "--state", "s.db", "--note", "<i>a fixed load")
        until(lambda: page.reload() and page.locator(".closed").count())
        assert "<i>a fixed load" in page.locator(".closed").inner_text()
        page.set_viewport_size({"width": 360, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert not complaints


@pytest.mark.system
def test_the_operators_example():
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    result = subprocess.run(
        ["bash", "examples/stuck_meter.sh"],
        cwd=ROOT,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert result.returncode == 0, result.stderr
    told = [json.loads(line) for line in result.stdout.splitlines() if line.startswith("{")]
    assert brief(told) == [(None, "stuck", "opened"), (None, "stuck", "closed")]
