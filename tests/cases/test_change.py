import copy
import math

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from hypothesis.extra.numpy import arrays

from tegstream.cases.baseline.season import may_hide_a_loss, was_off
from tegstream.cases.baseline.state import TRAITS, Use, unknown_use
from tegstream.cases.baseline.training import learn_use
from tegstream.cases.baseline.use import expected_rate, usual_error
from tegstream.cases.checks.change.evidence import accept, follow
from tegstream.cases.summary import summarise
from tegstream.common.times import DAY, WEEK

ORIGIN = 2600 * WEEK
YEAR = 52


def household(weeks, seed=0):
    """Half-hourly readings, a row a week: a base load, and appliances mostly in the evening."""
    rng = np.random.default_rng(seed)
    busy = np.tile(np.repeat([0.2, 1, 0.6, 2], 12), 7)
    return (0.05 + rng.gamma(1, 0.15, (weeks, 336)) * busy).round(3)


def boiler(weeks):
    """Heating that peaks in week 0 of each year, and is off from week 18 to week 34."""
    cold = np.maximum(np.cos(np.arange(weeks) * 2 * np.pi / YEAR) + 0.55, 0)
    return household(weeks) * 10 * cold[:, None]


def estimate(weeks):
    """A total spread over three tariff bands, with the last digit carried along."""
    bands = np.tile(np.repeat([0.1203, 0.2407, 0.1805], 16), (weeks, 7))
    return np.diff(bands.cumsum(axis=1).round(3), prepend=0)


class Meter:
    """Learns from the first weeks, and then follows whatever it is given."""

    def __init__(self, past, size=336):
        self.size = size
        self.span = WEEK * size // 336
        summaries = summarise(past.reshape(-1, size))
        starts = [ORIGIN + k * self.span for k in range(len(summaries))]
        self.use = learn_use(summaries, starts, self.span, size)
        self.now = starts[-1] + self.span

    def follow(self, weeks, p_value=0.5, faulty=False):
        changes = []
        for summary in summarise(weeks.reshape(-1, self.size)):
            change = follow(self.use, summary, self.now, self.span, self.size, p_value, faulty)
            changes.append(change)
            self.now += self.span
        return changes


@pytest.fixture
def meter():
    return Meter(household(YEAR))


@pytest.mark.parametrize("size", [336, 48, 12, 1344])
def test_a_fall_stays_open_until_the_meter_returns_whatever_the_epoch(size):
    meter = Meter(household(YEAR), size)
    assert not any(meter.follow(household(8, 1)))
    began = meter.now
    changes = meter.follow(household(120, 2) / 2)
    assert all(changes[8 * 336 // size :])
    last = changes[-1]
    assert last.kind == "fall"
    assert 0 <= last.since - began <= WEEK
    assert last.used / last.expected == pytest.approx(0.5, abs=0.03)
    assert last.used_rate / last.expected_rate == pytest.approx(0.5, abs=0.05)
    assert meter.follow(household(8 if size > 336 else 5, 3))[-1] is None


def test_used_is_the_sum_of_the_readings_since_the_change_began(meter):
    low = household(6, 1) / 4
    low[4, :100] = np.nan
    change = meter.follow(low)[-1]
    assert change.since == ORIGIN + YEAR * WEEK
    assert change.used == pytest.approx(np.nansum(low))


def test_alarms_open_a_fall_sooner(meter):
    other = copy.deepcopy(meter)
    alarmed = meter.follow(np.repeat(steady(0.78), 12, axis=0), 0.005)
    quiet = other.follow(np.repeat(steady(0.78), 12, axis=0))
    assert 0 < alarmed.count(None) < quiet.count(None)


@pytest.mark.parametrize("size", [336, 1344])
def test_one_epoch_is_no_change_however_strange(size):
    meter = Meter(household(YEAR), size)
    assert not any(meter.follow(household(size // 336, 1) / 100, 0.0))
    assert not any(meter.follow(household(12, 2)))


def test_a_fortnight_away_is_no_change(meter):
    fridge = 0.05 + (household(2, 1) - 0.05) / 10
    assert not any(meter.follow(fridge, 0.002) + meter.follow(household(8, 2)))


def test_a_slow_decline_adds_up(meter):
    factors = np.interp(np.arange(16), [0, 12], [1, 0.5])
    assert meter.follow(household(16, 1) * factors[:, None])[-1].kind == "fall"


def test_an_offset_is_a_fall_though_the_peaks_stay(meter):
    assert meter.follow(np.maximum(household(10, 1) - 0.06, 0))[-1].kind == "fall"


def test_a_lower_base_load_alone_is_no_fall(meter):
    assert not any(meter.follow((household(30, 1) - 0.05) * 1.35))


def test_a_small_fall_of_the_mean_is_no_fall_whatever_becomes_of_the_floor(meter):
    lower = household(30, 1) - 0.05
    lower *= 0.95 * household(30, 1).mean() / lower.mean()
    assert not any(meter.follow(lower))


@pytest.mark.parametrize(("factor", "kind"), [(2, "rise"), (1, "routine")])
def test_other_alarms_add_up_and_then_lapse(meter, factor, kind):
    changes = meter.follow(household(40, 1) * factor, 0.001)
    assert changes[5].kind == kind
    assert changes[5].evidence < 10
    assert not any(changes[15:])


def test_a_new_routine_closes_when_its_alarms_stop(meter):
    assert meter.follow(household(6, 1), 0.001)[-1]
    assert meter.follow(household(2, 2))[-1] is None


def test_the_alarms_of_a_return_open_nothing(meter):
    assert meter.follow(household(20, 1) / 2)[-1]
    assert not any(meter.follow(household(12, 2), 0.001)[3:])


def test_the_end_of_a_rise_is_no_fall(meter):
    meter.follow(household(10, 1) * 4)
    assert not any(meter.follow(household(30, 2)))


def test_a_fall_after_a_rise_is_a_change_of_its_own(meter):
    assert meter.follow(household(6, 1) * 3, 0.001)[-1].kind == "rise"
    began = meter.now
    changes = meter.follow(household(6, 2) / 4, 0.001)
    assert changes[0] is None
    assert (changes[-1].kind, changes[-1].since) == ("fall", began)


def test_a_deeper_or_longer_fall_ranks_higher():
    def evidence(share, weeks):
        return Meter(household(YEAR)).follow(household(weeks, 1) * share)[-1].evidence

    assert evidence(0.5, 6) < evidence(0.5, 30) < evidence(0.05, 6) < evidence(0.05, 30)
    assert 20 < evidence(0.05, 30) < 40


def test_readings_that_lose_their_variety_are_lifeless(meter):
    days = household(30, 1).reshape(-1, 48)
    flat = days.mean(axis=1).repeat(48)
    changes = meter.follow(flat)
    assert {change.kind for change in changes[1:]} == {"lifeless"}


def test_estimates_are_lifeless_even_if_training_saw_nothing_else():
    meter = Meter(estimate(YEAR))
    assert meter.follow(estimate(3))[-1].kind == "lifeless"
    assert not any(meter.follow(household(30))[3:])


@pytest.mark.parametrize("step", [0.1, 0.5, 1])
def test_a_coarse_meter_is_not_lifeless(step):
    coarse = np.diff(household(80).cumsum() // step * step, prepend=0).reshape(80, -1)
    assert not any(Meter(coarse[:YEAR]).follow(coarse[YEAR:]))


def test_the_seasons_are_expected():
    gas = boiler(3 * YEAR)
    meter = Meter(gas[:YEAR])
    assert expected_rate(meter.use, meter.now + WEEK // 2) == pytest.approx(
        gas[YEAR].mean(), rel=0.15
    )
    assert expected_rate(meter.use, meter.now + 26 * WEEK + WEEK // 2) == 0
    assert not any(meter.follow(gas[YEAR:]))


def test_a_trend_scales_the_season():
    weeks = household(YEAR + 20) * np.where(np.arange(YEAR + 20) < 30, 1, 3)[:, None]
    meter = Meter(weeks)
    assert expected_rate(meter.use, meter.now + WEEK // 2) > 2 * weeks[20].mean()


def test_a_lamp_on_a_timer_is_no_staircase():
    nights = np.tile(np.repeat([0.5, 0.001, 0.002, 0.5], 12), (1, 7))
    assert not summarise(nights)[0].staircase
    assert summarise(nights + 0.1)[0].staircase


def test_alarms_in_the_off_season_open_nothing():
    meter = Meter(boiler(YEAR + 19))
    assert not any(meter.follow(np.zeros((14, 336)), 0.001))


def test_a_change_fades_as_soon_as_the_meter_returns(meter):
    assert not meter.follow(household(10, 1) / 2)[-1].fading
    assert meter.follow(household(1, 2))[-1].fading


def test_a_fall_stays_open_as_the_season_rises():
    gas = boiler(2 * YEAR + 4)
    meter = Meter(gas[: YEAR + 40])
    changes = meter.follow(gas[YEAR + 40 :] * 0.3)
    assert all(changes[8:])


def test_neither_a_first_summer_nor_the_second_is_a_fall():
    gas = boiler(2 * YEAR) + household(2 * YEAR)
    meter = Meter(gas[:8])
    assert not any(meter.follow(gas[8:26]))
    assert may_hide_a_loss(meter.use)
    assert not any(meter.follow(gas[26:YEAR]))
    assert not may_hide_a_loss(meter.use)
    assert not any(meter.follow(gas[YEAR:]))


def test_a_lasting_fall_does_not_become_its_own_season():
    changes = Meter(household(8)).follow(household(3 * YEAR, 1) / 2)
    assert all(changes[8:])


def test_was_off_only_at_that_time_of_an_earlier_year(meter):
    use = Meter(boiler(YEAR)).use
    off = [week for week in range(YEAR, 2 * YEAR) if was_off(use, ORIGIN + week * WEEK + DAY // 2)]
    assert set(range(YEAR + 18, YEAR + 35)) <= set(off) <= set(range(YEAR + 12, YEAR + 41))
    assert not any(was_off(meter.use, meter.now + week * WEEK + DAY // 2) for week in range(YEAR))
    assert not was_off(unknown_use(0.0), ORIGIN + DAY // 2)


def test_faulty_epochs_open_nothing_and_teach_nothing(meter):
    before = expected_rate(meter.use, meter.now + 2 * YEAR * WEEK + WEEK // 2)
    assert not any(meter.follow(np.zeros((2 * YEAR, 336)), 0.0001, faulty=True))
    assert expected_rate(meter.use, meter.now + WEEK // 2) == pytest.approx(before, rel=0.05)


def test_the_two_ends_of_one_fault_are_no_change(meter):
    stuck = household(8, 1)
    stuck.ravel()[100:-100] = 0.2
    assert not any(meter.follow(stuck, faulty=True) + meter.follow(household(8, 2)))


def test_faulty_and_empty_epochs_close_nothing(meter):
    since = meter.follow(household(8, 1) / 3)[-1].since
    changes = meter.follow(household(9, 2), faulty=True)
    changes += meter.follow(np.full((9, 336), np.nan), None)
    assert {change.since for change in changes} == {since}


def test_a_fall_shows_in_incomplete_epochs(meter):
    low = household(10, 1) / 3
    low[:, ::4] = np.nan
    assert meter.follow(low, None)[-1].kind == "fall"


@pytest.mark.parametrize("odd", [household(80, 1) / 4, estimate(80), np.zeros((80, 336))])
def test_accepted_behaviour_opens_no_change_again(meter, odd):
    assert meter.follow(odd[:10], 0.001)[-1]
    accept(meter.use)
    assert not any(meter.follow(odd[10:], 0.001))


def test_a_further_fall_after_accepting_is_seen(meter):
    meter.follow(household(10, 1) / 2)
    accept(meter.use)
    assert meter.follow(household(10, 2) / 4)[-1].kind == "fall"


@pytest.mark.parametrize("size", [336, 48])
@pytest.mark.parametrize("week", [50, 56])
def test_one_wild_reading_does_not_raise_what_is_expected(size, week):
    weeks = household(130)
    weeks[week, 7] = 1e9
    meter = Meter(weeks[:YEAR], size)
    assert expected_rate(meter.use, ORIGIN + 50 * WEEK + WEEK // 2) < 0.3
    assert expected_rate(meter.use, meter.now + 10 * WEEK + WEEK // 2) < 0.3
    assert not any(meter.follow(weeks[YEAR:]))
    assert meter.follow(household(8, 1) / 2)[-1]


@pytest.mark.parametrize("mean", [math.nan, 0.19])
def test_a_model_without_a_history_learns_as_it_goes(meter, mean):
    meter.use = unknown_use(mean)
    assert not any(meter.follow(household(6, 1)))
    assert meter.follow(household(8, 2) / 2)[-1].kind == "fall"


def test_a_model_that_knows_only_its_mean_sees_a_collapse_at_once(meter):
    meter.use = unknown_use(0.19)
    assert meter.follow(household(6, 1) / 10)[-1].expected_rate == pytest.approx(0.19)


@pytest.mark.parametrize(("output", "kind"), [(0.3, "fall"), (0.6, "routine")])
def test_a_solar_home_changes_only_when_its_readings_shrink(output, kind):
    sun = np.tile(np.repeat([0, output, output, 0], 12), 7)
    net = household(YEAR + 30) - sun
    meter = Meter(net[:YEAR])
    assert not any(meter.follow(net[YEAR : YEAR + 20]))
    assert meter.follow(net[YEAR + 20 :] / 3)[-1].kind == kind


def test_the_state_is_small_and_survives_saving(meter):
    meter.follow(household(8, 1) / 2)
    saved = msgspec.msgpack.encode(meter.use)
    assert len(saved) < 700
    restored = copy.copy(meter)
    restored.use = msgspec.msgpack.decode(saved, type=Use)
    assert restored.follow(household(3, 2) / 2) == meter.follow(household(3, 2) / 2)


def test_a_missing_reading_barely_changes_a_summary():
    week = household(1)
    whole = summarise(week)[0]
    (gappy,) = summarise(np.append(week, [[np.nan]], axis=1))
    assert gappy == pytest.approx(whole)


READINGS = st.one_of(st.sampled_from([0, 0.5, math.nan]), st.floats(-1e300, 1e300))


@settings(max_examples=80, derandomize=True, deadline=None)
@given(
    arrays(float, st.tuples(st.integers(2, 30), st.integers(1, 9)), elements=READINGS), st.data()
)
def test_any_readings_give_finite_changes(epochs, data):
    summaries = summarise(epochs)
    assert summaries == [summarise(row[None])[0] for row in epochs]
    size = epochs.shape[1]
    span = data.draw(st.sampled_from([1, DAY, WEEK, 60 * WEEK]))
    use = learn_use(summaries[:2], [0, span], span, size)
    for k, summary in enumerate(summaries):
        p_value = data.draw(st.sampled_from([None, 0.0, 0.0, 1.0]))
        change = follow(use, summary, k * span, span, size, p_value, k % 7 == 6)
        assert change is None or all(map(math.isfinite, change[:6]))
        if k == 20:
            accept(use)


def steady(level=1.0):
    """A week whose every trait is exactly in proportion to `level`."""
    return household(1) * level


def with_error(error, weeks=YEAR + 8):
    """A meter whose weeks have all been alike, and which is said to be so far off as a rule."""
    meter = Meter(np.repeat(steady(), weeks, axis=0))
    meter.use.errors = TRAITS.pack(*[error - 0.01] * 4)
    return meter


def weeks_to_open(changes):
    return next((week for week, change in enumerate(changes, 1) if change), None)


@pytest.mark.parametrize(
    ("error", "fall", "weeks"),
    [
        (0.01, 0.08, None),  # the least allowance is 0.13
        (0.01, 0.12, 16),
        (0.1, 0.15, None),  # 0.1 + 1.4 x 0.1
        (0.1, 0.2, 14),
        (0.4, 0.23, None),  # the most is 0.35
        (0.4, 0.5, 4),
        (0.01, 0.9, 3),
    ],
)
def test_each_week_adds_its_gap_less_an_allowance_by_the_meters_own_error(error, fall, weeks):
    """A fall of all traits alike counts one and a half times, and the sum must reach 0.8."""
    changes = with_error(error).follow(np.repeat(steady(1 - fall), 20, axis=0))
    assert weeks_to_open(changes) == pytest.approx(weeks, abs=1)


@pytest.mark.parametrize(("fall", "stays"), [(0.135, True), (0.1, False)])
def test_a_change_stays_open_at_a_smaller_gap_than_opens_one(fall, stays):
    meter = with_error(0.1)
    assert meter.follow(np.repeat(steady(0.5), 5, axis=0))[-1]
    assert bool(meter.follow(np.repeat(steady(1 - fall), 22, axis=0))[-1]) == stays


@pytest.mark.parametrize("error", [0.01, 0.4])
def test_a_return_closes_a_change_in_three_weeks_whatever_the_error(error):
    meter = with_error(error)
    meter.follow(np.repeat(steady(0.3), 9, axis=0))
    first, _, third = meter.follow(np.repeat(steady(), 3, axis=0))
    assert first and not third and not meter.use.has_lapsed


def test_the_error_is_learned_from_training_and_as_it_goes():
    swings = np.where(np.arange(YEAR) % 2, 1.2, 0.8)[:, None]
    assert usual_error(Meter(steady() * swings).use) == pytest.approx(0.21, abs=0.01)
    meter = with_error(0.2)
    meter.follow(np.repeat(steady(), YEAR, axis=0))
    assert usual_error(meter.use) == pytest.approx(0.01 + 0.19 / math.e, abs=0.01)


def test_an_erratic_meter_is_expected_to_use_no_more_than_before_and_its_alarms_open_nothing():
    for error, is_erratic in ((0.2, False), (0.4, True)):
        meter = Meter(steady() * np.where(np.arange(YEAR + 20) < 45, 1, 2)[:, None])
        meter.use.errors = TRAITS.pack(*[error] * 4)
        expected = expected_rate(meter.use, meter.now + WEEK // 2)
        assert (expected == pytest.approx(steady().mean())) == is_erratic
        assert any(meter.follow(np.repeat(steady(2), 6, axis=0), 0.001)) != is_erratic


@pytest.mark.parametrize(("kept", "lapses"), [(0.6, True), (0.5, False)])
def test_a_fall_of_under_a_half_lapses_after_a_year_and_does_not_come_back(meter, kept, lapses):
    changes = meter.follow(household(3 * YEAR, 1) * kept)
    assert all(changes[8 : YEAR - 2])
    assert [bool(change) for change in changes[YEAR + 2 :]] == [not lapses] * (2 * YEAR - 2)
    assert meter.use.has_lapsed == lapses
    assert meter.follow(household(8, 2) * kept / 2)[-1]


def test_lifeless_readings_never_lapse(meter):
    assert all(meter.follow(estimate(2 * YEAR) * 0.8)[3:])


@pytest.mark.parametrize(("kept", "again"), [(0.7, False), (0.4, True)])
def test_a_shallow_fall_that_ended_by_itself_is_expected_the_next_year(meter, kept, again):
    year = household(YEAR, 1)
    year[10:30] *= kept
    assert any(meter.follow(year))
    assert any(meter.follow(year)[14:28]) == again


@pytest.mark.parametrize("size", [336, 48])
def test_with_under_a_year_only_a_sudden_fall_is_a_change(size):
    sinking = np.interp(np.arange(24), [0, 14], [1, 0.4])[:, None]
    gradual, sudden = Meter(household(12), size), Meter(household(12), size)
    assert not any(gradual.follow(household(24, 1) * sinking))
    assert may_hide_a_loss(gradual.use)
    assert sudden.follow(household(6, 1) / 2)[-1].kind == "fall"
    # It was not the season, if it is still there when that comes round.
    assert gradual.follow(household(30, 2) * 0.4)[-1].kind == "fall"


def test_a_fall_stays_open_through_the_off_season():
    gas = boiler(2 * YEAR)
    assert all(Meter(gas[:YEAR]).follow(gas[YEAR:] / 2)[13:45])


@pytest.mark.parametrize(("p_value", "weeks"), [(1e-9, 4), (0.01, 5), (0.064, None)])
def test_alarms_add_their_surprise_until_it_opens_a_case_that_lapses(p_value, weeks):
    meter = Meter(np.repeat(steady(), YEAR, axis=0))
    changes = meter.follow(np.repeat(steady(), 16, axis=0), p_value)
    open_in = [week for week, change in enumerate(changes, 1) if change]
    assert open_in == (list(range(weeks, 14)) if weeks else [])
    assert all(change.evidence < 10 for change in changes if change)


def test_the_evidence_of_a_fall_goes_by_its_depth_and_its_age():
    meter = Meter(np.repeat(steady(), YEAR + 8, axis=0))
    changes = meter.follow(np.repeat(steady(0.5), 40, axis=0))
    assert changes[8].evidence == pytest.approx(4 + 0.25 * (12 + 3 * 6), abs=0.01)
    assert changes[-1].evidence == pytest.approx(4 + 0.25 * (12 + 3 * 8), abs=0.01)


@pytest.mark.parametrize(("share", "weeks"), [(1 / 9, 2), (1 / 7, None)])
def test_under_an_eighth_of_the_usual_values_is_lifeless_in_two_weeks(share, weeks):
    meter = Meter(np.repeat(steady(), YEAR, axis=0))
    kept = np.quantile(steady(), np.linspace(0, 1, int(share * meter.use.variety)))
    coarse = kept[np.abs(steady()[0][:, None] - kept).argmin(axis=1)]
    changes = meter.follow(np.tile(coarse, (3, 1)))
    assert next((week for week, change in enumerate(changes, 1) if change), None) == weeks
