"""What the score for every reading promises, through `tegstream.score`."""

import runpy

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from hypothesis import given, strategies as st

import tegstream
from tegstream.core.reading_score.clock import NO_HOUR, HourClock
from tegstream.core.reading_score.nodes import Nodes


def daily(n_readings, seed=0, day=48):
    """A daily wave about 20, in noise of 1."""
    wave = 5 * np.sin(np.arange(n_readings) * 2 * np.pi / day)
    return 20 + wave + np.random.default_rng(seed).normal(size=n_readings)


def dated(values, interval="30min"):
    return tegstream.score(values, pd.date_range("2024-01-01", periods=len(values), freq=interval))


def test_scores_begin_at_the_hundredth_reading():
    scores = dated(daily(300)).score
    assert not scores[:100].any()
    assert scores[100:].between(0, 1, inclusive="neither").all()


def test_no_score_depends_on_a_later_reading():
    values = daily(2000)
    pd.testing.assert_frame_equal(dated(values)[:1500], dated(values[:1500]))


@pytest.mark.parametrize("size", [10, -10])
def test_a_spike_scores_highest_and_raises_one_alarm(size):
    values = daily(3000)
    values[2500] += size
    scored = dated(values)[2000:]
    assert scored.score.idxmax() == 2500
    assert scored.index[scored.alarm].tolist() == [2500]
    assert scored.expected[2500] == pytest.approx(values[2500] - size, abs=3)


@pytest.mark.parametrize(
    "fault",
    [lambda v: v + 2.5, lambda v: v[0], lambda v: v + np.resize([2.0, -2.0], len(v))],
    ids=["drift", "stuck", "rough"],
)
def test_a_fault_of_ordinary_readings_stands_out_as_it_lasts(fault):
    values = 20 + np.random.default_rng(0).normal(size=3040)
    values[3000:] = fault(values[3000:])
    scores = dated(values).score
    assert scores[3020:].median() > scores[1000:3000].quantile(0.99)


def test_trouble_that_grows_raises_one_alarm():
    values = daily(3010)
    values[3000:3004] += [8, 16, 32, 64]
    assert dated(values).alarm[3000:].sum() == 1


def test_a_fall_to_nothing_stands_out_among_wild_readings():
    values = np.random.default_rng(0).lognormal(0, 0.7, 3001) + 0.5
    values[3000] = 0
    assert dated(values).alarm[3000]


def test_a_meter_that_often_rests_may_rest():
    values = np.where(np.arange(4800) % 48 < 16, 0, daily(4800))
    assert dated(values).score[2400:][values[2400:] == 0].max() < 0.7


@pytest.mark.parametrize("has_dates", [True, False])
@pytest.mark.parametrize(("interval", "day"), [("10min", 144), ("30min", 48), ("1h", 24)])
def test_a_days_peak_is_odd_at_night(interval, day, has_dates):
    values = daily(40 * day, day=day)
    night = 38 * day + 3 * day // 4
    values[night] = 25
    scored = dated(values, interval) if has_dates else tegstream.score(values)
    assert scored.score[20 * day :].idxmax() == night


def test_an_office_is_expected_to_be_shut_on_sunday():
    times = pd.date_range("2024-01-01", periods=168 * 8, freq="h")
    is_open = (times.day_of_week < 5) & (times.hour >= 8) & (times.hour < 18)
    values = 10 + 20 * is_open + np.random.default_rng(0).normal(size=len(times))
    expected = tegstream.score(pd.Series(values, times)).expected
    assert expected["2024-02-23 12:00"] == pytest.approx(30, abs=2)
    assert expected["2024-02-25 12:00"] == pytest.approx(10, abs=2)


@pytest.mark.parametrize("interval", ["1ms", "1s", "5min", "1D", "7D"])
def test_any_interval_will_do(interval):
    values = np.random.default_rng(0).normal(size=1500)
    values[1400] = 12
    assert dated(values, interval).alarm[1400]


def test_uneven_repeated_late_and_missing_times_never_stop_it():
    rng = np.random.default_rng(0)
    minutes = rng.choice([0, 1, 30, 600, -90], 2000).cumsum()
    times = pd.Series(pd.Timestamp("2024-01-01") + pd.to_timedelta(minutes, "min"))
    times[::7] = pd.NaT
    values = rng.normal(size=2000)
    values[1900] = 12
    assert tegstream.score(values, times).alarm[1900]


@pytest.mark.parametrize("unit", [1e-300, 1e-6, 1e3, 1e300, -1])
def test_the_unit_does_not_matter(unit):
    values = daily(2000)
    np.testing.assert_allclose(dated(values * unit).score, dated(values).score, atol=0.02)


@pytest.mark.parametrize("wild", [1e300, -1e300, 4294967295, np.inf, np.nan])
@pytest.mark.parametrize("places", [[0], [1], [3], [50], [1000], range(500, 2500, 200)])
def test_wild_readings_do_not_blind_it(wild, places):
    values = daily(3001)
    values[list(places)] = wild
    values[3000] += 10
    assert dated(values).alarm[3000]


@given(st.lists(st.floats() | st.sampled_from([0.0, 1.0]), min_size=1), st.integers(1, 150))
def test_any_floats_give_scores_from_0_to_1(values, repeats):
    values = np.resize(np.repeat(values, repeats), 400)
    scored = tegstream.score(values)
    assert scored.score.between(0, 1).all()
    assert not np.isinf(scored.expected).any()
    assert not scored.score[~np.isfinite(values)].any()


def test_a_constant_is_normal_and_its_first_change_is_not():
    scored = tegstream.score([7.0] * 500 + [7.1])
    assert scored.score[:500].max() < 0.01
    assert scored.index[scored.alarm].tolist() == [500]


@pytest.mark.parametrize("factor", [0.1, 0.5, 2, 10])
def test_a_lasting_change_raises_an_alarm_and_becomes_normal(factor):
    values = daily(9001)
    values[9000] -= 10
    values[3000:] *= factor
    scored = dated(values)
    assert scored.alarm[3000:3010].sum() == 1
    assert scored.score[3000:3050].median() > 0.75
    assert scored.score[4500:].median() < 0.4
    assert scored.score[8500:].idxmax() == 9000


@pytest.mark.parametrize("noise", ["normal", "uniform", "exponential"])
def test_steady_noise_raises_at_most_one_alarm_in_2000_readings(noise):
    values = getattr(np.random.default_rng(0), noise)(size=(5, 20_000))
    assert np.mean([dated(series).alarm for series in values]) <= 1 / 2000


def test_a_series_keeps_its_index_and_lengths_must_agree():
    series = pd.Series(daily(5), index=list("abcde"))
    scored = tegstream.score(series)
    assert (list(scored.index), list(scored)) == (list("abcde"), ["score", "expected", "alarm"])
    assert tegstream.score([]).empty
    with pytest.raises(tegstream.UsageError, match="5 values but 1 times"):
        tegstream.score(series, ["2024-01-01"])


def test_times_that_are_other_text_are_not_ignored_in_silence():
    with pytest.warns(UserWarning, match="not ISO 8601"):
        tegstream.score([1, 2], ["31/01/2024 00:00", "31/01/2024 00:30"])


@pytest.mark.parametrize(("day", "found"), [(24, 24), (96, 96), (None, 0)])
def test_the_clock_finds_a_day_only_where_there_is_one(day, found):
    values = daily(3000, day=day or np.inf)
    clock = HourClock()
    for value in values:
        clock.learn(NO_HOUR, bool(value > 20))
    assert clock.day_length == found


def test_nodes_stay_few_keep_a_rare_value_and_forget_it():
    nodes = Nodes()
    noise = np.random.default_rng(0).normal(size=50_000)
    for value in [*noise[:2000], 30.0, *noise[2000:3000]]:
        nodes.learn(value)
    assert nodes.count == 32
    assert nodes.surprise(30.0) < 9 < 12 < nodes.surprise(-30.0)
    for value in noise:
        nodes.learn(value)
    assert nodes.surprise(30.0) > 12


def test_the_targets_on_labelled_anomalies(shared):
    labelled = runpy.run_path(str(ROOT / "benchmarks" / "labelled.py"))
    detector = labelled["DETECTORS"]["ReadingScorer"]
    (nab,) = labelled["on_nab"](detector, tuning_only=True)
    auc, average_precision = labelled["on_buildings"](detector)
    assert nab >= 72
    assert auc >= 0.90
    assert average_precision >= 0.55
