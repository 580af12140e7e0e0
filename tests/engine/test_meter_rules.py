"""How a monitor keeps its meters: progress, warm-ups, plans and traces."""

import copy
import math
from datetime import timezone

import numpy as np
import pytest
from hourly import HOUR, START, Feed, model, usual

import tegstream
from tegstream.cases.baseline import Baseline, Use
from tegstream.common.times import to_micros
from tegstream.engine.planned import MeterPlan
from tegstream.engine.trace import trace_meter
from tegstream.series.from_values import as_readings
from tegstream.series.readings import Drops
from tegstream.series.shaping import Shaping

pytestmark = pytest.mark.filterwarnings("ignore")


def block(values):
    return as_readings(values, [START + k * HOUR for k in range(len(values))], None)


def test_progress_tells_of_the_nearest_verdict_and_of_what_is_left():
    feed = Feed({"a": model(), "b": model()}).send(usual(30)).send(usual(18), "b", at=0)
    feed.send([1], "b", at=99).send([1, 2], "stranger")
    progress = feed.monitor._engine.progress
    assert progress.next_step() == "next verdict: 19 of 24 (79%)"
    left, unsure = progress.left_over()
    assert (left, unsure[:21]) == ("25 readings left in the open epochs.", "1 reading not counted")
    assert (progress.skipped(), progress.names) == (["stranger"], ["a", "b"])
    assert feed.drops == {Drops.UNKNOWN: 2}
    assert copy.deepcopy(feed.monitor)._engine.progress.skipped() == ["stranger"]


def warming(values, epochs=5):
    feed = Feed({"other": model()}, warmup=epochs)
    feed.monitor._engine.expect_no_others()
    return feed.send(values)


def test_a_warm_up_ends_with_its_last_epoch():
    feed = warming(usual(119))
    progress = feed.monitor._engine.progress
    assert (progress.next_step(), progress.n_warming_up) == ("warming up: 4 of 5 epochs", 1)
    assert list(progress.left_over())[-1] == "1 meter still warming up at 4 of 5 epochs."
    assert feed.monitor._engine.next_threshold("a") is None
    assert [verdict.epoch for verdict in feed.send(usual(25)).verdicts] == [5]
    assert feed.monitor._engine.next_threshold("a") == feed.monitor._engine.model_of("a").threshold


def test_a_warm_up_goes_on_for_as_many_epochs_as_were_of_no_use():
    feed = warming([*usual(30), *[math.nan] * 88, *usual(2)])
    assert feed.monitor._engine.progress.warmup_of("a").startswith("5 of 9 epochs")


@pytest.mark.parametrize(("stuck_from", "kinds"), [(60, []), (96, ["stuck"])])
def test_a_warm_up_seeks_faults_once_it_has_three_days_at_a_power_of_two(stuck_from, kinds):
    assert warming([*usual(stuck_from), *[0.35] * 30], 20).kinds == kinds


@pytest.mark.parametrize(("has_model", "judged"), [(True, [2, 3]), (False, [])])
def test_a_planned_meter_is_judged_from_its_first_judged_epoch(has_model, judged):
    monitor = tegstream.Monitor(model())
    monitor._engine.enrol("naive")
    plan = MeterPlan(
        Shaping(), 3_600_000_000, 24, model().limits, Use(Baseline.of_mean(1.0)), first_judged=2
    )
    monitor._engine.add_planned("a", plan._replace(model=model() if has_model else None))
    assert [verdict.epoch for verdict in monitor._engine.take(block(usual(100)))] == judged


def test_a_trace_has_the_readings_and_what_became_of_each_epoch():
    values = [*usual(48), *[0.35] * 30, math.nan, *usual(50)]
    trace = trace_meter(tegstream.Monitor(model())._engine, "a", block(values), also=0)
    readings = trace.readings
    assert readings.slots.tolist() == [*range(78), *range(79, 129)]
    assert readings.values.tolist() == [value for value in values if value == value]
    assert readings.local_times[-1] == to_micros(START + 128 * HOUR)
    assert (readings.size, trace.start, trace.noun, trace.learned) == (24, START, "day", [])
    flagged = {verdict.epoch for verdict in trace.verdicts if verdict.status == "anomalous"}
    assert (trace.graphs.keys(), trace.faulty) == ({0} | flagged, {2, 3})
    assert trace.graphs[0][0].sum() == 23
    assert [trace.is_troubled(epoch) for epoch in range(5)] == [False, False, True, True, False]
    assert trace.slots_of(trace.cases[0]) == (48, 78)
    assert trace.expected == pytest.approx(dict.fromkeys(range(6), 1), rel=0.05)


def test_a_long_block_is_judged_in_parts_and_loses_no_reading():
    values = usual(24 * 2100)
    for times in None, block(values).times.astype("datetime64[us]"):
        verdicts = tegstream.replay(model(), np.array(values), times=times)
        assert (len(verdicts), sum(verdicts.readings)) == (2100, len(values))


def test_a_register_that_is_still_undecided_survives_a_copy():
    totals = (np.cumsum(usual(150)) + 900).tolist()
    whole, parted = warming(totals), warming(totals[:30])
    parted.monitor = copy.deepcopy(parted.monitor)
    assert parted.send(totals[30:]).verdicts == whole.verdicts != []


def test_an_open_fault_is_up_to_date_between_epochs():
    feed = Feed().send([*usual(13), *[0.5] * 30])
    assert feed.cases[0].used == 15


def test_without_dates_or_of_means_a_rate_is_by_the_reading():
    undated = tegstream.Monitor(model())
    for _ in range(200):
        undated.update("a", 0)
    means = Feed(interval="1h", aggregate="mean").send([0] * 200).monitor
    for monitor in undated, means:
        assert "about 1 a reading was usual" in monitor.cases[0].text


def test_an_epoch_begins_at_its_local_time():
    feed = Feed()
    starts = []
    feed.monitor._engine._dispatcher.observer = lambda epoch, *_: starts.append(epoch.local_start)
    for hour, value in enumerate(usual(24)):
        time = (START + hour * HOUR).replace(tzinfo=timezone(2 * HOUR))
        feed.monitor.update("a", value, time)
    assert starts == [to_micros(START)]


def test_a_closing_event_says_that_a_case_lapsed():
    feed = Feed(cumulative=True)
    totals = np.cumsum(usual(24 * 190)) + 9000
    totals[100:] -= 500
    feed.send(totals.tolist())
    assert [(event.case.kind, event.case.reason) for event in feed.events] == [
        ("backwards", None),
        ("backwards", "lapsed"),
    ]
