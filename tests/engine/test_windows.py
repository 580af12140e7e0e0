"""Provisional verdicts: the latest epoch's worth of readings, judged every `step`."""

import copy
import pickle
from datetime import timedelta

import numpy as np
import pytest
from feeds import START, noise, series
from households import household
from hypothesis import given, strategies as st

import tegstream
from tegstream import DataError, EpochAccumulator, Monitor, UsageError

SIZE = 12
WEEK = 336
HOME = household(40)
ADAPTIVE = tegstream.train(HOME[: 30 * WEEK], method="adaptive")


def figures(verdict):
    return verdict.readings, verdict.score, verdict.p_value


def halved_from(day):
    feed = HOME[30 * WEEK :].copy()
    feed[day * 48 :] *= 0.4
    return feed


@pytest.mark.filterwarnings("ignore::tegstream.TrainingWarning")
@pytest.mark.parametrize("metric", [*tegstream.metric_names(), "Overshoot"])
def test_a_window_scores_exactly_as_an_epoch_of_its_readings(metric):
    @tegstream.metric
    def Overshoot(p, q):
        return np.maximum(p - q, 0).sum(axis=-1)

    model = tegstream.train(noise(400), epoch_size=SIZE, n_bins=5, metric=metric)
    feed = noise(4 * SIZE, seed=1) * 1.5
    feed[[20, 30, 31]] = np.nan
    verdicts = EpochAccumulator(model, step=1).update_many(feed)
    assert [verdict.end for verdict in verdicts] == list(range(SIZE - 1, len(feed)))
    assert {verdict.status for verdict in verdicts} > {"incomplete"}
    detector = tegstream.TEGAnomalyDetector("kwh", model=model, step=1)
    scores = []
    for value in feed.tolist():
        scores.append(detector.score_one({"kwh": value}))
        detector.learn_one({"kwh": value})
    for window in verdicts:
        (epoch,) = EpochAccumulator(model).update_many(feed[window.start : window.end + 1])
        assert (figures(window), window.causes) == (figures(epoch), epoch.causes)
        assert window.threshold == epoch.threshold
        assert scores[window.end] == (epoch.score or 0)


def test_an_adaptive_window_scores_as_an_epoch_but_has_a_stricter_threshold():
    feed = halved_from(9)
    accumulator = EpochAccumulator(ADAPTIVE)
    accumulator.update_many(feed[:WEEK])
    learned = accumulator._engine._meters.judged[0].accumulator.memory
    thresholds = []
    for step in "84h", "1d", "1h":
        verdicts = EpochAccumulator(ADAPTIVE, step=step).update_many(feed[: 2 * WEEK])
        window = verdicts[-2]
        shifted = EpochAccumulator(ADAPTIVE)
        shifted.update_many(feed[window.start :][:1])
        shifted._engine._meters.judged[0].accumulator.memory = learned
        (epoch,) = shifted.update_many(feed[window.start :][1:WEEK])
        assert figures(window) == figures(epoch)
        assert epoch.threshold == verdicts[-1].threshold < window.threshold
        thresholds.append(window.threshold)
    assert thresholds == sorted(set(thresholds))


def test_an_alarm_does_not_flicker_between_the_ends_of_epochs():
    verdicts = EpochAccumulator(ADAPTIVE, step="1d").update_many(halved_from(7)[: 3 * WEEK])
    calm, alarm, alarmed, final = verdicts[1], verdicts[7], verdicts[8], verdicts[14]
    assert (alarm.provisional, alarm.status) == (False, "anomalous")
    assert final.threshold < alarmed.threshold < final.threshold + 0.5 < calm.threshold


def test_an_early_warning_comes_days_before_the_verdict_with_its_causes():
    verdicts = EpochAccumulator(ADAPTIVE, step="1d").update_many(halved_from(14)[: 3 * WEEK])
    assert [verdict.provisional for verdict in verdicts] == [False, *([*[True] * 6, False] * 2)]
    warning = next(verdict for verdict in verdicts if verdict.status == "anomalous")
    assert (warning.provisional, warning.epoch) == (True, 2)
    assert warning.end - warning.start == timedelta(days=7)
    assert verdicts[-1].start < warning.end <= verdicts[-1].end - timedelta(days=2)
    assert warning.causes


def test_windows_change_no_final_verdict_and_no_case():
    feed = halved_from(10)
    feed[3 * WEEK - 150 : 3 * WEEK + 50] = 0.35
    results = []
    for step in None, "6h":
        monitor = Monitor(ADAPTIVE, step=step)
        finals = [one for one in monitor.update_many({"a": feed}) if not one.provisional]
        results.append((finals, monitor.cases))
    assert results[0] == results[1]
    assert {verdict.case for verdict in finals} == {None, "stuck", "change"}


@pytest.mark.parametrize("method", ["paper", "adaptive"])
@given(
    seed=st.integers(0, 999),
    step=st.integers(1, SIZE),
    lateness=st.sampled_from([None, "2h"]),
    cuts=st.sets(st.integers(1, 69), max_size=5),
)
def test_windows_depend_on_neither_chunks_nor_restarts(method, seed, step, lateness, cuts):
    model = tegstream.train(series(40 * SIZE), epoch_size=SIZE, method=method, min_coverage=0.5)
    rng = np.random.default_rng(seed)
    feed = series(80, seed).iloc[np.argsort(np.arange(80) + rng.uniform(0, 3, 80))]
    feed = feed.drop(feed.index[rng.choice(80, 10, replace=False)])
    accumulator = EpochAccumulator(model, step=step, lateness=lateness, origin=START)
    whole = copy.deepcopy(accumulator).update_many(feed)
    singly = copy.deepcopy(accumulator)
    assert sum((singly.update(value, time) for time, value in feed.items()), ()) == whole
    in_parts = ()
    for start, stop in zip([0, *sorted(cuts)], [*sorted(cuts), None], strict=True):
        in_parts += accumulator.update_many(feed[start:stop])
        accumulator = pickle.loads(pickle.dumps(accumulator))
    assert in_parts == whole
    assert len({verdict.end for verdict in whole}) == len(whole)
    assert any(verdict.provisional for verdict in whole) == (step < SIZE)


def test_a_window_waits_for_late_readings_as_an_epoch_does():
    model = tegstream.train(series(40 * SIZE), epoch_size=SIZE)
    feed = series(3 * SIZE, seed=1)
    order = list(range(len(feed)))
    order[14:18] = 15, 16, 17, 14
    in_order = EpochAccumulator(model, step=4).update_many(feed)
    late = EpochAccumulator(model, step=4, lateness="2h").update_many(feed.iloc[order])
    assert late == in_order


def test_a_window_has_the_labels_of_its_first_and_last_reading():
    model = tegstream.train(noise(400), epoch_size=4)
    verdicts = EpochAccumulator(model, step=2).update_many(noise(8), list("abcdefgh"))
    assert [verdict.start + verdict.end for verdict in verdicts] == ["ad", "cf", "eh"]


def test_a_warm_ups_last_epoch_is_the_first_that_windows_reach_into():
    fleet = tegstream.train_fleet({"old": series(20 * SIZE)}, epoch_size=SIZE)
    monitor = Monitor(fleet, warmup=20, step=SIZE // 2)
    window, final = monitor.update_many({"new": series(21 * SIZE)})
    assert (window.provisional, window.epoch, window.readings) == (True, 20, SIZE)
    assert (final.provisional, final.epoch) == (False, 20)


@pytest.mark.parametrize(
    ("step", "said"),
    [
        (0, "step"),
        (-1, "step"),
        (1.5, "step"),
        (True, "step"),
        ("soon", "soon"),
        (WEEK + 1, "longer than an epoch, which has 336"),
        ("8d", "longer than an epoch, which lasts"),
        ("45min", "not a whole number of readings of 30min"),
    ],
)
def test_a_bad_step_is_refused_with_the_reason(step, said):
    with pytest.raises(UsageError, match=said):
        EpochAccumulator(ADAPTIVE, step=step)


def test_a_duration_needs_dates_in_the_feed_or_in_training():
    with pytest.raises(DataError, match="Give it as a count"):
        EpochAccumulator(tegstream.train(noise(400), epoch_size=4), step="1d").update(0.3)
    verdicts = EpochAccumulator(ADAPTIVE, step="1d").update_many(HOME[: WEEK + 48].to_numpy())
    assert [(verdict.start, verdict.end) for verdict in verdicts] == [(0, 335), (48, 383)]
