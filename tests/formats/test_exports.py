"""Real files from other people's meters."""

import io
import json
from datetime import datetime

import pandas as pd
import pytest
from feeds import parsed


@pytest.mark.parametrize("number", range(13))
def test_an_export_gives_its_known_readings(number, shared, cli):
    cases = json.loads((shared / "exports" / "cases.json").read_text())
    assert len(cases) == 13
    case = cases[number]
    result = cli("read", shared / "exports" / case["file"], *case["options"])
    frame = pd.read_csv(io.StringIO(result.stdout))
    first = min(map(datetime.fromisoformat, frame.time)).replace(microsecond=0)
    assert len(frame) == case["readings"]
    assert frame.value.sum() == pytest.approx(case["sum"], rel=case.get("tolerance", 1e-6))
    assert first.isoformat() == case["first"]
    assert "Bad row" not in result.stderr


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("nem12_5min.csv", ["NEM12"]),
        ("shelly_em3.csv", ["Active energy Wh (A)", "Returned energy Wh (A)", "--value"]),
        ("esb_hdf_kwh.csv", ["Read Type", "--where"]),
        ("fluvius_15min.csv", ["Register", "--where"]),
        ("home_assistant_history.csv", ["entity_id", "--meter"]),
    ],
)
def test_an_ambiguous_export_is_refused_with_the_way_out(name, words, shared, cli):
    result = cli("read", shared / "exports" / name, code=1)
    assert all(word in result.stderr for word in words), result.stderr
    assert not result.stdout


@pytest.mark.parametrize("method", ["paper", "adaptive"])
def test_all_real_households_train_and_replay_as_one_fleet(method, shared, cli):
    files = sorted(shared.glob("fleet/*/*.csv.gz"))
    training = cli("train", *files, "--method", method, "-o", "fleet.json")
    assert "48 of 48 meters" in training.stderr
    assert ("--method adaptive" in training.stderr) == (method == "paper")
    verdicts = parsed(cli("replay", *files, "--model", "fleet.json").stdout)
    assert {verdict["meter"] for verdict in verdicts} == {file.name.split(".")[0] for file in files}
