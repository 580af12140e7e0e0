import numpy as np
import pytest

from tegstream import UsageError
from tegstream.study import attacks
from tegstream.study.attacks import ATTACK_SETS, ATTACKS, tamper

DAYS = np.random.default_rng(1).uniform(0.1, 2, (400, 48))
EVERY = {name: attack for group in ATTACK_SETS.values() for name, attack in group.items()}


def attacked(name, days=DAYS):
    return EVERY[name](days, np.random.default_rng(0))


@pytest.mark.parametrize("name", EVERY)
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


def test_the_sets_share_no_attack():
    assert ATTACK_SETS["first"] is ATTACKS
    assert [len(group) for group in ATTACK_SETS.values()] == [11, 11, 11]
    assert len(EVERY) == 33


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("shave", [0.7, 0.7, 2.8, 6.3, 11.2, 3.5]),
        ("above-half", [1, 1, 2.5, 5, 8.5, 3]),
        ("above-third", [1, 1, 2, 11 / 3, 6, 7 / 3]),
        ("evening", [1, 1, 4, 9, 16, 1.5]),
        ("daytime", [1, 1, 1, 1, 1, 1]),
        ("subtract", [0, 0, 2.2, 7.2, 14.2, 3.2]),
        ("double", [2, 2, 8, 18, 32, 10]),
        ("leak", [4, 4, 7, 12, 19, 8]),
        ("saturate", [1, 1, 4, 40.5**0.5, 72**0.5, 22.5**0.5]),
        ("night", [0.3, 0.3, 4, 9, 16, 5]),
        ("smooth", [0.9, 1.8, 4.2, 8.7, 9, 7.8]),
        ("coarse", [0, 0, 4, 8, 16, 4]),
        ("deadband", [0, 0, 4, 9, 16, 5]),
        ("hold", [1, 1, 4, 4, 5, 5]),
        ("relay", [1, 1, 4, 9, 4, 5]),
    ],
)
def test_a_day_of_six_readings_worked_by_hand(name, expected):
    assert tamper([1, 1, 4, 9, 16, 5], name, per_day=6) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("weekend", [5, 2, 9, 4, 3, 2, 4, 7]),
        ("freeze", [5, 5, 9, 4, 3, 10, 20, 5]),
        ("replay", [4] * 8),
        ("alternate", [2, 2, 3.6, 4, 1.2, 10, 8, 7]),
    ],
)
def test_eight_days_worked_by_hand(name, expected):
    assert tamper([5, 2, 9, 4, 3, 10, 20, 7], name, per_day=1) == pytest.approx(expected)


def test_the_random_attacks_keep_what_they_should():
    assert (attacked("dropout") == 0).mean() == pytest.approx(0.2, abs=0.01)
    assert np.array_equal(np.sort(attacked("shuffle")), np.sort(DAYS))
    factors = attacked("estimate") / DAYS.mean(axis=0)
    assert (factors.min(), factors.max()) == pytest.approx((0.7, 0.9), abs=0.01)


@pytest.mark.parametrize("name", EVERY)
@pytest.mark.filterwarnings("error")
def test_nothing_but_gaps_or_zeros_stays_as_it_is(name):
    assert np.isnan(tamper([None] * 96, name)).all()
    assert not tamper([0] * 96, name).any()
