"""Readings that leave a register's track and return to it, and error codes among plain readings."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings, strategies as st

import tegstream
from tegstream.common.records import decode, encode, load, save
from tegstream.common.times import HOUR
from tegstream.series.excursions import on_track
from tegstream.series.readings import Drops
from tegstream.series.registers import series_kind
from tegstream.series.sense import find_nonsense, wild_values
from tegstream.series.stages.register import Register
from tegstream.series.stages.stage import Collector, Context
from tegstream.series.stages.state import RegisterState

pytestmark = pytest.mark.filterwarnings("ignore::tegstream.TrainingWarning")

HOURS = np.arange(63 * 24)
TIMES = pd.date_range("2025-01-06", periods=len(HOURS), freq="h", name="time")
USED = np.random.default_rng(0).uniform(0.1, 1, len(HOURS)).round(3)
TOTAL = 5000 + USED.cumsum()


def live(totals, restart_every=0):
    """The use that the stage books, one reading at a time."""
    context = Context(Drops())
    end = Collector(context, 0)
    register = Register(context, 0, end, HOUR, False)
    for hour, total in enumerate(totals):
        if restart_every and not hour % restart_every:
            saved = encode(save(register, RegisterState))
            register = Register(context, 0, end, HOUR, False)
            load(register, decode(saved, RegisterState))
        register.take(hour * HOUR, 0, total)
    register.finish()
    used = np.full(len(totals) - 1, np.nan)
    used[np.array(end.times) // HOUR] = end.values
    return used


FAULTS = {
    "zero": lambda totals: 0 * totals,
    "code": lambda totals: 0 * totals + 2**32 - 1,
    "stale": lambda totals: 0 * totals + totals[0] - 20,
    "session": lambda totals: totals - totals[0],
    "tenfold": lambda totals: totals * 10,
    "thousandfold": lambda totals: totals * 1000,
    "a tenth": lambda totals: totals / 10,
    "far above": lambda totals: totals + 3000,
    "far below": lambda totals: totals - 3000,
    "just below": lambda totals: totals - 8,
    "just above": lambda totals: totals + 8,
}


@settings(phases=[Phase.generate])  # shrinking so long a history takes minutes
@given(
    fault=st.sampled_from(list(FAULTS)),
    length=st.integers(1, 6) | st.integers(1, 300),
    pause=st.integers(3, 30) | st.integers(3, 1000),
    start=st.integers(60, 200),
)
def test_excursions_leave_use_as_it_was_or_missing(fault, length, pause, start):
    totals, is_off = TOTAL.copy(), np.zeros(len(TOTAL), bool)
    for first in range(start, len(TOTAL) - length - 3, length + pause):
        totals[first : first + length] = FAULTS[fault](TOTAL[first : first + length])
        is_off[first : first + length] = True
    is_clear = ~(is_off[1:] | is_off[:-1])
    as_it_came = live(totals)
    np.testing.assert_array_equal(live(totals, restart_every=7), as_it_came)
    if fault == "just above":  # until it has once returned, such a leap cannot be told from use
        as_it_came[start - 1] = np.nan
    for used in np.diff(on_track(totals)), as_it_came:
        np.testing.assert_allclose(used[is_clear], USED[1:][is_clear], atol=1e-6)
        assert used[np.isfinite(used)].sum() <= USED[1:].sum() + 1e-6
        assert used[np.isfinite(used)].max() <= USED.max() + 1e-6


def charger():
    is_session = (HOURS % 48 >= 18) & (HOURS % 48 < 22)
    used = np.where(is_session & (HOURS % 48 > 18), 3 + 3 * USED, 0)
    totals = 2300 + used.cumsum()
    return totals, np.where(is_session, totals - totals[HOURS // 48 * 48], totals)


def inverter():
    totals = 4200 + (2 * USED * (abs(HOURS % 24 - 13) < 6)).cumsum()
    is_dip = (HOURS > 24) & (HOURS % 24 >= 1) & (HOURS % 24 < 5)
    return totals, np.where(is_dip, totals[HOURS - 24], totals)


def tenfold():
    return TOTAL, np.where((HOURS >= 960) & (HOURS < 1200), 10 * TOTAL, TOTAL)


@pytest.mark.parametrize("device", [charger, inverter, tenfold])
def test_a_register_that_strays_is_recognised_and_keeps_its_total(cli, tmp_path, device):
    true, sent = device()
    pd.Series(sent.round(3), TIMES, name="kwh").to_csv(tmp_path / "meter.csv")
    read = cli("read", "meter.csv")
    assert pd.read_csv(io.StringIO(read.stdout)).value.sum() == pytest.approx(np.ptp(true))
    checked = cli("check", "meter.csv")
    assert "leaves its track" in checked.stderr and "All is well" in checked.stderr
    assert not checked.stdout
    assert find_nonsense(sent, None, cumulative=True) is None
    used = live(sent)
    assert not np.isinf(used).any()
    assert np.nansum(used) == pytest.approx(np.ptp(true))


def test_a_register_that_changes_its_unit_for_good_is_read_in_the_old_one():
    assert live(np.where(HOURS < 99, TOTAL, 1000 * TOTAL)) == pytest.approx(USED[1:])


@pytest.mark.parametrize(
    "totals",
    [
        TOTAL % 100,
        TOTAL - 30 * (HOURS > 700),
        TOTAL - 5200 * (HOURS > 700),
        TOTAL + 30 * (HOURS > 300) - 100 * (HOURS > 700),
        5000 + np.where(abs(HOURS - 700) < 20, -USED, USED).cumsum(),
        5000 + (USED - 1.2 * (abs(HOURS % 24 - 13) < 4)).cumsum(),
        5000 + (USED - 0.5).cumsum(),
        TOTAL // 3 - 0.001 * (HOURS % 2),
    ],
    ids=["rollover", "wound", "new", "leap then wound", "reversed", "solar", "net", "flicker"],
)
def test_other_falls_are_no_excursions(totals):
    np.testing.assert_array_equal(on_track(totals), totals)


def test_use_that_is_mostly_idle_is_no_register():
    assert series_kind(np.where(HOURS % 50 < 3, 2 + USED, 0)) == "consumption"


@pytest.mark.parametrize("error", [10_000, -10_000, 1000, 600, -600])
@pytest.mark.parametrize("cumulative", [True, None])
def test_a_misread_bill_is_no_case(error, cumulative):
    months = pd.date_range("2021-01-01", periods=31, freq="MS")
    totals = 20_000 + np.cumsum(400 + 100 * np.cos(months.month.to_numpy() * np.pi / 6)).round()
    totals[5] += error
    assert np.flatnonzero(np.isnan(on_track(totals))).tolist() == [5]
    assert tegstream.check(pd.Series(totals, months), cumulative=cumulative).empty


@pytest.mark.parametrize(("code", "scale"), [(2**32 - 1, 1), (65535, 1000), (-9999, 1)])
def test_error_codes_are_named_and_left_out_of_a_check(cli, tmp_path, code, scale):
    sent = pd.Series(USED * scale, TIMES, name="kwh")
    sent.iloc[[500, 1200, 1201]] = code
    sent.to_csv(tmp_path / "meter.csv")
    checked = cli("check", "meter.csv")
    assert f"{code} is far beyond" in checked.stderr and "All is well" in checked.stderr
    advice = checked.stderr.split("add ")[1].split(".\n")[0]
    used = pd.read_csv(io.StringIO(cli("read", "meter.csv", advice).stdout)).value
    assert (used.count(), used.sum()) == (1509, pytest.approx(sent[sent != code].sum()))


def test_rare_heavy_use_is_no_error_code():
    assert not wild_values(np.where(HOURS % 400, USED, 300)).any()
    assert not wild_values(np.where(HOURS % 400, 0.001, 7)).any()
    assert not wild_values(np.where(HOURS % 50, USED / 1000, 7 + USED)).any()


@pytest.mark.parametrize(
    ("away", "as_it_came", "with_hindsight"),
    [
        ([0, 0], [np.nan] * 3, [np.nan] * 3),
        ([1402, 1403], [np.nan, 1, np.nan], [1, 1, 1]),
        ([5020, 5030], [1, 1, 1], [1, 1, 1]),
    ],
)
def test_the_examples_in_the_manual(away, as_it_came, with_hindsight):
    totals = np.array([*np.arange(440.0, 502), *away, 504, 505])
    np.testing.assert_array_equal(live(totals)[60:], [1, *as_it_came, 1])
    np.testing.assert_array_equal(np.diff(on_track(totals))[60:], [1, *with_hindsight, 1])
