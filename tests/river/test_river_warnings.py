"""The epoch detector says so when its scores mean nothing, and is quiet otherwise."""

import ast
import pickle
import warnings
from contextlib import contextmanager
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from river import anomaly

import tegstream
from tegstream import TEGAnomalyDetector, TEGFilter, TrainingWarning
from tegstream.river.epoch_wording import in_detector_terms

SIZE = 24
START = datetime(2024, 1, 1)
SOUND = {"epoch_size": SIZE, "n_bins": 3, "metric": "Hamming"}  # training has no doubts


def noise(epochs, seed=0):
    return np.random.default_rng(seed).normal(10, 1, epochs * SIZE)


@pytest.fixture(scope="module")
def model():
    return tegstream.train(noise(60), **SOUND)


@contextmanager
def heard():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield caught
    assert not any("--" in str(warning.message) for warning in caught)


def run(detector, values, times=None, **fields):
    for place, value in enumerate(values):
        x = {"v": value, "t": times and times[place], **fields}
        detector.score_one(x)
        detector.learn_one(x)


def times_from(gaps):
    return [START + timedelta(seconds=seconds) for seconds in np.cumsum(gaps).tolist()]


@pytest.mark.parametrize("feature", ["v", ["v"]])
def test_trainings_doubts_are_passed_on_once_and_stay_in_progress(feature):
    detector = TEGAnomalyDetector(feature, epoch_size=SIZE)
    run(detector, noise(3))
    detector = pickle.loads(pickle.dumps(detector))
    with heard() as caught:
        run(detector, noise(40, seed=1))
    (warning,) = caught
    assert (warning.category, warning.filename) == (TrainingWarning, __file__)
    assert 'Use method="adaptive", or' in str(warning.message)
    assert detector.progress == f"Trained, with doubts. {warning.message}"


def test_a_fleet_gives_each_doubt_once_and_only_a_few_in_all():
    detector = TEGAnomalyDetector("v", meter="id", epoch_size=SIZE, warmup_epochs=5)
    with heard() as caught:
        for meter in range(30):
            run(detector, [*noise(5, seed=meter)[1:], 1e6 + meter], id=meter)
    messages = [str(warning.message) for warning in caught]
    assert len(messages) == len(set(messages)) == 10


@pytest.mark.parametrize("options", [SOUND, {"epoch_size": SIZE, "method": "adaptive"}])
def test_ordinary_use_is_quiet_even_with_an_outage_and_repeats(options):
    times = times_from([1800] * 100 + [1800 * 200] + [1800, 0] * 100 + [1800] * 1619)
    detector = TEGAnomalyDetector("v", time="t", warmup_epochs=40, **options)
    with heard() as caught:
        run(TEGFilter(detector), noise(80), times)
    assert (caught, detector.progress) == ([], "Trained.")


@pytest.mark.parametrize("options", [{}, {"epoch_size": SIZE}, {"meter": "id"}])
def test_a_warm_up_on_poisson_times_is_warned_of_early_and_once(options):
    times = times_from(np.random.default_rng(1).exponential(60, SIZE * 100))
    detector = TEGAnomalyDetector("v", time="t", **options)
    with heard() as caught:
        run(detector, noise(20), times, id=1)
        assert len(caught) == 1
        run(detector, noise(80), times[SIZE * 20 :], id=1)
    (warning,) = caught
    assert "ReadingScorer" in str(warning.message)
    assert "uneven times" in detector.progress


def test_a_warm_up_that_training_refuses_is_warned_of_once():
    detector = TEGAnomalyDetector("v", epoch_size=SIZE, warmup_epochs=3)
    with heard() as caught:
        run(detector, [1.0, 2.0, None] * 200)
    (warning,) = caught
    assert "a lower min_coverage." in str(warning.message)
    assert "a lower min_coverage." in detector.progress


@pytest.mark.parametrize("options", [{}, {"step": 1}, {"meter": "id"}])
def test_a_stall_by_rivers_threshold_filter_is_warned_of_once(model, options):
    detector = TEGAnomalyDetector("v", model=model, **options)
    guard = anomaly.ThresholdFilter(detector, threshold=model.threshold + 0.01)
    with heard() as caught:
        run(guard, [*noise(3), *[0.0] * 1000], id=1)
    (warning,) = caught
    assert "TEGFilter" in str(warning.message)


def test_a_stall_by_rivers_quantile_filter_is_warned_of(model):
    with pytest.warns(match="TEGFilter"):
        run(anomaly.QuantileFilter(TEGAnomalyDetector("v", model=model), q=0.95), noise(50))


def test_scoring_without_learning_warns_only_at_length_and_changes_no_state(model):
    detector = TEGAnomalyDetector("v", model=model)
    with heard() as caught:
        for _ in range(3):
            for value in noise(20):
                detector.score_one({"v": value})
            run(detector, noise(20))
        assert not caught
        before = pickle.dumps(detector)
        for value in noise(50):
            detector.score_one({"v": value})
        assert pickle.dumps(detector) == before
        run(detector, noise(1))
        for value in noise(50):
            detector.score_one({"v": value})
    (warning,) = caught
    assert "call learn_one after each score_one" in str(warning.message)


@pytest.mark.parametrize("method", ["paper", "adaptive"])
@pytest.mark.parametrize("shift", [50, -50])
def test_leaving_the_levels_for_good_is_warned_of_once(method, shift):
    model = tegstream.train(noise(60), method=method, **SOUND)
    detector = TEGAnomalyDetector("v", model=model)
    with heard() as caught:
        for _ in range(3):
            run(detector, [*noise(5) + shift, *noise(1)])
        assert not caught
        run(detector, noise(30) + shift)
    (warning,) = caught
    assert "left the range" in str(warning.message)
    assert "left the range" in detector.progress
    run(detector, noise(1))
    assert detector.progress == "Trained."


def test_readings_at_the_highest_of_training_are_within_the_levels():
    model = tegstream.train([0.0, 0.9] * SIZE * 20, **SOUND)
    assert model.edges[-1] < 0.9
    with heard() as caught:
        run(TEGAnomalyDetector("v", model=model), [0.9] * SIZE * 20)
    assert not caught


def test_errors_advise_only_what_the_detector_has():
    with pytest.raises(tegstream.DataError, match=r"another epoch_size\. .*ReadingScorer"):
        run(TEGAnomalyDetector("v", time="t"), noise(1), times_from([0.001] * SIZE))
    with pytest.raises(tegstream.UsageError, match=r"^n_bins must"):
        TEGAnomalyDetector(n_bins=0)
    with pytest.raises(tegstream.UsageError, match=r"^keep takes"):
        TEGAnomalyDetector(keep="both")


def test_a_meter_with_no_model_is_not_told_of_an_option_that_is_unused(model):
    detector = TEGAnomalyDetector(
        "v", meter="id", model=tegstream.Fleet(model.settings, {"a": model})
    )
    with pytest.warns(match="is skipped. Train a model for it"):
        run(detector, [1.0], id="b")


def texts_in(node):
    if isinstance(node, ast.JoinedStr):
        yield "".join(part.value if isinstance(part, ast.Constant) else "X" for part in node.values)
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    else:
        for child in ast.iter_child_nodes(node):
            yield from texts_in(child)


def test_no_message_of_the_engine_keeps_a_flag():
    root = Path(tegstream.__file__).parent
    paths = [
        path for part in ("engine", "models", "series") for path in (root / part).rglob("*.py")
    ]
    # The detector reads no files, resumes no state, and lists neither parents nor dropped readings.
    unreached = {"retraining", "updating", "training", "sense", "registers"}
    unreached_texts = ("--parents", "replaced by a later value", "--X takes")
    texts = [
        text
        for path in paths
        if path.stem not in unreached
        for text in texts_in(ast.parse(path.read_text()))
        if "--" in text and not text.startswith(unreached_texts)
    ]
    assert len(texts) > 20
    assert [text for text in map(in_detector_terms, texts) if "--" in text] == []


def test_an_earlier_releases_pickle_carries_on(model):
    detector = TEGAnomalyDetector(model=model)
    run(detector, noise(1))
    state = {**detector.__getstate__(), "_key": "v", "_first_rows": None}
    del state["_reader"], state["_warnings"]
    copy = TEGAnomalyDetector.__new__(TEGAnomalyDetector)
    copy.__setstate__(pickle.loads(pickle.dumps(state)))
    run(copy, noise(1), volts=230.0)
    assert copy.last_verdict.epoch == 1
