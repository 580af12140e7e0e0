"""Flow that no longer stops."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import tegstream
from tegstream import Monitor

pytestmark = pytest.mark.filterwarnings("ignore::tegstream.TrainingWarning")

DAY, WEEK = 24, 168


def taps(weeks, name="litres", seed=0):
    """Hourly use, with none from one to six in the morning."""
    times = pd.date_range("2024-01-01", periods=weeks * WEEK, freq="h")
    rng = np.random.default_rng(seed)
    is_awake = (times.hour < 1) | (times.hour >= 6)
    drawn = (rng.random(len(times)) < 0.6) * rng.gamma(1.5, 15, len(times)).round()
    return pd.Series(drawn * is_awake, times, name=name)


def leaking(values, start, stop=None, rate=6):
    values = values.copy()
    values.iloc[start:stop] += rate
    return values


def test_a_leak_has_its_rate_and_amount_and_closes_when_the_flow_stops():
    values = leaking(taps(8), 10 * DAY + 3, 15 * DAY + 3)
    (case,) = tegstream.check(values).itertuples()
    assert (case.kind, case.since, case.until) == ("leak", *values.index[[243, 363]])
    assert case.text.endswith("about 6 litres an hour, and 720 litres lost in all.")
    assert case.used - case.expected == pytest.approx(720)


@pytest.mark.parametrize(("hours", "is_leak"), [(47, False), (50, True)])
def test_it_opens_after_two_days_and_needs_no_history(cli, tmp_path, hours, is_leak):
    leaking(taps(1), 0)[:hours].rename_axis("time").to_csv(tmp_path / "water.csv")
    for command in (
        ["check"],
        *(
            [name, "--warmup", 8, "--events", f"{name}.jsonl", *more]
            for name, more in (("replay", []), ("watch", ["--no-follow"]))
        ),
    ):
        printed = cli(command[0], "water.csv", *command[1:]).stdout
        text = printed if len(command) == 1 else (tmp_path / command[4]).read_text()
        assert [json.loads(line)["kind"] for line in text.splitlines()] == ["leak"] * is_leak


def test_it_is_found_in_a_register_at_irregular_times_and_across_gaps():
    rng = np.random.default_rng(1)
    values = leaking(taps(8), 40 * DAY)
    hours = np.sort(np.arange(len(values)) + rng.uniform(0, 0.9, len(values)))
    hours = hours[(hours // 7 % 5 > 0) & ((hours < 45 * DAY) | (hours > 46.2 * DAY))]
    totals = np.interp(hours, np.arange(len(values)), 5000 + values.cumsum()).round()
    times = values.index[0] + pd.to_timedelta((60 * hours).round(), "min")
    (case,) = tegstream.check(pd.Series(totals, times, name="Volume (L)")).itertuples()
    assert case.kind == "leak" and pd.isna(case.until)
    assert case.used - case.expected == pytest.approx(6 * 16 * DAY, rel=0.15)


def test_a_slow_leak_shows_in_a_coarse_register_that_is_read_often():
    register = np.floor(np.arange(4 * 96) * 0.5) + 7000
    times = pd.date_range("2024-01-01", periods=len(register), freq="15min")
    cases = tegstream.check(pd.Series(register, times, name="litres"), cumulative=True)
    assert cases.kind.tolist() == ["leak"] and "about 2 litres an hour" in cases.text[0]


def test_in_an_empty_home_it_is_a_leak_and_not_stuck_and_a_holiday_is_no_case():
    values = taps(30)
    values.iloc[60 * DAY : 69 * DAY] = 0
    assert tegstream.check(values).empty
    assert tegstream.check(leaking(values, 61 * DAY, 66 * DAY)).kind.tolist() == ["leak"]
    values.iloc[60 * DAY : 71 * DAY] = 0
    assert tegstream.check(values).kind.tolist() == ["zero"]


@pytest.mark.parametrize("weeks", [(4, 14), (22, 34)])
def test_leaking_days_are_not_learned_so_a_repair_is_no_fall(weeks):
    values = leaking(taps(44), weeks[0] * WEEK, weeks[1] * WEEK, rate=40)
    assert tegstream.check(values).kind.tolist() == ["leak"]
    assert set(tegstream.check(values[np.arange(len(values)) % 5 > 0]).kind) == {"leak"}
    monitor = Monitor(tegstream.train(values[: 14 * WEEK]))
    monitor._engine.keep_events()
    monitor.update_many({"a": values[14 * WEEK :]})
    assert "change" not in {event.case.kind for event in monitor._engine.take_events()}


def test_another_meter_can_leak_only_if_its_flow_ordinarily_stops():
    stops = taps(10, "m3")
    assert tegstream.check(leaking(stops, 8 * WEEK)).kind.tolist() == ["leak"]
    assert tegstream.check(leaking(stops + 1, 9 * WEEK)).empty
    assert tegstream.check(leaking(stops, 0)).empty


@pytest.mark.parametrize("weeks", [20, 60])
def test_heating_that_runs_all_winter_is_no_leak(weeks):
    values = taps(90, "m3")
    cold = np.maximum(np.cos((np.arange(len(values)) / WEEK - 36) * 2 * np.pi / 52), 0)
    unsteady = np.random.default_rng(2).uniform(0.7, 1.3, len(values))
    # In its first winter it goes off at night, and in the second it idles at one rate.
    is_on = (values > 0) | (np.arange(len(values)) > 60 * WEEK) | (weeks == 20)
    heating = np.where(values > 0, 400 * cold * unsteady, 40 * (cold > 0.3)) * is_on
    values += heating.round()
    monitor = Monitor(tegstream.train(values[: weeks * WEEK]))
    monitor._engine.keep_events()
    monitor.update_many({"a": values[weeks * WEEK : (weeks + 30) * WEEK]})
    assert monitor._engine.model_of("a").limits.stops
    assert "leak" not in {event.case.kind for event in monitor._engine.take_events()}


def test_it_survives_saving_and_stays_closed_once_accepted():
    values = leaking(taps(12), 9 * WEEK)
    monitor = Monitor(tegstream.train(values[: 8 * WEEK]))
    for start in range(8 * WEEK, 10 * WEEK, 21):
        monitor.update_many({"a": values[start : start + 21]})
        monitor = pickle.loads(pickle.dumps(monitor))
    whole = Monitor(tegstream.train(values[: 8 * WEEK]))
    (*_, verdict) = whole.update_many({"a": values[8 * WEEK : 10 * WEEK]})
    assert monitor.cases == whole.cases and verdict.case == "leak"
    assert [case.kind for case in monitor.accept("a")] == ["leak"]
    monitor.update_many({"a": values[10 * WEEK :]})
    assert monitor.cases == []
