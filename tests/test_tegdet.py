import json
import pickle
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT

import tegstream
from tegstream import DataError, UsageError
from tegstream.core.paper import percentile_threshold
from tegstream.tegdet import GraphComparator, TEGDetector, comparator

DETECTOR = {"metric": "Hamming", "n_bins": 30, "n_obs_per_period": 336, "alpha": 5}
PERF = {"tmc": 0.5, "tmp": 0.25, "tmg": 0.1, "tmgl": 0.2, "tmm": 0.05}
CM = {"tp": 0, "tn": 14, "fp": 1, "fn": 0}


@pytest.fixture(autouse=True)
def forget_comparators(monkeypatch):
    monkeypatch.setattr(comparator, "_COMPARATORS", {})


def frame(values):
    return pd.DataFrame({"TS": range(len(values)), "DP": values})


def noise(length, seed=0):
    return frame(np.random.default_rng(seed).gamma(2, size=length))


def python(*arguments, cwd):
    done = subprocess.run([sys.executable, *arguments], cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("version", ["1.0", "1.1"])
def test_scores_are_the_releases(shared, version):
    expected = json.loads((shared / f"paper/scores-tegdet-{version}.json").read_text())
    load = TEGDetector("Clark").get_dataset
    training = load(shared / "paper/energy/training.csv")
    tests = {n: load(shared / f"paper/energy/test_{n}.csv") for n in ("normal", "anomalous")}
    assert len(expected) == 28
    for metric, theirs in expected.items():
        detector = TEGDetector(metric, version=version)
        model = detector.build_model(training)[0]
        ours = {name: detector.score(test, model) for name, test in tests.items()}
        ours["baseline"] = model.get_baseline()
        ours["threshold"] = percentile_threshold(model.get_baseline(), 5)
        assert ours.keys() == theirs.keys()
        for key, scores in theirs.items():
            np.testing.assert_allclose(ours[key], np.array(scores, float), 1e-9, err_msg=metric)


def test_the_appendix_script_runs_with_only_its_import_changed(shared, tmp_path):
    tex = (shared / "paper/paper.tex").read_text()
    script = re.search(r"label=\{list:tegdet_variants\}\]\n(.*?)\\end\{lstlisting\}", tex, re.S)[1]
    (tmp_path / "script.py").write_text(
        script.replace("from tegdet.teg ", "from tegstream.tegdet ")
    )
    (tmp_path / "dataset").symlink_to(shared / "paper")
    assert python("script.py", cwd=tmp_path).count("Confusion matrix:") == 56
    ours = pd.read_csv(tmp_path / "script_results/energy/tegdet_variants_results.csv")
    theirs = pd.read_csv(shared / "paper/published/tegdet_variants_results_ref.csv")
    assert list(ours) == list(theirs)
    times = ["time2build", "time2predict"]
    pd.testing.assert_frame_equal(ours.drop(columns=times), theirs.drop(columns=times))


def test_the_example_runs_on_the_papers_data(shared):
    printed = python("examples/researcher.py", shared / "paper/energy", cwd=ROOT)
    assert re.search(r"Clark +0/15 +15/15 +100%\nLostEdges +\d+/15", printed)


@pytest.mark.parametrize(("version", "n_times"), [("1.0", 1), ("1.1", 4)])
def test_return_values(version, n_times):
    detector = TEGDetector("Clark", 5, 20, version=version)
    model, *times = detector.build_model(noise(400))
    assert [type(time) for time in times] == [float] * n_times
    outliers, n_periods, seconds = detector.predict(
        frame([*noise(20).DP, *[99] * 20]), pickle.loads(pickle.dumps(model))
    )
    assert (outliers.tolist(), outliers.dtype, n_periods) == ([0, 1], np.float64, 2)
    assert isinstance(seconds, float)


def test_epochs_stretch_over_the_remainder():
    model, _ = TEGDetector("Clark", 5, 20).build_model(noise(59))
    assert model.get_global_graph().get_nodes_freq().sum() == 2 * 29


def test_departures_leave_the_core_alone():
    values = noise(400)
    theirs = TEGDetector("Dice", 5, 20).build_model(values)[0].get_baseline()
    ours = tegstream.train(values.DP, metric="Dice", n_bins=5, epoch_size=20).baseline
    assert theirs.min() < 0 < ours.min()


def test_printed_metrics(capsys):
    head = (
        "Detector:\t\t\t Hamming\nN_bins:\t\t\t\t 30\nN_obs_per_period:\t\t 336\nAlpha:\t\t\t\t 5\n"
        "Testing set:\t\t\t normal\nTime to build the model:\t 0.5 seconds\n"
    )
    stages = (
        "Time to generate all TEG:\t 0.1 seconds\nTime to compute global graph:\t 0.2 seconds\n"
        "Time to compute all metrics:\t 0.05 seconds\n"
    )
    tail = f"Time to make prediction:\t 0.25 seconds\nConfusion matrix:\t\n\n {CM}\n"
    for version, expected in ("1.0", head + tail), ("1.1", head + stages + tail):
        TEGDetector("Hamming", version=version).print_metrics(DETECTOR, "normal", PERF, CM)
        assert capsys.readouterr().out == expected


def test_csv_rows_append_under_one_header_of_one_version(tmp_path):
    path = tmp_path / "results.csv"
    for _ in range(2):
        TEGDetector("Hamming", version="1.1").metrics_to_csv(DETECTOR, "normal", PERF, CM, path)
    with pytest.raises(DataError, match="write to a new file"):
        TEGDetector("Hamming").metrics_to_csv(DETECTOR, "normal", PERF, CM, path)
    assert path.read_text() == (
        "detector,n_bins,n_obs_per_period,alpha,testing_set,time2build,time2graphs,time2global,"
        "time2metrics,time2predict,tp,tn,fp,fn\n"
        + "Hamming,30,336,5,normal,0.5,0.1,0.2,0.05,0.25,0,14,1,0\n"
        * 2
    )


@pytest.mark.parametrize(("version", "absent"), [("1.0", -1), ("1.1", 0)])
def test_a_comparator_sees_the_graphs_as_in_tegdet(version, absent):
    """The expected values were observed from both releases."""
    seen = []

    class GraphSpyDissimilarity(GraphComparator):
        def compare_graphs(self):
            seen.append((self._graph1, self._graph2, self._normalize_matrices()))
            return self._graph1.get_nodes_freq()[-1]

    detector = TEGDetector("Spy", 3, 4, version=version)
    model = detector.build_model(frame([0, 1, 0, 1, 3, 2, 3, 0]))[0]
    assert detector.predict(frame([-1, 0, -1, 5]), model)[0].tolist() == [1]
    epoch, overall, (p, q) = seen[-1]
    assert epoch.get_nodes().tolist() == [0, 1, 2, 3, 4]
    assert epoch.get_nodes_freq().tolist() == [1, absent, absent, 1, 2]
    assert overall.get_nodes_freq().tolist() == [3, 2, 1, 2, 0]
    matrix = epoch.get_matrix().toarray() if version == "1.1" else epoch.get_matrix()
    assert matrix[[0, 1, 4]].tolist() == [
        [0, absent, absent, 0, 1],
        [absent] * 5,
        [1, absent, absent, 1, 0],
    ]
    assert p == pytest.approx(np.bincount([4, 20, 23], minlength=25) / 3)
    assert q == pytest.approx(np.bincount([1, 1, 5, 13, 15, 17], minlength=25) / 6)


def test_a_comparator_that_writes_into_its_graphs_harms_nothing():
    class GraphMessyDissimilarity(GraphComparator):
        def compare_graphs(self):
            p, q = self._normalize_matrices()
            self._graph2.get_matrix()[:] = 1
            return np.abs(p - q).sum()

    messy, clean = (
        TEGDetector(name, 5, 20).build_model(noise(400))[0].get_baseline()
        for name in ("Messy", "Cityblock")
    )
    assert messy == pytest.approx(clean)


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({}, "needs a method compare_graphs"),
        ({"compare_graphs": lambda self: None}, "one number, not NoneType"),
        ({"compare_graphs": lambda self: np.ones(3)}, "one number, not ndarray"),
        ({"compare_graphs": lambda self: np.nan}, "Faulty returned NaN"),
    ],
)
def test_faulty_comparators(methods, message):
    type("GraphFaultyDissimilarity", (GraphComparator,), methods)
    with pytest.raises(UsageError, match=message):
        TEGDetector("Faulty", 5, 20).build_model(noise(40))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"metric": "Clarc"}, r"Did you mean 'Clark'\?.*GraphClarcDissimilarity"),
        ({"n_bins": 0}, "n_bins"),
        ({"n_obs_per_period": 1}, "n_obs_per_period"),
        ({"alpha": 100}, "alpha"),
        ({"version": 1.1}, 'the text "1.0" or "1.1"'),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(UsageError, match=message):
        TEGDetector(**{"metric": "Clark"} | options)


@pytest.mark.parametrize("bad", [np.nan, None, np.inf, "ERR", 1e300])
def test_an_unusable_reading_is_named(bad):
    detector, dataset = TEGDetector("Clark", 5, 20), frame([1.0, 2.0, bad, *range(40)])
    with pytest.raises(DataError, match=r"training dataset has 1 missing.*data row 3\."):
        detector.build_model(dataset)
    with pytest.raises(DataError, match=r"testing dataset has 1 missing.*data row 3\."):
        detector.predict(dataset, detector.build_model(noise(40))[0])


def test_misuse_is_explained():
    detector = TEGDetector("Clark", 5, 20)
    built = detector.build_model(noise(40))
    with pytest.raises(DataError, match="has 39 readings, and needs 40"):
        detector.build_model(noise(39))
    with pytest.raises(DataError, match="has 19 readings, and needs 20"):
        detector.predict(noise(19), built[0])
    with pytest.raises(UsageError, match="column DP"):
        detector.build_model([1, 2, 3])
    with pytest.raises(UsageError, match="first value that build_model returns"):
        detector.predict(noise(20), built)
    with pytest.raises(UsageError, match="The model is for Clark"):
        TEGDetector("Dice", 5, 20).predict(noise(20), built[0])
    with pytest.raises(UsageError, match="one value per period"):
        detector.compute_confusion_matrix([0], [0, 1])
    with pytest.raises(UsageError, match="only 0"):
        detector.compute_confusion_matrix([0, -1], [0, 1])
    with pytest.raises(UsageError, match="perf lacks tmp"):
        detector.print_metrics(DETECTOR, "normal", {"tmc": 1}, CM)


@pytest.mark.parametrize("content", [b"", b"a;b\n1;2\n", b"a,b,c\n1,2,3\n", b"\xff\xfe\x80"])
def test_a_file_of_another_layout(tmp_path, content):
    (tmp_path / "odd.csv").write_bytes(content)
    with pytest.raises(DataError, match=r"odd\.csv.*two columns"):
        TEGDetector("Clark").get_dataset(tmp_path / "odd.csv")
