import copy
import gc
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from feeds import noise
from river import anomaly, checks, compose, datasets, evaluate, metrics, preprocessing

import tegstream
from tegstream import DataError, ReadingScorer, UsageError

TIMES = pd.date_range("2024-03-20", periods=1200, freq="30min", tz="Europe/Dublin")
VALUES = 20 + 5 * np.sin(TIMES.hour.to_numpy() / 4) + np.random.default_rng(0).normal(size=1200)
VALUES[[300, 301]] = np.nan
SPIKE = 1100
VALUES[SPIKE] += 15
ROWS = [{"kwh": kwh} for kwh in VALUES]


def outcomes(scorer, rows):
    found = []
    for x in rows:
        score = scorer.score_one(x)
        scorer.learn_one(x)
        found.append((score, scorer.expected, scorer.alarm))
    return pd.DataFrame(found, columns=["score", "expected", "alarm"])


@pytest.mark.parametrize(
    "times",
    [
        None,
        TIMES,
        TIMES.to_pydatetime().tolist(),
        TIMES.tz_localize(None).to_numpy(),
        [time.isoformat() for time in TIMES],
        [time.timestamp() for time in TIMES],
    ],
    ids=["none", "pandas", "datetime", "numpy", "text", "unix"],
)
def test_one_at_a_time_and_in_bulk_give_the_same(times):
    rows = ROWS if times is None else [x | {"t": t} for x, t in zip(ROWS, times, strict=True)]
    found = outcomes(ReadingScorer(time=None if times is None else "t"), rows)
    pd.testing.assert_frame_equal(found, tegstream.score(VALUES, times), check_exact=True)
    assert found.alarm[SPIKE]


def test_scoring_changes_nothing():
    scorer = ReadingScorer(meter="id")
    outcomes(scorer, [x | {"id": 1} for x in ROWS[:200]])
    before = pickle.dumps(scorer)
    assert scorer.score_one({"id": 1, "kwh": 99.0, "new": 1.0}) > 0.9
    assert scorer.score_one({"id": 2, "kwh": 99.0}) == 0
    assert pickle.dumps(scorer) == before


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))])
def test_a_copy_goes_on_as_the_original_does(copied):
    scorer = ReadingScorer()
    outcomes(scorer, ROWS[:700])
    twin = copied(scorer)
    assert outcomes(twin, ROWS[700:]).equals(outcomes(scorer, ROWS[700:]))
    assert scorer.clone().score_one({"kwh": 99.0}) == 0


def test_each_meter_is_scored_by_itself():
    pairs = zip(VALUES, VALUES[::-1] * 1000, strict=True)
    rows = [{"id": meter, "kwh": kwh} for pair in pairs for meter, kwh in enumerate(pair)]
    scores = outcomes(ReadingScorer(meter="id"), rows).score
    assert scores[::2].tolist() == tegstream.score(VALUES).score.tolist()
    assert scores[1::2].tolist() == tegstream.score(VALUES[::-1] * 1000).score.tolist()


@pytest.mark.parametrize("feature", [None, ["volts", "kwh"], ["kwh", "volts"]])
def test_the_oddest_feature_decides(feature):
    volts = 230 + noise(len(ROWS))
    rows = [x | {"volts": value, "note": "ok"} for x, value in zip(ROWS, volts, strict=True)]
    found = outcomes(ReadingScorer(feature), rows)
    each = tegstream.score(VALUES), tegstream.score(volts)
    assert found.score.tolist() == np.maximum(each[0].score, each[1].score).tolist()
    assert found.alarm.tolist() == (each[0].alarm | each[1].alarm).tolist()
    assert found.expected[SPIKE] == each[0].expected[SPIKE]


def test_a_feature_may_begin_late_or_be_missing():
    rows = [{}, {"kwh": None}, *ROWS[:500], {}, *ROWS[501:]]
    assert outcomes(ReadingScorer(), rows).alarm[SPIKE + 2]


@pytest.mark.parametrize(
    ("options", "x", "error", "words"),
    [
        ({"feature": "kWh"}, {"kwh": 1}, UsageError, "has no 'kWh'"),
        ({}, {"kwh": "1.5"}, UsageError, "Convert the reading"),
        ({"feature": "kwh"}, {"kwh": "high"}, DataError, "not a number"),
        ({"time": "t"}, {"kwh": 1}, DataError, "no time under 't'"),
        ({"meter": "id"}, {"kwh": 1}, DataError, "no meter under 'id'"),
        ({}, 1.5, UsageError, "dict of features"),
    ],
)
def test_a_row_that_cannot_be_read_is_refused_and_not_learned(options, x, error, words):
    scorer = ReadingScorer(**options)
    with pytest.raises(error, match=words):
        scorer.learn_one(x)
    assert pickle.dumps(scorer) == pickle.dumps(ReadingScorer(**options))


def test_a_series_takes_under_4_kb_however_long_it_is():
    scorer = ReadingScorer(meter="id")
    outcomes(scorer, [{"id": 0, "kwh": kwh} for kwh in noise(20_000).tolist()])
    assert len(pickle.dumps(scorer)) < 4000
    tracemalloc.start()
    copies = [copy.deepcopy(scorer._meters["0"]) for _ in range(50)]
    gc.collect()
    size, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert size / len(copies) < 4000


class OurSeries:
    """Stands in for the data set that river's checks would download."""

    def take(self, count):
        labels = [index % 100 == 99 for index in range(count)]
        pairs = zip(noise(count).tolist(), labels, strict=True)
        return [({"kwh": kwh + 50 * label, "volts": 230.0}, label) for kwh, label in pairs]


@pytest.mark.parametrize("feature", [None, "kwh"])
def test_rivers_estimator_checks_pass(feature, monkeypatch):
    monkeypatch.setattr(datasets, "CreditCard", OurSeries)
    scorer = ReadingScorer(feature)
    assert not scorer._unit_test_skips()
    checks.check_estimator(scorer)


@pytest.mark.parametrize(
    "make",
    [
        lambda: anomaly.ThresholdFilter(ReadingScorer(), threshold=0.9),
        lambda: anomaly.QuantileFilter(ReadingScorer(), q=0.99),
        lambda: anomaly.QuantileFilter(preprocessing.StandardScaler() | ReadingScorer(), q=0.99),
    ],
)
def test_rivers_filters_flag_the_spike_and_little_else(make):
    guard = make()
    flagged = []
    for number, x in enumerate(ROWS[302:], 302):
        if guard.classify(guard.score_one(x)):
            flagged.append(number)
        guard.learn_one(x)
    assert SPIKE in flagged
    assert len([number for number in flagged if number > 600]) < 40


def test_progressive_validation_of_a_pipeline():
    model = compose.Select("kwh") | ReadingScorer()
    stream = [(x, number == SPIKE) for number, x in enumerate(ROWS)]
    assert evaluate.progressive_val_score(stream, model, metrics.ROCAUC(100)).get() > 0.99
