"""river's detector with a list of features."""

import pickle

import numpy as np
import pytest

from tegstream import TEGAnomalyDetector, TEGFilter, UsageError

KEYS = ["a", "b", "c", "d"]
SIZE = 48


def rows(n_epochs, seed=0):
    values = np.random.default_rng(seed).gamma(2, 0.2, (n_epochs * SIZE, len(KEYS)))
    return [dict(zip(KEYS, row, strict=True)) for row in values.tolist()]


def detector(**options):
    return TEGAnomalyDetector(KEYS, epoch_size=SIZE, n_bins=4, **{"warmup_epochs": 60} | options)


def verdicts(model, feed):
    found = []
    for number, x in enumerate(feed, 1):
        model.learn_one(x)
        if number % SIZE == 0 and model.last_verdict:
            found.append(model.last_verdict)
    return found


@pytest.mark.parametrize("method", ["paper", "adaptive"])
def test_alpha_holds_for_the_channels_together(method):
    found = verdicts(detector(method=method, alpha=10, warmup_epochs=300), rows(800))
    share = np.mean([verdict.status == "anomalous" for verdict in found])
    assert 0.04 < share < 0.15  # four alarms of 10% each would make 34%


@pytest.mark.parametrize("method", ["paper", "adaptive"])
def test_the_verdict_names_the_channel_and_the_filter_agrees(method):
    guard = TEGFilter(model := detector(method=method))
    assert guard.score_one(rows(1)[0]) == 0
    verdicts(guard.anomaly_detector, rows(60))
    *earlier, last = [x | {"c": x["c"] * 0.2} for x in rows(1, seed=1)]
    for x in earlier:
        guard.learn_one(x)
    guard = pickle.loads(pickle.dumps(guard))
    model, score = guard.anomaly_detector, guard.score_one(last)
    assert guard.classify(score)
    guard.learn_one(last)
    verdict = model.last_verdict
    assert (verdict.channel, verdict.status, verdict.score) == ("c", "anomalous", score)
    assert model.threshold == verdict.threshold == 0.95


def test_bad_lists_are_refused():
    for keys in [], ["a", "a"]:
        with pytest.raises(UsageError, match="each only once"):
            TEGAnomalyDetector(keys)
    with pytest.raises(UsageError, match="no 'e'"):
        TEGAnomalyDetector(["a", "e"]).learn_one(rows(1)[0])


def test_a_short_warm_up_can_still_raise_an_alarm():
    model = detector(warmup_epochs=26)
    feed = [*rows(26), *(x | {"b": 0.01} for x in rows(1, seed=1))]
    assert verdicts(model, feed)[-1].status == "anomalous"
