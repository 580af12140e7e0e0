"""Registers are told from consumption, and nonsense from readings."""

import numpy as np
import pandas as pd
import pytest
from feeds import noise

from tegstream.common.times import MINUTE
from tegstream.series.registers import fleet_kind, series_kind
from tegstream.series.sense import find_nonsense

USED = noise(480)
TOTAL = 5000 + USED.cumsum()
HOURS = np.arange(480)
TIMES = HOURS * 30 * MINUTE + 10**15


def glitched(values, *places):
    return np.where(np.isin(HOURS, places), 0, values)


def interleaved(*devices):
    return np.column_stack(devices).ravel()


KINDS = {
    "register": [
        TOTAL,
        USED.cumsum(),
        TOTAL.round(),
        TOTAL[:14],
        glitched(TOTAL, 40, 90, 91, 300),
        TOTAL % 100,
        500 + HOURS[:40] / 2,
        HOURS[:40] / 2,
        np.where(HOURS % 3, TOTAL, np.nan),
        500 + np.concatenate([USED, USED, -USED[:200], USED]).cumsum(),
    ],
    "consumption": [
        USED,
        USED.round(),
        np.sin(HOURS / 8).clip(0),
        USED + HOURS / 100,
        HOURS % 48 / 10,
        np.where(HOURS < 470, 1 + USED / 1000, 900),
    ],
    "unclear": [
        TOTAL[:4],
        TOTAL // 60 + 900,
        TOTAL[:7],
        USED.reshape(-1, 24).cumsum(axis=1).ravel(),
        (USED - 0.15).cumsum(),
    ],
    "unknown": [np.ones(99), np.zeros(0), np.full(9, np.nan), np.arange(20.0), np.sort(USED[:8])],
}


@pytest.mark.parametrize(
    ("kind", "number"), [(kind, k) for kind, found in KINDS.items() for k in range(len(found))]
)
def test_what_kind_a_series_is(kind, number):
    assert series_kind(KINDS[kind][number]) == kind


def test_a_fleet_is_of_the_kind_of_nearly_all_its_meters():
    assert fleet_kind(["register", "unknown", "unknown"]) == "register"
    assert fleet_kind(["register", "consumption"]) == "unclear"
    assert fleet_kind(["consumption"] * 20 + ["unclear"]) == "consumption"


@pytest.mark.parametrize(
    ("values", "cumulative", "words"),
    [
        (1.7e9 + 1800 * HOURS, False, "Unix times"),
        (1.7e18 + 6e10 * HOURS, True, "Unix times"),
        (np.resize([41_000_001.0, 41_000_002.0], 480), False, "ids"),
        (HOURS + 1.0, False, "ids"),
        (1.7e12 + 1e6 * USED.cumsum(), False, "Unix times"),
        (interleaved(TOTAL, 12 + USED.cumsum() / 2), False, "merged"),
        (interleaved(TOTAL, np.full(480, 5050.0), TOTAL + 3), False, "merged"),
        (interleaved(np.full(99, 12.0), np.full(99, 700.0)), True, "merged"),
        (interleaved(USED, 40 + USED), False, "merged"),
        (USED, True, "--no-cumulative"),
    ],
)
def test_nonsense_is_named(values, cumulative, words):
    assert words in find_nonsense(values, None, cumulative=cumulative).text


@pytest.mark.parametrize(
    "values", [TOTAL, 1.7e9 + 1000 * USED.cumsum(), glitched(TOTAL, 9, 50), 700 + HOURS % 2 / 1000]
)
def test_a_register_is_no_nonsense(values):
    assert find_nonsense(values, TIMES, cumulative=True) is None


def test_irregular_stamps_are_known_by_their_readings_times():
    times = (1.7e15 + USED.cumsum() * 30 * MINUTE).astype(int)
    assert find_nonsense(times / 1e6 + 3600, times, resampled=True).certain


def test_devices_with_a_timer_each_are_noticed_even_if_resampled():
    times = interleaved(TIMES[:240], TIMES[:240] + 7 * MINUTE)
    assert "merged" in find_nonsense(USED, times, resampled=True).text
    assert find_nonsense(USED, TIMES, resampled=True) is None


def test_irregular_times_need_an_interval():
    times = (USED.cumsum() * 30 * MINUTE).astype(int)
    assert "--interval" in find_nonsense(USED, times).text
    assert find_nonsense(USED, times, resampled=True) is None


def test_real_households_are_consumption_and_their_totals_registers(shared):
    for path in sorted(shared.glob("fleet/*/*.csv.gz"))[::4]:
        values = pd.read_csv(path, usecols=[1]).to_numpy().ravel()
        for week in np.array_split(values, len(values) // 336):
            assert series_kind(week) in ("consumption", "unknown")
            assert find_nonsense(week, None) is None
        assert series_kind(np.nancumsum(values)) == "register"
