"""Channels that agreed, and no longer do."""

import json

import pandas as pd
import pytest
from channelled import WEEK, as_rows, flags, home

import tegstream

pytestmark = pytest.mark.filterwarnings("ignore::tegstream.TrainingWarning")

ONSET = 16 * WEEK


def mismatches(cases):
    return [case for case in cases if case.kind == "mismatch"]


def scaled(channels, factor, weeks=4, then=0):
    frame = home(16 + weeks + then)
    frame.loc[frame.index[ONSET : ONSET + weeks * WEEK], channels] *= factor
    return frame


def watched(frame, method="adaptive"):
    monitor = tegstream.Monitor(tegstream.train_fleet(as_rows(frame[: 12 * WEEK]), method=method))
    monitor.update_many(as_rows(frame[12 * WEEK :]))
    monitor._engine.review()
    return monitor


@pytest.mark.parametrize("method", ["paper", "adaptive"])
@pytest.mark.parametrize(("low", "other"), [("import_kwh", "amps"), ("amps", "import_kwh")])
def test_the_channel_that_reads_low_is_named(low, other, method):
    frame = scaled([low], 0.9)
    (case,) = mismatches(watched(frame, method).cases)
    assert case.channel == low
    assert abs(case.since - frame.index[ONSET]) <= pd.Timedelta("1D")
    assert case.used / case.expected == pytest.approx(0.9, abs=0.01)
    assert f"about 90% of what goes with '{other}'" in case.text


def test_an_empty_house_is_none_but_a_shunt_in_one_is():
    frame = scaled(["import_kwh", "amps"], 0.3, weeks=6)
    assert not mismatches(watched(frame).cases)
    frame.loc[frame.index[ONSET + WEEK :], "import_kwh"] *= 0.8
    assert [case.channel for case in mismatches(watched(frame).cases)] == ["import_kwh"]


def test_channels_that_never_agreed_have_none():
    assert not mismatches(watched(scaled(["export_kwh"], 0.5)).cases)


def test_it_stays_open_while_it_lasts_and_closes_when_mended():
    assert mismatches(watched(scaled(["import_kwh"], 0.9, weeks=20)).cases)
    assert not mismatches(watched(scaled(["import_kwh"], 0.9, then=2)).cases)


def test_a_slow_drift_is_followed():
    frame = home(64)
    frame["import_kwh"] *= [1 - 0.15 * max(k / WEEK - 12, 0) / 52 for k in range(len(frame))]
    assert not mismatches(watched(frame).cases)


def test_it_survives_a_restart_and_an_accepted_one_is_the_new_relation(cli, tmp_path):
    frame = scaled(["import_kwh"], 0.9, weeks=10)
    frame[: 12 * WEEK].to_csv(tmp_path / "history.csv")
    cli("train", "history.csv", *flags(), "--method", "adaptive", "-o", "m.json")

    def open_after(stop):
        frame[12 * WEEK : stop].to_csv(tmp_path / "feed.csv")
        cli("watch", "feed.csv", "--no-follow", "-m", "m.json", "--state", "s.db")
        return [json.loads(line) for line in cli("status", "--state", "s.db").stdout.splitlines()]

    assert not open_after(ONSET + 30)
    (case,) = open_after(ONSET + 4 * WEEK)
    assert (case["kind"], case["channel"]) == ("mismatch", "import_kwh")
    cli("accept", "--state", "s.db")
    assert not open_after(len(frame))
    frame = pd.concat([frame, scaled(["import_kwh", "amps"], [0.9, 0.9], 14)[len(frame) :]])
    assert [case["channel"] for case in open_after(len(frame))] == ["amps"]


def test_check_finds_it_too():
    frame = home(30)
    frame.loc[frame.index[-4 * WEEK :], "import_kwh"] *= 0.9
    cases = tegstream.check(as_rows(frame))
    assert cases[["kind", "channel"]].values.tolist() == [["mismatch", "import_kwh"]]
