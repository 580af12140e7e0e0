"""Readings a week to a quarter apart, and histories with many gaps."""

import json

import numpy as np
import pandas as pd
import pytest
from households import household

import tegstream
from tegstream.history.bills import as_bills
from tegstream.series.from_values import as_readings
from tegstream.series.shaping import Shaping

pytestmark = pytest.mark.filterwarnings("ignore::tegstream.TrainingWarning")

ONSET = pd.Timestamp("2022-11-01")


def days(halved=False):
    """Five years of a heated home's daily use."""
    times = pd.date_range("2019-01-01", "2023-09-30")
    cold = 1 + np.cos(2 * np.pi * (times.day_of_year - 15) / 365)
    used = (5 + 12 * cold) * np.random.default_rng(0).gamma(20, 1 / 20, len(times))
    return pd.Series(used * np.where(halved & (times >= ONSET), 0.5, 1), times, name="kwh")


def register(used, least, most):
    steps = np.random.default_rng(1).integers(least, most + 1, 400).cumsum()
    return (900 + used.cumsum()).iloc[steps[steps < len(used)]].round()


BILLS = {
    "months": lambda used: used.resample("MS").sum(),
    "month ends": lambda used: used.resample("ME").sum(),
    "weeks": lambda used: used.resample("W").sum()[1:],
    "quarters": lambda used: used.resample("QS").sum(),
    "uneven": lambda used: register(used, 20, 45).diff().dropna(),
    "dated by their start": lambda used: register(used, 7, 90).diff().shift(-1).dropna(),
    "register": lambda used: register(used, 7, 90),
    "quarterly register": lambda used: register(used, 80, 100),
    "gaps": lambda used: used.resample("MS").sum().drop(["2019-04", "2021-02", "2023-01"]),
    "new meter": lambda used: register(used, 28, 33).pipe(
        lambda r: r - r.iloc[20] * (r > r.iloc[20])
    ),
}


@pytest.mark.parametrize("form", BILLS)
def test_summers_are_no_case_and_a_loss_is(form):
    assert "All is well" in tegstream.check(BILLS[form](days())).attrs["summary"]
    (case,) = tegstream.check(BILLS[form](days(halved=True))).itertuples()
    assert case.kind == "change" and pd.isna(case.until)
    assert abs(case.since - ONSET) < pd.Timedelta(days=70)
    assert case.used / case.expected == pytest.approx(0.5, abs=0.08)


@pytest.mark.parametrize("pattern", ["%Y-%m", "%b %Y", "%Y-%m-%d"])
def test_the_command_needs_no_flag_and_gives_no_advice(cli, tmp_path, pattern):
    bills = BILLS["months" if "%d" not in pattern else "register"](days(halved=True))
    bills.rename_axis("period").to_csv(tmp_path / "bills.csv", date_format=pattern)
    result = cli("check", "bills.csv", "-o", "page.html")
    assert json.loads(result.stdout)["kind"] == "change"
    assert "daily rate" in result.stderr and "--interval" not in result.stderr
    assert "not judged for change" not in (tmp_path / "page.html").read_text()


def test_under_a_year_of_bills_is_not_judged():
    cases = tegstream.check(BILLS["months"](days())[:12])
    assert cases.empty and "over a year" in cases.attrs["not_judged"][None]


def test_equal_bills_are_not_stuck_and_bills_of_nothing_are_zero():
    bills = pd.Series(100.0, pd.date_range("2020-01-06", periods=80, freq="W"))
    assert tegstream.check(bills).empty
    bills.iloc[70:] = 0
    assert tegstream.check(bills).kind.tolist() == ["zero"]


@pytest.mark.parametrize(("missed", "kinds"), [(2, []), (4, ["silent"])])
def test_a_meter_is_silent_after_three_bills(missed, kinds):
    bills = BILLS["months"](days())
    assert tegstream.check({"a": bills, "b": bills[:-missed]}).kind.tolist() == kinds


def test_training_on_uneven_bills_points_to_check():
    with pytest.raises(tegstream.DataError, match="`tegstream check` judges such bills"):
        tegstream.train(BILLS["uneven"](days()))


def test_gaps_in_every_week_slow_a_judgement_and_do_not_prevent_it():
    values = household(60, per_day=24)
    values.iloc[50 * 168 :] /= 2
    gappy = values.sample(frac=0.55, random_state=0).sort_index()
    cases = tegstream.check(gappy)
    assert cases.kind.tolist() == ["change"] and not cases.attrs["not_judged"]
    soon = values.index[55 * 168]
    assert (len(tegstream.check(values[:soon])), len(tegstream.check(gappy[:soon]))) == (1, 0)


def daily(bills):
    return as_bills(as_readings(bills, None, None), Shaping()).days.values


def test_a_missing_bill_is_a_gap_and_a_double_one_is_not():
    bills = pd.Series(70.0, pd.date_range("2024-01-07", periods=9, freq="W")).drop("2024-02-04")
    assert np.isnan(daily(bills)).tolist() == [False] * 28 + [True] * 7 + [False] * 28
    bills["2024-02-11"] = 140
    assert daily(bills) == pytest.approx([10] * 63)


def test_a_bills_days_slope_towards_its_neighbours_and_keep_its_sum():
    rates = daily(pd.Series([70.0, 140, 210], pd.date_range("2024-01-07", periods=3, freq="W")))
    assert rates.reshape(3, 7).sum(axis=1) == pytest.approx([70, 140, 210])
    assert rates[7:14] == pytest.approx(20 + np.arange(-3, 4) * 10 / 7)
