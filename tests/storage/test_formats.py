"""Files written by a release open, whole, in every later one. Never remake a fixture.

Each folder in fixtures/watch-1 holds a model file, and the state that `watch` left after the
first `CUT` bytes of `feed()`, in the middle of a line.
"""

import shutil

import pytest
from conftest import ROOT
from feeds import START, parsed
from pandas import Timedelta

import tegstream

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
        assert {name: verdict[name] for name in then} == pytest.approx(then)
