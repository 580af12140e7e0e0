import re

import numpy as np
import pandas as pd
import pytest
from households import household

from tegstream import EpochAccumulator, train
from tegstream.study.attacks import ATTACKS, tamper

HOME = household(41)
PAST, WEEK = HOME[:-336], HOME[-336:]
METHODS = ["paper", "adaptive"]


@pytest.fixture(scope="module")
def models():
    return {method: train(PAST, method=method, metric="Hellinger") for method in METHODS}


def causes_of(model, values):
    (verdict,) = EpochAccumulator(model).update_many(pd.Series(values, WEEK.index))
    assert verdict.status == "anomalous"
    return verdict.causes


def share(readings, cause):
    low = -np.inf if cause.low is None else cause.low
    return ((readings >= low) & (readings < (cause.high or np.inf))).mean()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("attack", ["half", "scale", "jitter", "skim", "bypass"])
def test_lowered_readings_are_named_with_true_shares(models, method, attack):
    week = tamper(WEEK, attack)
    cause = causes_of(models[method], week)[0]
    assert (cause.kind, cause.low) == ("level", None)
    assert cause.high <= 0.07
    assert cause.observed == pytest.approx(share(week, cause))
    assert cause.expected == pytest.approx(share(PAST, cause), abs=0.02)
    assert f"were {cause.observed:.0%} of this week, usually " in str(cause)


def test_a_bypass_is_named_as_zeros(models):
    cause = causes_of(models["adaptive"], tamper(WEEK, "bypass"))[0]
    assert cause.text == f"readings of zero were {cause.observed:.0%} of this week, usually 0%"


@pytest.mark.parametrize("method", METHODS)
def test_raised_readings_are_named(models, method):
    cause = causes_of(models[method], WEEK + 2)[0]
    assert (cause.kind, cause.high) == ("level", None)
    assert cause.observed == pytest.approx(share(WEEK + 2, cause))
    assert cause.observed > 0.9 > 0.1 > cause.expected
    assert " or more were " in cause.text


@pytest.mark.parametrize("method", METHODS)
def test_flat_days_are_named_as_steady(models, method):
    causes = {cause.kind: cause for cause in causes_of(models[method], tamper(WEEK, "flat"))}
    assert causes["steadiness"].observed > 0.97 > 0.7 > causes["steadiness"].expected


def test_clipping_is_named_as_flat_peaks_or_missing_highs(models):
    week = tamper(WEEK, "clip")
    peak = causes_of(models["adaptive"], week)[0]
    assert peak.kind == "peak"
    assert peak.observed >= 0.25 > 0.05 > peak.expected
    level = causes_of(models["paper"], week)[0]
    assert (level.kind, level.high, level.observed) == ("level", None, pytest.approx(0))


@pytest.mark.parametrize(("attack", "busy_hour"), [("swap", 2), ("reverse", 4), ("shift", 3)])
def test_moved_load_is_named_by_where_it_went(models, attack, busy_hour):
    week = pd.Series(tamper(WEEK, attack), WEEK.index)
    cause = causes_of(models["adaptive"], week)[0]
    begin, end = cause.hours
    assert begin <= busy_hour < end <= 9
    assert f"from {begin:02}:00 to {end:02}:00" in cause.text
    for readings, figure, within in ((week, cause.observed, 1e-9), (PAST, cause.expected, 0.05)):
        part = readings[(readings.index.hour >= begin) & (readings.index.hour < end)]
        assert figure == pytest.approx(share(part, cause), abs=within)


def test_a_part_of_the_day_may_span_midnight(models):
    begin, end = causes_of(models["adaptive"], np.roll(WEEK, 10))[0].hours
    assert begin >= 22 > 4 >= end


def test_without_dates_no_clock_time_is_claimed():
    model = train(PAST.to_numpy(), method="adaptive")
    (verdict,) = EpochAccumulator(model).update_many(tamper(WEEK, "shift"))
    assert "of the feed's days" in verdict.causes[0].text
    assert ":00" not in verdict.causes[0].text


@pytest.mark.parametrize("method", METHODS)
def test_a_new_order_of_the_same_readings_is_named_as_a_transition(method):
    model = train([1, 2, 4, 8] * 240, epoch_size=24, n_bins=14, method=method)
    (verdict,) = EpochAccumulator(model).update_many([1, 4, 2, 8] * 6)
    (cause,) = (cause for cause in verdict.causes if cause.kind == "transition")
    assert (cause.observed, cause.expected) == (pytest.approx(6 / 23), 0)
    assert "level" not in {cause.kind for cause in verdict.causes}
    assert cause.text.startswith("steps from readings ")
    assert cause.text.endswith("26% of this epoch, usually 0%")


@pytest.mark.parametrize("method", METHODS)
def test_edges_get_the_digits_that_tell_them_apart(method):
    volts = 230 + np.random.default_rng(0).normal(0, 0.1, 48 * 31)
    model = train(volts[48:], epoch_size=48, method=method, metric="Hellinger")
    (verdict,) = EpochAccumulator(model).update_many(volts[:48] - 0.3)
    cause = verdict.causes[0]
    assert float(cause.text.split()[2]) == pytest.approx(cause.high, abs=0.02)


@pytest.mark.parametrize("method", METHODS)
def test_only_anomalous_epochs_have_causes_and_only_a_few(models, method):
    weeks = [PAST.to_numpy()[-336:], *(tamper(WEEK, attack) for attack in ATTACKS)]
    verdicts = [
        EpochAccumulator(models[method]).update_many(pd.Series(week, WEEK.index))[0]
        for week in weeks
    ]
    assert {verdict.status for verdict in verdicts} == {"normal", "anomalous"}
    for verdict in verdicts:
        assert len(verdict.causes) in ((1, 2, 3) if verdict.status == "anomalous" else (0,))


def test_an_evening_bypass_is_named_as_zeros(models):
    week = WEEK.mask(WEEK.index.hour >= 17, 0)
    (verdict,) = EpochAccumulator(models["adaptive"]).update_many(week)
    assert verdict.causes[0].text.startswith("readings of zero were 29%")


@pytest.mark.filterwarnings("ignore:Over three quarters")
@pytest.mark.parametrize(
    ("past", "now", "words"),
    [
        ([0.0] * 40, 2.0, "readings above 0 were 100%"),
        ([0, 0, 0, 0, 1, 2, 3, 3] * 5, 0, "under 0.1 were 100%"),
    ],
)
def test_a_stuck_meter_is_named_by_its_level(past, now, words):
    model = train(past * 4, epoch_size=8)
    (verdict,) = EpochAccumulator(model).update_many([now] * 8)
    assert verdict.causes[0].kind == "level"
    assert words in verdict.causes[0].text


@pytest.mark.parametrize(
    ("attack", "kind", "words"),
    [
        ("weekend", "days", "little was recorded on Saturday and Sunday: "),
        ("freeze", "steadiness", "readings stood still on Monday and Tuesday: "),
        ("replay", "repeat", "level of the day before were 100% of this week"),
        ("evening", "hours", "use was unusually low from 17:00 to 22:00: "),
        ("double", "level", "times as much as usual"),
    ],
)
def test_a_dispatcher_is_told_what_was_seen(models, attack, kind, words):
    texts = {
        cause.kind: cause.text for cause in causes_of(models["adaptive"], tamper(WEEK, attack))
    }
    assert words in texts[kind]


def test_the_amounts_that_causes_quote_are_true(models):
    (level, *_) = causes_of(models["adaptive"], WEEK / 2)
    less = int(re.search(r"about (\d+)% less than usual", level.text)[1])
    assert less == pytest.approx(100 - 50 * WEEK.mean() / PAST.mean(), abs=4)

    week = tamper(WEEK, "weekend")
    (days,) = (cause for cause in causes_of(models["adaptive"], week) if cause.kind == "days")
    assert days.observed == pytest.approx(week[5 * 48 :].sum() / week.sum(), abs=0.01)
    assert days.expected == pytest.approx(2 / 7, abs=0.02)


def test_low_readings_are_not_said_to_repeat(models):
    assert "repeat" not in {cause.kind for cause in causes_of(models["adaptive"], WEEK / 2)}


def test_without_dates_no_weekday_is_named():
    model = train(PAST.to_numpy(), method="adaptive")
    (verdict,) = EpochAccumulator(model).update_many(tamper(WEEK, "weekend"))
    assert any("on day 6 and day 7" in cause.text for cause in verdict.causes)
