"""The rules of docs/case-rules.md for faults, each on both sides of its limit."""

import math
import pickle

import numpy as np
import pytest
from hourly import DAY, START, Feed, model, trained, usual

NAN = math.nan
TOP = model().limits.top


def begun(models=None, **options):
    return Feed(models, **options).send(usual(24))


@pytest.mark.parametrize(
    ("kind", "value", "limit"), [("stuck", 0.7, 24), ("zero", 0, 36), ("backwards", -0.1, 2)]
)
def test_a_fault_opens_at_its_limit_and_not_before(kind, value, limit):
    feed = begun().send([value] * (limit - 1))
    assert feed.story == []
    assert feed.send([value]).story == [(kind, "opened", 24, None, 24 + limit)]
    (case,) = feed.cases
    assert case.used == pytest.approx(value * limit)
    assert case.expected == pytest.approx(limit, rel=0.05)


@pytest.mark.parametrize(("minutes", "limit"), [(15, 6), (30, 3)])
def test_backwards_takes_90_minutes_worth_of_readings(minutes, limit):
    feed = Feed(model(minutes)).send(usual(48) + [-0.1] * (limit - 1), every=minutes / 60)
    assert feed.kinds == []
    assert feed.send([-0.1], every=minutes / 60).kinds == ["backwards"]


@pytest.mark.parametrize("value", [0, 0.7])
def test_a_daily_meter_needs_four_readings(value):
    feed = Feed(model(1440, "1w")).send(usual(7) + [value] * 3, every=24)
    assert feed.kinds == []
    assert feed.send([value]).kinds == ["stuck" if value else "zero"]


@pytest.mark.parametrize(("tops", "kinds"), [(3, []), (3.01, ["backwards"])])
def test_one_very_large_negative_reading_is_a_case(tops, kinds):
    assert begun().send([-tops * TOP]).kinds == kinds


@pytest.mark.parametrize("value", [0, 0.7])
def test_a_gap_does_not_end_a_stretch_but_another_value_does(value):
    feed = begun().send([value] * 20 + [NAN] * 5 + [value] * 20)
    assert len(feed.cases) == 1
    assert feed.send([NAN, 0.9]).story[1][1:] == ("closed", 24, 69, 69)
    assert begun().send([value] * 20 + [0.9] + [value] * 20).story == []


def test_backwards_closes_after_two_days_without_any():
    feed = begun().send([-0.1, -0.2, *usual(48)])
    assert feed.kinds == ["backwards"]
    assert feed.send([1]).story[1:] == [("backwards", "closed", 24, 26, 74)]
    assert begun().send([-0.1, *usual(47), -0.1]).kinds == ["backwards"]
    assert begun().send([-0.1, *usual(49), -0.1]).kinds == []


def register(steps):
    feed = Feed(cumulative=True)
    return feed.send((5000 + np.cumsum([0, *usual(72), *steps])).tolist())


@pytest.mark.parametrize(("drop", "kinds"), [(2.9, []), (3.1, ["backwards"])])
def test_a_register_is_wound_back_by_over_three_times_its_largest_rise(drop, kinds):
    feed = register([-drop * max(usual(72)), 1, 1.1])
    assert feed.kinds == kinds
    for case in feed.cases:
        assert case.used == pytest.approx(-drop * max(usual(72)))
        assert "went back by 4.64 on 4 January 2024: it was wound back" in case.text


def test_a_wound_back_case_stays_for_26_weeks():
    feed = register([-100, *usual(26 * 168 - 3)])
    assert (feed.kinds, feed.verdicts[-1].case) == (["backwards"], "backwards")
    feed.send((np.cumsum(usual(5)) + 5000 + sum(usual(72) + usual(26 * 168 - 3)) - 100).tolist())
    assert feed.story[1:] == [("backwards", "closed", 72, 72 + 26 * 168, 72 + 26 * 168)]


def test_a_register_that_runs_backwards_has_used_an_unknown_amount():
    (case,) = register([-0.5, -0.6, -0.5, -0.4]).cases
    assert case.used is None
    assert case.text == "Its register has been running backwards since 4 January 2024 00:00."


def with_stretches(lengths, value, days=100):
    values = usual(days * 24)
    for number, length in enumerate(lengths):
        values[number * 300 : number * 300 + length] = [value] * length
    return trained(values).limits


@pytest.mark.parametrize(
    ("lengths", "days", "limit"),
    [
        ([12, 12], 100, 24),
        ([13, 13], 100, 26),
        ([60, 30, 20], 100, 60),  # twice the longest that recurred
        ([200], 100, 24),  # one outage excuses nothing
        ([84, 84], 100, 168),
        ([200, 200], 100, 168),  # seven days at most
        ([30, 30], 359, 60),
        ([30, 30], 360, 24),  # twice in a year is no habit
    ],
)
def test_a_habit_of_standing_still_raises_the_limit(lengths, days, limit):
    stuck, zero = with_stretches(lengths, 0.7, days), with_stretches(lengths, 0, days)
    assert (stuck.stuck, stuck.zero) == (limit, 36)
    assert (zero.stuck, zero.zero) == (24, max(limit, 36))


@pytest.mark.parametrize(("moving", "kinds"), [(99, []), (100, ["stuck"])])
def test_a_meter_that_did_next_to_nothing_else_has_no_limit(moving, kinds):
    still = trained(usual(moving) + [0.7] * (1000 - moving))
    assert begun(still).send([0.7] * 200).kinds == kinds


@pytest.mark.parametrize(
    ("count", "negatives", "kinds"),
    [(600, 1, ["backwards"]), (600, 2, []), (3000, 3, ["backwards"]), (3000, 4, [])],
)
def test_a_meter_that_exported_in_training_may_run_backwards(count, negatives, kinds):
    values = usual(count)
    values[: 100 * negatives : 100] = [-0.1] * negatives
    assert begun(trained(values)).send([-0.1, -0.2]).kinds == kinds


@pytest.mark.parametrize(("values", "first"), [([0.7], 12), ([0], 10), ([-0.1, -0.2], 20)], ids=str)
def test_evidence_grows_with_each_doubling_of_age_up_to_256_days(values, first):
    feed = Feed(model(360)).send(usual(12), every=6)
    found, sent = [], 0
    for days in 4, 8, 256, 300:
        feed.send(values * ((days - sent) * 4 // len(values)), every=6)
        found.append(feed.cases[0].evidence)
        sent = days
    assert found == [first + 5 * doublings for doublings in (2, 3, 8, 8)]


def test_zeros_rank_low_at_a_meter_that_is_not_known_to_have_been_used():
    feed = Feed({"other": model()}, warmup=50).send(usual(96) + [0] * 200)
    (case,) = (case for case in feed.cases if case.meter == "a")
    assert (case.kind, case.evidence, case.expected) == ("zero", 10, None)


def test_a_verdict_names_the_most_urgent_case():
    feed = Feed().send([value / 4 for value in usual(40 * 24)])
    assert feed.verdicts[-1].case == "change"
    for values, kind in (
        ([NAN] * 48, "silent"),
        ([0.1] * 24 + [NAN] * 48, "stuck"),
        ([0] * 48 + [NAN] * 48, "zero"),
        ([-0.1, -0.2] + [0] * 46, "backwards"),
    ):
        assert feed.send(values).verdicts[-1].case == kind
        assert "change" in [case.kind for case in feed.monitor.cases]
    assert feed.kinds == ["backwards", "zero", "silent"]  # the last has come three times


def test_a_stretch_that_is_scanned_twice_is_reported_once():
    feed = Feed(model(60, "1w")).send([*usual(24), *[0.7] * 30, *usual(20), NAN, *usual(5)])
    story = feed.story
    feed.send([1], at=74).send(usual(100), at=80)
    assert (len(story), len(feed.verdicts)) == (2, 1)
    assert feed.story == story


def test_late_readings_may_disprove_a_stretch():
    feed = Feed(model(60, "1w")).send([*usual(130), *[0.7] * 20, NAN, *[0.7] * 16])
    assert feed.kinds == ["stuck"]
    feed.send([1], at=150).send([0.7], at=167)
    assert feed.story[1:] == [("stuck", "closed", 130, 168, 168)]
    assert feed.verdicts[0].case is None


def test_a_case_has_one_id_in_all_of_its_events_and_across_a_restart():
    feed = begun().send([0.7] * 30 + [0.8] * 30)
    feed.send(usual(24) + [0.7] * 30, "b", at=0)
    ids = {(case.meter, case.since): case.id for case in feed.cases}
    assert {(e.case.meter, e.case.since, e.case.id) for e in feed.events} >= {
        (*key, id) for key, id in ids.items()
    }
    assert len({event.case.id for event in feed.events}) == 3
    assert feed.events[0].case.id == feed.events[1].case.id
    feed.monitor = pickle.loads(pickle.dumps(feed.monitor))
    feed.monitor._engine.keep_events()
    feed.send([0.8, 1], at=84)
    assert feed.events[-1].case.id == ids["a", START + 2.25 * DAY]


def test_a_brief_case_is_told_with_its_time_of_day():
    feed = begun().send([0.7] * 167)
    assert "since 2 January 2024 00:00, where about 170 units a week" in feed.cases[0].text
    assert "since 2 January 2024, where" in feed.send([0.7]).cases[0].text


def test_an_accepted_stretch_stays_accepted_but_the_next_is_a_case():
    feed = begun().send([0.7] * 30)
    (accepted,) = feed.monitor.accept("a", "a test load")
    assert accepted.until is None
    assert feed.story[1] == ("stuck", "closed", 24, 53, 53)
    assert feed.events[1].case.text.endswith("; accepted as normal (a test load).")
    assert feed.send([0.7] * 60).kinds == []
    assert feed.send([0.8] * 24).kinds == ["stuck"]
