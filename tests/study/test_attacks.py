import numpy as np
import pytest

from tegstream import UsageError
from tegstream.study import attacks
from tegstream.study.attacks import ATTACKS, tamper

DAYS = np.random.default_rng(1).uniform(0.1, 2, (400, 48))


def attacked(name, days=DAYS):
    return ATTACKS[name](days, np.random.default_rng(0))


@pytest.mark.parametrize("name", ATTACKS)
@pytest.mark.parametrize("per_day", [4, 24, 48, 96])
def test_an_attack_changes_a_copy_and_keeps_gaps(name, per_day):
    days = DAYS.reshape(-1, per_day)[:6].copy()
    days[1, 2] = days[3] = np.nan
    before = days.copy()
    after = attacked(name, days)
    assert np.array_equal(days, before, equal_nan=True)
    assert np.array_equal(np.isnan(after), np.isnan(days))
    assert not np.array_equal(after, days, equal_nan=True)
    assert np.array_equal(after, attacked(name, days), equal_nan=True)


@pytest.mark.parametrize(
    ("name", "low", "high", "one_a_day"),
    [
        ("half", 0.5, 0.5, True),
        ("scale", 0.1, 0.8, True),
        ("jitter", 0.1, 0.8, False),
        ("skim", 0.25, 1.1, False),
    ],
)
def test_factors_fill_their_range(name, low, high, one_a_day):
    factors = attacked(name) / DAYS
    assert (factors.min(), factors.max()) == pytest.approx((low, high), abs=0.01)
    assert np.allclose(factors, factors[:, :1]) == one_a_day


def test_noisy_mean_varies_around_a_share_of_the_days_mean():
    factors = attacked("noisy-mean") / DAYS.mean(axis=1, keepdims=True)
    assert (factors.min(), factors.max()) == pytest.approx((0.1, 0.8), abs=0.01)
    assert factors.std(axis=1).min() > 0.1


def test_bypass_is_one_stretch_of_zeros_a_day():
    zero = attacked("bypass") == 0
    starts, lengths = zero.argmax(axis=1), zero.sum(axis=1)
    assert (starts.min(), starts.max(), lengths.min()) == (0, 39, 8)
    assert lengths.max() > 40
    assert all(zero[day, start : start + lengths[day]].all() for day, start in enumerate(starts))
    assert np.array_equal(attacked("bypass")[~zero], DAYS[~zero])


@pytest.mark.parametrize(
    ("attack", "expected"),
    [
        (attacks.clip, [1, 2, 3, 5, 6.25, 4, 6, 6.25]),
        (attacks.flat, [4.5] * 8),
        (attacks.swap, [8, 7, 6, 5, 1, 4, 3, 2]),
        (attacks.reverse, [7, 6, 4, 8, 5, 3, 2, 1]),
        (attacks.shift, [4, 6, 7, 1, 2, 3, 5, 8]),
    ],
)
def test_a_day_worked_by_hand(attack, expected):
    day = np.array([[1, 2, 3, 5, 8, 4, 6, 7]])
    assert attack(day, np.random.default_rng(0)).tolist() == [expected]


def test_tamper_takes_a_series_with_a_last_short_day():
    assert tamper([1, 2, 3, 4, None, 6, 7], "reverse", per_day=4)[[0, 3, 5, 6]].tolist() == [
        4,
        1,
        7,
        6,
    ]
    assert not np.array_equal(tamper(DAYS[0], "skim", seed=1), tamper(DAYS[0], "skim", seed=2))


def test_tamper_names_a_wrong_argument():
    with pytest.raises(UsageError, match="Did you mean 'noisy-mean'"):
        tamper([1.0], "noisy_mean")
    with pytest.raises(UsageError, match="per_day"):
        tamper([1.0], "half", per_day=0)
