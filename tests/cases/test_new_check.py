"""A new kind of case is one file. Here one is dropped into a copy of the package."""

import json
import os
import re
import shutil
import subprocess
import sys

import pandas as pd
import pytest
from conftest import ROOT
from households import household
from servers import fetch
from watching import Watch, append, free_port, until

TOY = ROOT / "tests" / "cases" / "toy_check.py"
WEEK = 168
SENTENCE = "Has recorded spikes in 3 epochs since 31 July 2023."


def install_toy(folder):
    """Returns the environment in which tegstream has the toy check."""
    shutil.copytree(ROOT / "tegstream", folder / "site" / "tegstream")
    shutil.copy(TOY, folder / "site" / "tegstream" / "cases" / "checks" / "spike.py")
    return {"PYTHONPATH": f"{folder / 'site'}{os.pathsep}{ROOT / 'tests'}"}


def write_feeds(cli, folder, env):
    """A history, and a feed in two parts whose last three weeks have a spike each."""
    home = household(33, per_day=24)
    home.iloc[30 * WEEK + 5 :: WEEK] = 60
    frame = pd.DataFrame({"meter": "a", "time": home.index, "kwh": home.to_numpy()})
    parts = {"all": (0, 33), "past": (0, 29), "first": (29, 32), "rest": (32, 33)}
    for name, (start, stop) in parts.items():
        frame[start * WEEK : stop * WEEK].to_csv(folder / f"{name}.csv", index=False)
    cli("train", "past.csv", "--meter", "meter", "-o", "model.json", env=env)


@pytest.fixture
def toy(cli, tmp_path):
    env = install_toy(tmp_path)
    write_feeds(cli, tmp_path, env)
    return env


def test_what_it_trains_is_kept_in_the_model_file_until_a_new_model_replaces_it(toy, cli, tmp_path):
    def cases_in(*command, env=toy):
        lines = cli(*command, env=env).stdout.splitlines()
        return [json.loads(line)["case"] for line in lines]

    assert cases_in("replay", "rest.csv", "-m", "model.json") == ["spike"]
    assert cases_in("replay", "rest.csv", "-m", "model.json", env=None) == [None]  # no such check
    cli("train", "past.csv", "--meter", "meter", "-o", "untrained.json")
    assert cases_in("replay", "rest.csv", "-m", "untrained.json") == [None]

    lines = (tmp_path / "first.csv").read_text().splitlines(keepends=True)
    (tmp_path / "feed.csv").write_text("".join(lines[: 1 + 2 * WEEK]))
    watch = "watch", "feed.csv", "--no-follow", "--state", "s.db", "--adopt", "-m"
    cli("train", "all.csv", "--meter", "meter", "-o", "untrained.json")
    assert cases_in(*watch, "untrained.json") == [None, None]
    append(tmp_path / "feed.csv", "".join(lines[1 + 2 * WEEK :]))
    assert cases_in(*watch, "model.json") == ["spike"]

    header, line = (tmp_path / "model.json").read_text().splitlines()
    spoilt = json.loads(line) | {"checks": {"spike 1": "AA=="}}
    (tmp_path / "model.json").write_text(f"{header}\n{json.dumps(spoilt)}\n")
    assert "damaged" in cli("replay", "rest.csv", "-m", "model.json", env=toy, code=1).stderr


def test_it_reaches_check_and_the_report(toy, cli, tmp_path):
    found = cli("check", "all.csv", "-o", "page.html", env=toy).stdout
    assert [case["text"] for case in map(json.loads, found.splitlines())] == [SENTENCE]
    page = (tmp_path / "page.html").read_text()
    assert SENTENCE in page and "This meter needs a visit" in page
    assert "spike" not in cli("check", "all.csv").stdout


def test_it_reaches_events_status_and_the_metrics_across_a_restart(toy, cli, tmp_path):
    options = "first.csv", "-m", "model.json", "--state", "s.db", "--events", "events.jsonl"
    verdicts = cli("watch", *options, "--no-follow", env=toy).stdout.splitlines()
    assert [json.loads(line)["case"] for line in verdicts] == [None, "spike", "spike"]
    assert "from a newer tegstream" in cli("watch", *options, "--no-follow", code=1).stderr
    append(tmp_path / "first.csv", (tmp_path / "rest.csv").read_text())
    port = free_port()
    with Watch(tmp_path, *options, "--listen", port, env=os.environ | toy) as watch:
        watch.wait_for_verdicts(1)
        until(lambda: SENTENCE in fetch(f"http://127.0.0.1:{port}/")[1])
        assert 'open_cases{kind="spike"} 1.0' in fetch(f"http://127.0.0.1:{port}/metrics")[1]
        assert watch.stop(15) == 0
    (event,) = map(json.loads, (tmp_path / "events.jsonl").read_text().splitlines())
    case = json.loads(cli("status", "--state", "s.db", env=toy).stdout)
    assert (case["text"], case["id"], event["event"]) == (SENTENCE, event["id"], "opened")


def test_it_reaches_sparks_workers_from_batch_to_batch(toy, tmp_path):
    script = (
        "import sys; from pathlib import Path;"
        f"sys.path.append({str(ROOT / 'tests' / 'spark')!r}); from test_spark import Workers;"
        "workers = Workers(Path(), events='events');"
        "print([verdict['case'] for verdict in workers.read_each(['first.csv', 'rest.csv'])])"
    )
    command = [sys.executable, "-c", script]
    printed = subprocess.check_output(command, cwd=tmp_path, env=os.environ | toy, text=True)
    assert printed == "[None, 'spike', 'spike', 'spike']\n"
    (events,) = (tmp_path / "events").iterdir()
    assert json.loads(events.read_text())["kind"] == "spike"


def test_the_manual_shows_this_very_check():
    source = TOY.read_text().partition("\n\n")[2]
    assert source in (ROOT / "docs" / "development.md").read_text()


def test_checks_see_no_stage_and_never_ask_how_the_feed_is_ordered():
    sources = [
        *ROOT.glob("tegstream/cases/checks/**/*.py"),
        *ROOT.glob("tegstream/cases/baseline/*.py"),
    ]
    assert len(sources) > 30
    forbidden = re.compile(r"meter\.(gate|scanner|epochs|setup)\b|is_(live|sorted|planned)\b")
    assert [path.name for path in sources if forbidden.search(path.read_text())] == []


def test_nothing_outside_the_engine_reaches_into_an_engine():
    sources = [path for path in ROOT.glob("tegstream/**/*.py") if "engine" not in path.parts]
    assert len(sources) > 100
    assert [path for path in sources if "engine._" in path.read_text()] == []
