"""Meters that share their weather, judged beside one another."""

import json
import pickle
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from households import household
from test_cases import long

import tegstream
from tegstream import Monitor
from tegstream.cases.baseline import following, peers
from tegstream.cases.baseline.day_loops import moves_of, peer_index
from tegstream.cases.baseline.days import SeenDays, TrainedDays, is_weekend, learn_days
from tegstream.common.records import decode, encode
from tegstream.common.times import HOUR

pytestmark = pytest.mark.filterwarnings("ignore::tegstream.TrainingWarning")

WEEK = 168
PAST, ONSET, WEEKS = 16, 19, 36
BOILERS = [f"boiler {k}" for k in range(6)]
PANELS = [f"panel {k}" for k in range(5)]


@cache
def weather(seed, end):
    """By the hour: spells of some days, on a season that moves evenly to `end`."""
    days = np.random.default_rng(seed).normal(0, 0.4, WEEKS * 7 + 2)
    spells = np.exp(np.convolve(days, np.ones(3) / 2, "valid"))
    return (spells * np.interp(np.arange(WEEKS * 7), [PAST * 7, WEEKS * 7], [1, end])).repeat(24)


@cache
def whole():
    """Boilers that go into their summer, panels that go into theirs, and a home with no weather."""
    meters = {name: household(WEEKS, per_day=24, seed=k) for k, name in enumerate(BOILERS + PANELS)}
    for name, series in meters.items():
        by_weather = weather(1, 0.35) if name in BOILERS else weather(2, 1.6)
        meters[name] = ((series + 0.5) * by_weather).round(3)
    return pd.DataFrame(meters | {"home": household(WEEKS, per_day=24, seed=99)})


def lowered(names, share):
    frame = whole().copy()
    frame.loc[frame.index[ONSET * WEEK] :, names] *= share
    return frame


@cache
def fleet():
    return tegstream.train_fleet(whole()[: PAST * WEEK], method="adaptive")


def followed(frame, step=None, models=None):
    monitor = Monitor(models or fleet())
    monitor._engine.keep_events()
    frame = frame[PAST * WEEK :]
    step = step or len(frame)
    for start in range(0, len(frame), step):
        monitor.update_many(long(frame[start : start + step]))
        monitor._engine.review()
    return monitor


def changed(monitor):
    return sorted(case.meter for case in monitor.cases if case.kind == "change")


def story(events):
    return sorted((e.case.id, e.event, e.time, e.case.used, e.case.expected) for e in events)


def peers_of(monitor, name):
    state = following.TOGETHER.of(monitor._engine._meters.find(name))
    return set(state.peers.names) if state.peers else set()


def test_a_mixed_fleet_finds_its_groups_and_the_season_is_no_case():
    monitor = followed(whole())
    assert peers_of(monitor, "boiler 0") == set(BOILERS[1:])
    assert peers_of(monitor, "panel 4") == set(PANELS[:4])
    assert peers_of(monitor, "home") == set()
    assert not [event for event in monitor._engine.take_events() if event.case.kind == "change"]


def test_a_loss_that_the_season_hides_from_a_lone_meter_is_found_beside_its_peers():
    frame = lowered(["panel 1", "boiler 2"], 0.72)
    monitor = followed(frame)
    assert changed(monitor) == ["boiler 2", "panel 1"]
    for case in monitor.cases:
        assert case.used / case.expected == pytest.approx(0.72, abs=0.1)
        assert abs(case.since - frame.index[ONSET * WEEK]) <= pd.Timedelta(weeks=2)
    alone = followed(frame[["panel 1"]], models={"panel 1": fleet()["panel 1"]})
    assert changed(alone) == []


def test_a_case_closes_when_the_meter_is_mended_in_a_season_that_only_peers_know():
    frame = lowered(["boiler 2"], 0.4)
    frame[28 * WEEK :] = whole()[28 * WEEK :]
    events = [
        event for event in followed(frame)._engine.take_events() if event.case.kind == "change"
    ]
    assert [(e.case.meter, e.case.reason) for e in events] == [
        ("boiler 2", None),
        ("boiler 2", "mended"),
    ]


def test_check_finds_the_same_and_clears_those_that_have_peers():
    cases = tegstream.check(lowered(["panel 1", "boiler 2"], 0.72))
    assert sorted(cases.meter) == ["boiler 2", "panel 1"]
    assert "All is well" in tegstream.check(whole()).attrs["summary"]
    season = np.interp(np.arange(WEEKS * WEEK), [0, 10 * WEEK, WEEKS * WEEK], [0.4, 1, 0.2])
    summary = tegstream.check((whole()["home"] * season).round(3)).attrs["summary"]
    assert "may be in its low season" in summary and "does not clear" in summary


def test_half_of_a_group_that_is_tampered_with_does_not_hide_itself():
    assert changed(followed(lowered(BOILERS[:3], 0.7))) == BOILERS[:3]


def test_a_whole_group_that_collapses_at_once_is_found_by_each_ones_own_past():
    monitor = followed(lowered(PANELS, 0.3)[: (ONSET + 8) * WEEK])
    assert changed(monitor) == PANELS
    assert {case.common_cause for case in monitor.cases} == {"explains"}


def test_verdicts_go_by_their_own_meter_alone():
    frame = lowered(["panel 1"], 0.72)
    frame.loc[frame.index[ONSET * WEEK] :, "boiler 0"] *= 0.2
    verdicts = Monitor(fleet()).update_many(frame[PAST * WEEK :])
    for name, cases in (("panel 1", {None}), ("boiler 0", {None, "change"})):
        alone = Monitor({name: fleet()[name]}).update_many(frame[[name]][PAST * WEEK :])
        assert [verdict for verdict in verdicts if verdict.meter == name] == list(alone)
        assert {verdict.case for verdict in alone} == cases


def test_live_and_batch_agree_though_epochs_do_not_line_up_and_a_peer_stops():
    frame = lowered(["panel 1", "boiler 2"], 0.72)
    for k, name in enumerate(frame):
        frame.loc[: frame.index[PAST * WEEK + 11 * k], name] = np.nan
    frame.loc[frame.index[25 * WEEK] :, "panel 3"] = np.nan
    stories = []
    for step in (None, 31, 3 * WEEK):
        monitor = followed(frame, step)
        assert changed(monitor) == ["boiler 2", "panel 1"]
        stories.append(story(e for e in monitor._engine.take_events() if e.case.kind == "change"))
    assert stories[0] == stories[1] == stories[2]


def test_a_meter_waits_for_its_peers_for_a_bounded_time():
    frame = lowered(["boiler 2"], 0.2)
    monitor = followed(frame[: (ONSET + 1) * WEEK])

    def send(first, stop):
        monitor.update_many(frame[["boiler 2", "home"]][first * WEEK : stop * WEEK])
        monitor._engine.review()
        return following.WAITING.count(monitor._engine._meters.find("boiler 2"))

    assert [send(week, week + 1) for week in range(ONSET + 1, ONSET + 9)] == [1] + [2] * 7
    assert changed(monitor) == ["boiler 2"]


def test_a_monitor_that_is_never_asked_keeps_a_bounded_number_of_epochs(monkeypatch):
    monkeypatch.setattr(following, "MOST_WAITING", 6)
    monitor = Monitor(fleet())
    for week in range(PAST, WEEKS):
        monitor.update_many(whole()[week * WEEK : (week + 1) * WEEK])
    assert following.WAITING.count(monitor._engine._meters.find("boiler 2")) <= 6


def test_accepting_holds_beside_peers_and_a_pickle_keeps_them():
    frame = lowered(["panel 1"], 0.7)
    monitor = followed(frame[: 28 * WEEK])
    kept = pickle.loads(pickle.dumps(monitor))
    assert [case.kind for case in monitor.accept("panel 1")] == ["change"]
    for one in (monitor, kept):
        one.update_many(frame[28 * WEEK :])
    assert (changed(monitor), kept.cases) == ([], followed(frame).cases)


def test_peers_come_from_a_bounded_panel_whatever_the_order(monkeypatch):
    monkeypatch.setattr(peers, "PANEL_SIZE", 9)
    days = [(name, model.packed_days) for name, model in fleet().items()]
    assert peers.Panel(days).places == peers.Panel(days[::-1]).places
    assert len(peers.Panel(days).places) == 9


def test_an_outage_in_training_does_not_cost_a_meter_its_peers():
    past = whole()[: PAST * WEEK].copy()
    past.loc[: past.index[2 * WEEK], "panel 1"] = 0
    models = tegstream.train_fleet(past, method="adaptive")
    assert changed(followed(lowered(["panel 1"], 0.72), models=models)) == ["panel 1"]


def test_replay_and_a_restarted_watch_give_the_same_events(cli, tmp_path):
    fleet().save(tmp_path / "m.json")
    rows = lowered(["panel 1"], 0.72)[PAST * WEEK :].rename_axis(index="time", columns="meter")
    text = rows.stack().round(3).rename("kwh").to_csv()
    options = "feed.csv", "--meter", "meter", "-m", "m.json", "--events"
    for length in (len(text) // 3, len(text)):
        (tmp_path / "feed.csv").write_text(text[:length])
        cli("watch", *options, "live.jsonl", "--no-follow", "--state", "s.db")
    cli("replay", *options, "batch.jsonl")
    live, batch = ((tmp_path / f"{name}.jsonl").read_text() for name in ("live", "batch"))
    assert live == batch and json.loads(live)["meter"] == "panel 1"


def test_a_shallow_fall_beside_peers_lapses_and_does_not_come_back():
    frame = whole()[: PAST * WEEK]
    later = pd.concat([frame] * 5).set_axis(household(6 * PAST, per_day=24).index[PAST * WEEK :])
    later["panel 1"] *= 0.7
    events = followed(pd.concat([frame, later]))._engine.take_events()
    assert [(e.case.meter, e.case.reason) for e in events] == [
        ("panel 1", None),
        ("panel 1", "lapsed"),
    ]


def test_likeness_is_taken_over_the_days_that_both_meters_have():
    rng = np.random.default_rng(0)
    codes = (rng.integers(50, 150, 100) + rng.integers(0, 60, (6, 100))).astype(np.uint8)
    codes[1, :30] = codes[2, 20:45] = codes[3, 42:] = codes[4, 50::3] = 255  # missing
    trained = {str(k): encode(TrainedDays(0, 1.0, row.tobytes())) for k, row in enumerate(codes)}
    panel = peers.Panel(trained.items())
    means = np.where(codes == 255, np.nan, codes)
    moves = [moves_of(row, is_weekend(0, 100)) for row in means]
    for own, other in product(range(6), repeat=2):
        both = ~np.isnan(means[own] + means[other])
        ours, theirs = moves[own][both], moves[other][both]
        likeness = ours @ theirs / np.sqrt((ours @ ours) * (theirs @ theirs))
        found = panel._likeness(means[own])[panel.places[str(other)]]
        assert found == pytest.approx(likeness if both.sum() >= 42 else 0, abs=1e-4)


@pytest.mark.parametrize("count", range(2, 8))
def test_the_peers_index_is_a_quantile_of_those_that_sent(count):
    days = np.random.default_rng(count).integers(-3, 4, (count, 50)).astype(float)
    with_absent = np.vstack([np.full(50, np.nan), days])
    assert (peer_index(with_absent) == np.quantile(days, 0.6, axis=0, method="nearest")).all()


def test_a_model_keeps_its_last_364_days_and_none_with_under_half_its_readings():
    values = np.ones((400, 24))
    values[-2, :12] = values[-1, :13] = np.nan
    days = decode(learn_days(np.arange(400 * 24) * HOUR, values.ravel(), HOUR), TrainedDays)
    assert days.first == 400 - 364
    assert np.isnan(days.means()).tolist() == [False] * 363 + [True]


def test_a_peers_days_keep_their_places_across_a_gap_and_an_overlap():
    days = SeenDays()
    for first, means in [(10, [1, 2]), (14, [3, 4]), (15, [5, 6])]:
        days.add(first, np.array(means, float))
    assert days.first == 10
    np.testing.assert_equal(days.means(), [1, 2, np.nan, np.nan, 3, 5, 6])
