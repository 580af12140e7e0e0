"""The arithmetic behind `change`, on figures that can be followed by hand."""

import math

import numpy as np
import pytest
from pytest import approx

from tegstream.cases.baseline.season import was_off
from tegstream.cases.baseline.state import FORTNIGHT, KEPT, TRAITS, UNKNOWN
from tegstream.cases.baseline.training import learn_use
from tegstream.cases.baseline.use import expected_rate, learn, rescale
from tegstream.cases.checks.change.evidence import follow
from tegstream.cases.summary import Summary, summarise
from tegstream.common.times import DAY, WEEK

ORIGIN = 1300 * FORTNIGHT
NO_SEASON = [math.nan] * 4


def week(level, staircase=False):
    return Summary(4 * level, level, 12 * level, 2 * level, 336, 200, staircase)


def learned(levels, n_stairs=0):
    summaries = [week(level, k < n_stairs) for k, level in enumerate(levels)]
    return learn_use(summaries, [ORIGIN + k * WEEK for k in range(len(levels))], WEEK, 336)


def floor(packed):
    return TRAITS.unpack(packed)[1]


@pytest.mark.parametrize(("weeks", "memory"), [(48, 6), (49, 16)])
def test_the_running_mean_is_longer_once_the_seasons_are_known(weeks, memory):
    levels = np.linspace(1, 2, weeks)
    use = learned(levels)
    assert floor(use.recent) == approx(
        np.average(levels, weights=np.exp(np.arange(weeks) / memory))
    )
    assert (use.year_before == UNKNOWN, use.variety) == (weeks == 48, approx(200))


@pytest.mark.parametrize(("weeks", "then"), [(52, (0, 6)), (62, (0, 10)), (80, (12, 28))])
def test_the_trend_compares_the_end_of_training_with_a_year_before(weeks, then):
    levels = np.linspace(1, 2, weeks)
    use = learned(levels)
    earlier = levels[slice(*then)]
    trend = earlier.mean() / levels[-len(earlier) :].mean()
    assert floor(use.year_before) == approx(floor(use.recent) * trend)


@pytest.mark.parametrize(("first", "last", "trend"), [(1, 50, 0.1), (50, 1, 10), (0, 1, 1)])
def test_the_trend_is_at_most_tenfold(first, last, trend):
    use = learned([first] * 26 + [last] * 26)
    assert floor(use.year_before) == approx(floor(use.recent) * trend)


def test_the_year_holds_the_means_of_the_last_28_fortnights():
    levels = np.linspace(1, 2, 71)
    use = learned(levels)
    expected = [*levels[16:70].reshape(-1, 2).mean(axis=1), levels[70]]
    assert np.frombuffer(use.year, "<f4")[1::4].tolist() == approx(expected)
    assert (use.fortnight, use.learned, KEPT) == (1335, WEEK, 28)


def test_a_wild_week_counts_as_three_times_the_ninth_decile():
    assert learned([1] * 19 + [2, 1000]).recent == learned([1] * 19 + [2, 3]).recent
    assert learned([1] * 19 + [2, 2.9]).recent != learned([1] * 19 + [2, 3]).recent
    assert learned([1] * 18 + [2, 2, 9]).recent == learned([1] * 18 + [2, 2, 6]).recent


@pytest.mark.parametrize(("n_stairs", "knows_floor"), [(15, True), (16, False)])
def test_with_under_a_quarter_of_live_weeks_only_the_mean_is_known(n_stairs, knows_floor):
    recent = TRAITS.unpack(learned([2] * 20, n_stairs).recent)
    assert (recent[0], recent[1] == 2) == (8, knows_floor)


@pytest.mark.parametrize(("level", "counted"), [(0.5, 0.5), (1.4, 1.4), (3, 1.5)])
def test_a_week_is_learned_as_at_most_one_and_a_half_times_the_usual(level, counted):
    use = learned([1] * 20)
    learn(use, week(level)[:4], NO_SEASON, WEEK)
    assert floor(use.recent) == approx(1 + (counted - 1) * (1 - math.exp(-1 / 6)))


@pytest.mark.parametrize(("level", "keeps_season"), [(0.5, True), (10, True), (10.1, False)])
def test_accepting_scales_the_seasons_up_to_tenfold(level, keeps_season):
    use = learned([1] * 60)
    rescale(use, week(level)[:4])
    assert expected_rate(use, ORIGIN + 70 * WEEK) == approx(4 * level)
    assert (use.year != UNKNOWN * KEPT) == keeps_season


@pytest.mark.parametrize(
    ("summer", "off"),
    [
        ((1, 0, 3, 1), True),
        ((1.1, 0, 3, 1), False),
        ((1, 0, 3, 1.1), False),
        ((1, 0.1, 3, 1), False),
    ],
)
def test_a_meter_was_off_with_no_floor_a_quarter_of_its_mean_and_half_its_swing(summer, off):
    weeks = [Summary(*summer, 336, 9, False) if 20 <= k < 30 else week(1) for k in range(52)]
    use = learn_use(weeks, [ORIGIN + k * WEEK for k in range(52)], WEEK, 336)
    found = [k for k in range(52) if was_off(use, ORIGIN + (52 + k) * WEEK)]
    assert found == (list(range(18, 32)) if off else [])


def followed(levels, p_value=0.5):
    use = learned([1] * 60)
    starts = (ORIGIN + k * WEEK for k in range(60, 999))
    return [follow(use, week(level), next(starts), WEEK, 336, p_value, False) for level in levels]


def test_a_rise_has_the_evidence_of_its_age_up_to_a_limit():
    change = followed([2] * 6, 0.001)[-1]
    assert (change.kind, change.since) == ("rise", ORIGIN + 60 * WEEK)
    assert change.evidence == approx(2 + math.log2(1 + 6 * WEEK / DAY) / 2)
    assert (change.used_rate, change.expected_rate) == (8, 4)
    assert (change.used, change.expected) == (6 * 336 * 8, 6 * 336 * 4)


@pytest.mark.parametrize(("level", "kind"), [(1.21, "routine"), (1.23, "rise"), (0.9, "routine")])
def test_a_rise_is_more_than_the_allowance(level, kind):
    assert followed([level] * 4, 0.001)[-1].kind == kind


def test_the_depth_of_a_fall_follows_its_last_six_weeks():
    change = followed([0.5] * 10 + [0.25])[-1]
    depth = 0.5 + 0.25 / 6
    assert change.evidence == approx(4 + depth**2 * (12 + 3 * math.log2(78)))


def test_a_summary_by_hand():
    values = np.random.default_rng(0).permutation(100) + 1.0
    (summary,) = summarise(values[None])
    assert summary == (50.5, 8, 99, approx(np.abs(np.diff(values)).mean()), 100, 100, False)
    exporting = summarise((values - 21)[None])[0]
    assert exporting.floor == 21  # 7% and the share of exports, into the 80 others


@pytest.mark.parametrize(
    ("levels", "count", "is_staircase"),
    [
        ([20, 21, 26], 48, True),
        ([20, 21, 26], 45, False),
        ([19, 20, 26], 48, False),
        ([20, 21, 25], 48, False),
        ([20, 40], 48, False),
        ([20, 21, *range(30, 130, 10)], 120, True),
        ([20, 21, *range(30, 140, 10)], 130, False),
        ([20, 21, 26] * 2, 48, True),
        ([20, 21, 26] * 8, 48, False),
    ],
)
def test_what_a_staircase_is(levels, count, is_staircase):
    values = np.repeat(np.array(levels, float), count // len(levels))
    assert summarise(values[None])[0].staircase == is_staircase


def test_last_year_is_followed_only_where_it_is_known():
    use = learned([1] * 20)
    learn(use, week(1)[:4], NO_SEASON, WEEK)
    assert use.year_before == UNKNOWN
    learn(use, week(1)[:4], week(3)[:4], WEEK)
    assert floor(use.year_before) == approx(1 + 2 * (1 - math.exp(-1 / 16)))


@pytest.mark.parametrize(("p_value", "allowed"), [(0.03, 0.24), (0.015, 0.24 * 0.65)])
def test_a_fall_that_begins_with_an_alarm_is_allowed_less(p_value, allowed):
    use = learned([1] * 60)
    use.errors = TRAITS.pack(*[0.09] * 4)
    follow(use, week(0.8), ORIGIN + 60 * WEEK, WEEK, 336, p_value, False)
    assert use.shortfall == approx(1.5 * 0.2 - allowed, abs=0.01)


def test_a_fortnight_counts_as_much_as_all_earlier_years():
    use = learned([1] * 60)
    for k in (60, 61):
        follow(use, week(1.4), ORIGIN + k * WEEK, WEEK, 336, 0.5, False)
    assert floor(use.year[-TRAITS.size :]) == approx(1.2)
