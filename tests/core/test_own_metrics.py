"""`metric=` with a user's function or `GraphComparator` subclass in place of a name."""

import pickle
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from feeds import noise, series

import tegstream
from tegstream import DataError, UsageError
from tegstream.tegdet import GraphComparator, TEGDetector

pytestmark = pytest.mark.filterwarnings("ignore::tegstream.TrainingWarning")

SIZE = 20
HISTORY = noise(30 * SIZE)
DATASET = pd.DataFrame({"TS": range(len(HISTORY)), "DP": HISTORY})
FEED = noise(3 * SIZE, seed=1)


def taxicab(p, q, scale=1):
    return scale * np.abs(p - q).sum(axis=-1)


class GraphTaxiDissimilarity(GraphComparator):
    def compare_graphs(self):
        return taxicab(*self._normalize_matrices())


class CosineAgain(GraphComparator):
    def compare_graphs(self):
        p, q = (
            np.append(graph.get_nodes_freq(), graph.get_matrix()).clip(0)
            for graph in (self._graph1, self._graph2)
        )
        return 1 - p @ q / np.linalg.norm(p) / np.linalg.norm(q)


def trained(metric):
    return tegstream.train(HISTORY, metric=metric, epoch_size=SIZE, n_bins=5)


def scores(model):
    return tegstream.replay(model, FEED).score.tolist()


def scaled(scale, name="distance"):
    def function(p, q):
        return taxicab(p, q, scale)

    function.__name__ = name
    return function


@pytest.mark.parametrize(
    ("metric", "name", "like"),
    [
        (taxicab, "taxicab", "Cityblock"),
        (lambda p, q: taxicab(p, q), "<lambda>", "Cityblock"),
        (partial(taxicab, scale=1), "<partial>", "Cityblock"),
        (scaled(1, "Dice"), "Dice", "Cityblock"),
        (GraphTaxiDissimilarity, "Taxi", "Cityblock"),
        (CosineAgain, "CosineAgain", "Cosine"),
    ],
)
def test_a_function_or_class_scores_as_the_papers_metric_that_it_spells_out(metric, name, like):
    assert trained(metric).metric == name
    assert scores(trained(metric)) == pytest.approx(scores(trained(like)))

    # The two meters' global graphs differ, and their epochs are judged in one stack.
    meters = {"a": series(30 * SIZE), "b": series(30 * SIZE, seed=5) ** 3}
    ours, theirs = (
        tegstream.replay(tegstream.train_fleet(meters, metric=one, epoch_size=SIZE), meters).score
        for one in (metric, like)
    )
    np.testing.assert_allclose(ours, theirs)

    detector = TEGDetector(metric, 5, SIZE)
    found = detector.score(DATASET, detector.build_model(DATASET)[0])
    np.testing.assert_allclose(found, trained(like).baseline)
    assert len(tegstream.metric_names()) == 28


def test_a_function_sees_the_node_counts_that_it_asks_for():
    seen = []

    def spy(p, q, q_nodes, p_nodes):
        seen.append((p_nodes.tolist(), q_nodes.tolist()))
        return p_nodes.max(axis=-1)

    model = trained(spy)
    assert seen[0][1] == [model.node_counts.tolist()] * 30
    accumulator = tegstream.EpochAccumulator(model)
    accumulator.update_many(FEED[:SIZE])
    assert seen[-1] == ([accumulator.last_node_counts.tolist()], [model.node_counts.tolist()])
    assert set(trained(lambda p, q, *, p_nodes: p_nodes.sum(axis=-1)).baseline) == {SIZE}


def test_a_class_is_shown_the_graphs_of_the_detectors_release():
    class Least(GraphComparator):
        def compare_graphs(self):
            return self._graph1.get_nodes_freq().min()

    model, *_ = TEGDetector(Least, 5, SIZE, version="1.1").build_model(DATASET)
    assert (set(model.get_baseline()), set(trained(Least).baseline)) == ({0}, {-1})


def test_two_functions_of_one_name_stay_apart():
    once = scaled(1)
    first, second = trained(once), trained(scaled(2))
    tegstream.metric(scaled(3))
    assert [2 * score for score in scores(first)] == scores(second)
    tegstream.Monitor({"a": first, "b": trained(once)})
    for other in second, trained("distance"):
        with pytest.raises(UsageError, match="share their settings"):
            tegstream.Monitor({"a": first, "b": other})
    model, _ = TEGDetector(once, 5, SIZE).build_model(DATASET)
    with pytest.raises(UsageError, match="Build a model with this detector"):
        TEGDetector(scaled(2), 5, SIZE).score(DATASET, model)


@pytest.mark.parametrize("metric", [taxicab, GraphTaxiDissimilarity])
def test_a_saved_model_loads_once_its_metric_is_registered(metric, tmp_path):
    model = trained(metric)
    model.save(tmp_path / "model.json")
    with pytest.raises(DataError, match=r"Unknown metric.*tegstream\.metric\("):
        tegstream.load(tmp_path / "model.json")
    assert tegstream.metric(metric) is metric
    assert scores(tegstream.load(tmp_path / "model.json")) == scores(model)
    model.save(tmp_path / "model.json")


@pytest.mark.parametrize(
    ("metric", "message"),
    [
        (lambda p, q: taxicab(p, q), "with def"),
        (scaled(1, "clark"), "another metric, Clark"),
        (scaled(1), "another metric, distance"),
    ],
)
def test_a_model_that_would_not_load_as_itself_is_not_saved(metric, message, tmp_path):
    tegstream.metric(scaled(2))
    with pytest.raises(UsageError, match=message):
        trained(metric).save(tmp_path / "model.json")
    assert not list(tmp_path.iterdir())


def test_a_pickle_takes_its_metric_to_another_process():
    models = [trained(taxicab), trained(GraphTaxiDissimilarity)]
    script = (
        "import pickle, sys, test_own_metrics as t\n"
        "print([t.scores(model) for model in pickle.load(sys.stdin.buffer)])"
    )
    here = Path(__file__).parent
    path = f"import sys; sys.path += {[str(here), str(here.parent)]}\n"
    printed = subprocess.check_output(
        [sys.executable, "-c", path + script], input=pickle.dumps(models)
    )
    assert printed.decode().strip() == str([scores(model) for model in models])


@pytest.mark.parametrize("metric", [taxicab, GraphTaxiDissimilarity])
def test_the_river_detector_keeps_its_metric_when_cloned_or_pickled(metric):
    detector = tegstream.TEGAnomalyDetector(
        metric=metric, n_bins=5, epoch_size=SIZE, warmup_epochs=30
    )
    assert "TEGAnomalyDetector" in repr(detector)
    detector = pickle.loads(pickle.dumps(detector.clone()))
    for value in [*HISTORY, *FEED]:
        detector.learn_one({"kwh": value})
    assert detector.last_verdict.score == pytest.approx(scores(trained("Cityblock"))[-1])


@pytest.mark.parametrize(
    ("metric", "message"),
    [
        (lambda p: p, r"takes \(p\)"),
        (lambda p, q, nodes: p, "p_nodes, q_nodes"),
        (dict, "subclass of tegstream.tegdet.GraphComparator"),
        (GraphComparator, "needs a method compare_graphs"),
        (None, "Unknown metric None"),
    ],
)
def test_what_is_no_metric_is_refused(metric, message):
    for make in trained, TEGDetector:
        with pytest.raises(UsageError, match=message):
            make(metric)
