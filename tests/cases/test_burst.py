"""Bursts, which use weeks' worth in hours, and drips, which take weeks to matter."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import tegstream
from tegstream import Monitor

pytestmark = pytest.mark.filterwarnings("ignore::tegstream.TrainingWarning")

DAY, WEEK = 24, 168


def home(weeks=20, name="litres"):
    """About 100 a day, by the hour. Water stops at night, and energy does not."""
    times = pd.date_range("2024-01-01", periods=weeks * WEEK, freq="h")
    rng = np.random.default_rng(0)
    drawn = (rng.random(len(times)) < 0.6) * rng.gamma(1.5, 6, len(times)) * (times.hour >= 6)
    base = 0 if name == "litres" else rng.uniform(0.5, 1.5, len(times))
    return pd.Series(drawn + base, times, name=name).round(1)


def with_more(values, start, hours=36, rate=667):
    values = values.copy()
    values.iloc[start : start + hours] += rate
    return values


def bursts(values):
    cases = tegstream.check(values)
    return cases[cases.text.str.contains("burst")] if len(cases) else cases


@pytest.mark.parametrize("name", ["litres", "kwh"])
@pytest.mark.parametrize("is_register", [False, True])
@pytest.mark.parametrize("start", [3 * WEEK + 9, 15 * WEEK + 9])
def test_a_burst_is_the_one_case_wherever_it_lies(name, is_register, start):
    values = with_more(home(name=name), start)
    sent = 5000 + values.cumsum().shift(fill_value=0) if is_register else values
    (case,) = tegstream.check(sent).itertuples()
    assert (case.kind, case.since, case.until) == ("leak", *values.index[[start, start + 36]])
    assert case.used - case.expected == pytest.approx(24_000, rel=0.01)
    assert "a burst from" in case.text and "670 " in case.text


@pytest.mark.parametrize("name", ["litres", "kwh"])
def test_it_opens_within_hours_survives_saving_and_can_be_accepted(name):
    start = 9 * WEEK - 20
    values = with_more(home(name=name), start, 100)
    monitor = Monitor(tegstream.train(values[: 8 * WEEK]))
    monitor.update_many({"a": values[8 * WEEK : start + 3]})
    assert monitor.cases == []
    monitor = pickle.loads(pickle.dumps(monitor))
    monitor.update_many({"a": values[start + 3 : start + 8]})
    assert [case.kind for case in monitor.cases] == ["leak"]
    monitor.update_many({"a": values[start + 8 : start + 70]})
    assert [case.kind for case in monitor.accept("a")] == ["leak"]
    monitor.update_many({"a": values[start + 70 : start + 99]})
    assert monitor.cases == []


def test_watch_finds_it_with_a_model_whose_limits_are_those_of_0_3(cli, tmp_path):
    values = with_more(home(10), 9 * WEEK).rename_axis("time")
    tegstream.train(values[: 8 * WEEK]).save(tmp_path / "model.json")
    text = (tmp_path / "model.json").read_text()
    head, tail = text.split('"limits":')
    limits, tail = tail.split("]", 1)
    (tmp_path / "model.json").write_text(f'{head}"limits":{limits.rsplit(",", 2)[0]}]{tail}')
    values[8 * WEEK :].to_csv(tmp_path / "water.csv")
    cli("watch", "water.csv", "--model", "model.json", "--no-follow", "--events", "events.jsonl")
    opened, closed = map(json.loads, (tmp_path / "events.jsonl").read_text().splitlines())
    assert "burst" in opened["text"] and closed["reason"] == "mended"
    assert pd.Timestamp(opened["time"]) <= values.index[9 * WEEK + 8]


def test_a_burst_is_told_while_a_slow_leak_is_open():
    values = with_more(with_more(home(), 14 * WEEK, 2 * WEEK + 36, 3), 16 * WEEK)
    cases = tegstream.check(values).sort_values("since")
    assert cases.text.str.contains("burst").tolist() == [False, True]
    assert cases.reason.tolist() == ["lapsed", "mended"]


@pytest.mark.parametrize("name", ["litres", "kwh"])
@pytest.mark.parametrize("spoil", ["wild", "code", "unit", "total", "short"])
def test_other_high_readings_are_no_burst(name, spoil):
    values, start = home(name=name), 15 * WEEK
    if spoil == "unit":
        values.iloc[start:] *= 1000
    elif spoil == "total":
        values.iloc[start:] = values.iloc[start:].cumsum()
    else:
        hours, rate = {"wild": (1, 3000), "code": (12, 65535), "short": (8, 100)}[spoil]
        values = with_more(values, start, hours, rate)
    assert bursts(values).empty


def test_heating_that_comes_on_by_degrees_is_no_burst():
    values = home(name="kwh")
    for day, hours in enumerate([2, 5, 10, 16, 16, 16]):
        values = with_more(values, 15 * WEEK + day * DAY + 5, hours, 300)
    assert bursts(values).empty


def test_a_drip_is_no_case_until_it_has_added_up():
    start = 12 * WEEK + 2
    assert tegstream.check(with_more(home(), start, 90, 0.1)).empty
    values = with_more(home(), start, 6 * WEEK, 0.1)
    (case,) = tegstream.check(values).itertuples()
    assert case.kind == "leak" and abs(case.since - values.index[start]) < pd.Timedelta(hours=3)
