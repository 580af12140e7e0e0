"""Readings too regular for a live load."""

import pickle

import numpy as np
import pandas as pd
import pytest

import tegstream
from tegstream import Monitor
from tegstream.cases.checks.estimated import _is_told_otherwise
from tegstream.cases.subjects import CaseState

pytestmark = pytest.mark.filterwarnings("ignore::tegstream.TrainingWarning")

DAY, WEEK = 48, 336


def home(weeks=40):
    times = pd.date_range("2024-01-01", periods=weeks * WEEK, freq="30min")
    use = 0.05 + np.random.default_rng(0).gamma(1, 0.1 + 0.1 * (times.hour >= 17))
    return pd.Series(use, times, name="kwh").round(3)


def bands(days):
    """A total spread over three tariff bands, with the last digit carried along."""
    rates = np.tile(np.repeat([0.12031, 0.24073, 0.18057], 16), days)
    return np.diff(rates.cumsum().round(3), prepend=0).round(3)


def profile(days):
    shape = 0.18 + 0.06 * np.sin(np.arange(DAY) * 4 * np.pi / DAY)
    return np.outer(np.random.default_rng(1).uniform(0.9, 1.1, days), shape).ravel().round(3)


FORMS = {
    "bands": bands,
    "profile": profile,
    "copied day": lambda days: np.resize(home(1)[:DAY].to_numpy()[::-1], days * DAY),
    "copied week": lambda days: np.resize(home(1).to_numpy()[::-1], days * DAY),
}


def filled(values, first_day, readings):
    values = values.copy()
    values.iloc[first_day * DAY : first_day * DAY + len(readings)] = readings
    return values


def estimated(values, **options):
    return tegstream.check(values, **options).query("kind == 'estimated'")


@pytest.mark.parametrize("weeks", [20, 40])  # which have epochs of a day, and of a week
@pytest.mark.parametrize(
    ("form", "first_copy"), [("bands", 0), ("profile", 0), ("copied day", 1), ("copied week", 7)]
)
def test_it_is_dated_to_the_day_and_mended_by_live_readings(form, first_copy, weeks):
    start = weeks * 4
    values = filled(home(weeks), start, FORMS[form](35))
    (case,) = estimated(values).itertuples()
    assert case.since == values.index[(start + first_copy) * DAY]
    assert (case.until, case.reason) == (values.index[(start + 35) * DAY], "mended")
    assert case.used == pytest.approx(values[case.since : case.until].sum(), rel=0.01)
    assert case.expected == pytest.approx(case.used, rel=0.15)


def test_a_few_days_are_no_case():
    assert estimated(filled(home(), 200, bands(9))).empty


def test_a_staircase_counts_even_if_there_was_never_anything_else():
    values = filled(home(), 0, bands(280))
    (case,) = estimated(values).itertuples()
    assert case.since == values.index[0] and pd.isna(case.until) and 30 < case.evidence < 36


def test_estimates_are_not_learned():
    values = filled(home(), 50, 3 * bands(90))
    (case,) = estimated(values).itertuples()
    assert case.expected == pytest.approx(case.used / 3, rel=0.15)


def test_it_survives_saving_and_stays_closed_once_accepted():
    values = filled(home(), 140, profile(140))
    monitor = Monitor(tegstream.train(values[: 20 * WEEK]))
    monitor.update_many({"a": values[20 * WEEK : 21 * WEEK]})
    monitor = pickle.loads(pickle.dumps(monitor))
    monitor.update_many({"a": values[21 * WEEK : 22 * WEEK]})
    assert "estimated" in [case.kind for case in monitor.accept("a")]
    monitor.update_many({"a": values[22 * WEEK :]})
    assert "estimated" not in [case.kind for case in monitor.cases]


@pytest.mark.parametrize("hours", [2, 6, 24])
def test_what_we_shared_out_of_a_register_is_never_an_estimate(hours):
    register = 5000 + home().cumsum()
    register = pd.concat([register[: 25 * WEEK], register[25 * WEEK :: 2 * hours]])
    assert estimated(register, interval="30min").empty


def test_loads_that_are_regular_by_nature_are_no_case():
    live = home()
    rng = np.random.default_rng(2)
    timer = np.resize(np.repeat([0.6, 0.1], DAY // 2), len(live))
    meters = {
        "pilot light": filled(live, 180, profile(100) / 10),
        "stuck": filled(live, 180, np.full(100 * DAY, 0.2)),
        "timer": filled(live, 0, timer + rng.integers(0, 2, len(live)) / 1000),
        "always alike": filled(live, 0, FORMS["copied week"](280)),
        "coarse": (live.cumsum() // 0.5 * 0.5).diff(),
        "voltage": filled(live, 0, rng.normal(230, 0.6, len(live)).round()),
    }
    assert estimated(meters).empty


def test_no_second_case_opens_beside_a_lifeless_change_of_0_3():
    values = filled(home(), 140, bands(140))
    monitor = Monitor(tegstream.train(values[: 20 * WEEK]))
    monitor.update_many({"a": values[20 * WEEK : 21 * WEEK]})
    meter = monitor._engine._meters.find("a")
    assert not _is_told_otherwise(meter)
    meter.cases = (CaseState("change", "lifeless", 0, 1, 30.0),)
    assert _is_told_otherwise(meter)
