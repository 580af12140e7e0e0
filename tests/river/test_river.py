import pickle

import pandas as pd
import pytest
from feeds import noise, series
from river import anomaly, base, checks, compose, datasets, metrics

import tegstream
from tegstream import TEGAnomalyDetector, TEGFilter

SIZE = 24
HONEST = noise(SIZE * 60).tolist()
TAMPERED = [0.0] * SIZE * 2


@pytest.fixture(scope="module", params=["paper", "adaptive"])
def model(request):
    return tegstream.train(HONEST, epoch_size=SIZE, n_bins=8, method=request.param)


def scores(detector, values):
    found = []
    for value in values:
        found.append(detector.score_one({"kwh": value}))
        detector.learn_one({"kwh": value})
    return found


def test_the_closing_reading_scores_its_epoch_and_the_rest_repeat_it(model):
    feed = noise(SIZE * 3, seed=1).tolist()
    first, second, third = tegstream.replay(model, feed).score
    detector = TEGAnomalyDetector(model=model).clone()
    assert isinstance(detector, base.AnomalyDetector)
    assert scores(detector, feed) == [0.0] * (SIZE - 1) + [first] * SIZE + [second] * SIZE + [third]
    assert (detector.last_verdict.score, detector.last_verdict.epoch) == (third, 2)
    assert detector.threshold == detector.last_verdict.threshold


def test_scoring_changes_nothing(model):
    detector = TEGAnomalyDetector(model=model)
    for value in HONEST[: SIZE + 2]:
        before = pickle.dumps(detector)
        assert detector.score_one({"kwh": 9.0}) == detector.score_one({"kwh": 9.0})
        assert pickle.dumps(detector) == before
        detector.learn_one({"kwh": value})


def test_scoring_changes_nothing_that_earlier_epochs_taught(model):
    detector = TEGAnomalyDetector(model=model)
    scores(detector, HONEST[: 2 * SIZE - 1])
    before = pickle.dumps(detector)
    detector.score_one({"kwh": 9.0})
    assert pickle.dumps(detector) == before


@pytest.mark.parametrize("method", ["paper", "adaptive"])
def test_the_warm_up_scores_zero_then_fixes_the_model_that_train_gives(method):
    options = {"epoch_size": SIZE, "method": method}
    detector = TEGAnomalyDetector(warmup_epochs=60, **options)
    assert set(scores(detector, HONEST[:-1])) == {0.0}
    assert (detector.threshold, detector.progress) == (None, "Warming up: 59 of 60 epochs.")
    scores(detector, HONEST[-1:])
    trained = tegstream.train(HONEST, **options)
    assert detector.trained_model.baseline.tolist() == trained.baseline.tolist()
    assert scores(detector, TAMPERED)[-1] == tegstream.replay(trained, TAMPERED).score[1]
    assert detector.last_verdict.epoch == 61


@pytest.mark.parametrize("method", ["paper", "adaptive"])
def test_dated_readings_go_by_the_clock(method):
    feed = series(48 * 50, start="2024-03-01", tz="Europe/Dublin")
    feed = feed.drop(feed.index[48 * 42 + 5 : 48 * 45])
    options = {"epoch_size": "1d", "method": method}
    detector = TEGAnomalyDetector(time="at", warmup_epochs=40, **options)
    for time, value in feed.items():
        expected = detector.score_one({"at": time, "kwh": value})
        detector.learn_one({"at": time, "kwh": value})
    last = tegstream.replay(tegstream.train(feed[: 48 * 40], **options), feed[48 * 40 :]).iloc[-1]
    verdict = detector.last_verdict
    assert (verdict.epoch, verdict.start, verdict.score) == (49, last.start, last.score)
    assert expected == last.score


def test_a_blocked_warm_up_says_why_and_recovers():
    detector = TEGAnomalyDetector("kwh", warmup_epochs=3, epoch_size=SIZE)
    scores(detector, [None] * SIZE * 3)
    assert "3 of 6 epochs" in detector.progress
    assert "only 0 of 3" in detector.progress
    scores(detector, HONEST[: SIZE * 3])
    assert len(detector.trained_model.baseline) == 3


def test_too_short_a_warm_up_is_refused_at_once():
    with pytest.raises(tegstream.UsageError, match="at least 2 epochs"):
        TEGAnomalyDetector(warmup_epochs=1)


@pytest.mark.parametrize(
    ("feature", "x", "message"),
    [
        (None, {"a": 1.0, "b": 2.0}, "feature="),
        (None, {"kwh": "0.5"}, "no numeric value"),
        ("kWh", {"kwh": 1.0}, "no 'kWh'"),
    ],
)
def test_an_unclear_feature_is_refused(feature, x, message):
    with pytest.raises(tegstream.UsageError, match=message):
        TEGAnomalyDetector(feature).learn_one(x)


def test_it_pickles_mid_epoch_inside_a_pipeline(model):
    pipeline = compose.Select("kwh") | TEGAnomalyDetector(model=model)
    scores(pipeline, HONEST[:30])
    copy = pickle.loads(pickle.dumps(pipeline))
    resumed = scores(copy, HONEST[30:99])
    assert resumed == scores(pipeline, HONEST[30:99])
    assert resumed[-1] == tegstream.replay(model, HONEST[:99]).score[3]


def test_our_filter_classifies_as_the_verdicts_do(model):
    guard, feed, flags = TEGFilter(TEGAnomalyDetector(model=model)), TAMPERED + HONEST[:240], []
    for value in feed:
        flags.append(guard.classify(guard.score_one({"kwh": value})))
        guard.learn_one({"kwh": value})
    expected = list(tegstream.replay(model, feed).status == "anomalous")
    assert flags[SIZE - 1 :: SIZE] == expected
    assert expected[0] and not all(expected)


def test_rivers_own_filter_stalls_the_epoch(model):
    detector = TEGAnomalyDetector(model=model)
    scores(anomaly.ThresholdFilter(detector, threshold=model.threshold), TAMPERED + HONEST)
    assert detector.last_verdict is None or detector.last_verdict.epoch == 0


class OurSeries:
    """Stands in for the data set that river's checks would download."""

    def take(self, count):
        values, labels = noise(count), [index >= count * 0.8 for index in range(count)]
        return [
            ({"kwh": 0.0 if label else value, "volts": 230.0}, label)
            for value, label in zip(values.tolist(), labels, strict=True)
        ]


@pytest.mark.parametrize("feature", ["kwh", ["kwh"]])
@pytest.mark.parametrize("filtered", [False, True])
def test_rivers_estimator_checks_pass(filtered, feature, monkeypatch):
    monkeypatch.setattr(datasets, "CreditCard", OurSeries)
    detector = TEGAnomalyDetector(feature, epoch_size=20, n_bins=5, warmup_epochs=20)
    estimator = TEGFilter(detector=detector) if filtered else detector
    assert not estimator._unit_test_skips()
    checks.check_estimator(estimator)


def flags_of(guard, values):
    flags = []
    for value in values:
        flags.append(guard.classify(guard.score_one({"kwh": value})))
        guard.learn_one({"kwh": value})
    return flags


@pytest.mark.parametrize("normalize", [False, True])
def test_a_cloned_filter_alarms_as_its_original_does(normalize):
    guard = TEGFilter(TEGAnomalyDetector(epoch_size=SIZE, warmup_epochs=20, normalize=normalize))
    flags_of(guard, HONEST[:100])
    clone = guard.clone(include_attributes=True)
    feed = HONEST[100:600] + TAMPERED
    assert flags_of(clone, feed) == (flags := flags_of(guard, feed))
    assert flags[-1]


def test_a_normalized_score_suits_rivers_metrics(model):
    feed = HONEST[: SIZE * 8] + TAMPERED * 2
    detector, auc = TEGAnomalyDetector(model=model, normalize=True), metrics.ROCAUC(n_thresholds=50)
    found = scores(detector, feed)[SIZE - 1 :: SIZE]
    for epoch, score in enumerate(found):
        auc.update(epoch >= 8, score)
    assert min(found) >= 0 and max(found) <= 1
    assert auc.get() > 0.9
    statuses = tegstream.replay(model, feed).status
    assert [score > detector.threshold for score in found] == list(statuses == "anomalous")


def interleaved(feeds):
    rows = pd.DataFrame(feeds).rename_axis(index="t", columns="id").stack().rename("kwh")
    return rows.reset_index().to_dict("records")


@pytest.mark.parametrize("warms_up", [False, True])
def test_each_meter_of_a_fleet_is_judged_by_itself(warms_up):
    feeds = {"a": series(SIZE * 26), "b": series(SIZE * 26, seed=1) * 9}
    feeds["b"].iloc[-SIZE:] = 0
    options = {"epoch_size": SIZE, "method": "adaptive"}
    fleet = tegstream.train_fleet({name: v[: SIZE * 20] for name, v in feeds.items()}, **options)
    rest = {name: values[SIZE * 20 :] for name, values in feeds.items()}
    options |= {"warmup_epochs": 20} if warms_up else {"model": fleet}
    guard, found = (
        TEGFilter(TEGAnomalyDetector(time="t", meter="id", **options)),
        {"a": [], "b": []},
    )
    for x in interleaved(feeds if warms_up else rest):
        score = guard.score_one(x)
        found[x["id"]].append((score, guard.classify(score)))
        guard.learn_one(x)
    for name, verdicts in tegstream.replay(fleet, rest).groupby("meter"):
        expected = list(zip(verdicts.score, verdicts.status == "anomalous", strict=True))
        assert found[name][SIZE - 1 :: SIZE][-6:] == expected
    assert found["b"][-1][1]


@pytest.mark.parametrize("time", ["t", None])
def test_interleaved_meters_taken_for_one_are_warned_of(time):
    detector = TEGAnomalyDetector("kwh", time=time)
    with pytest.warns(match="meter="):
        for x in interleaved({"a": series(30), "b": series(30, seed=1)}):
            detector.learn_one(x if time is None else {"t": x["t"], "kwh": x["kwh"]})


@pytest.mark.parametrize("dated", [False, True])
def test_with_a_step_of_one_the_score_and_the_filter_move_with_every_reading(model, dated):
    feed = series(SIZE * 3, seed=1)
    feed[SIZE * 2 :] = 0.0
    times = feed.index if dated else None
    verdicts = tegstream.EpochAccumulator(model, step=1).update_many(feed.tolist(), times)
    detector = TEGAnomalyDetector("kwh", time="at" if dated else None, model=model, step=1)
    guard = TEGFilter(detector)
    seen = []
    for time, value in feed.items():
        before = pickle.dumps(detector._engine) if detector.last_verdict else None
        guard.score_one({"kwh": 99.0, "at": time})
        score = guard.score_one({"kwh": value, "at": time})
        seen.append((score, guard.classify(score)))
        assert before in (None, pickle.dumps(detector._engine))
        guard.learn_one({"kwh": value, "at": time})
    assert seen[: SIZE - 1] == [(0.0, False)] * (SIZE - 1)
    assert seen[SIZE - 1 :] == [(one.score, one.status == "anomalous") for one in verdicts]
    assert len(set(seen)) > SIZE
    assert seen[-SIZE // 4][1]


def test_a_window_that_was_put_off_survives_a_pickle(model):
    detector = TEGAnomalyDetector(model=model, step=1)
    for value in HONEST[:100]:
        detector.learn_one({"kwh": value})
    copy = pickle.loads(pickle.dumps(detector))
    assert (copy.last_verdict.provisional, copy.last_verdict.end) == (True, 99)
    assert scores(copy, HONEST[100:160]) == scores(detector, HONEST[100:160])
