import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import tegstream
from tegstream.core.graph import Graphs
from tegstream.core.metrics.registry import find_metric

PAPER_METRICS = tegstream.metric_names()[:28]
NOISE = np.random.default_rng(0).random(400)


@pytest.fixture(scope="module")
def energy(shared):
    folder = shared / "paper" / "energy"
    return {path.stem: pd.read_csv(path)["Usage"] for path in folder.glob("*.csv")}


@pytest.mark.parametrize("name", PAPER_METRICS)
def test_scores_match_the_independent_implementation(name, energy, shared):
    expected = json.loads((shared / "paper" / "scores-formulas.json").read_text())[name]
    model = tegstream.train(energy["training"], metric=name)
    actual = {"threshold": model.threshold, "baseline": model.baseline} | {
        part: tegstream.replay(model, energy[f"test_{part}"]).score
        for part in ("normal", "anomalous")
    }
    assert len(expected) == len(actual)
    for key, figures in expected.items():
        ours = actual[key.removeprefix("test_")]
        np.testing.assert_allclose(ours, np.array(figures, float), rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("name", PAPER_METRICS)
@given(seed=st.integers(0, 10_000), density=st.sampled_from([0.0, 0.1, 0.9]))
def test_contract(name, seed, density):
    """Never NaN or negative, and the same to the last bit alone as in a stack."""
    rng = np.random.default_rng(seed)
    counts = rng.integers(1, 50, (5, 6, 5)) * (rng.random((5, 6, 5)) < density)
    counts[range(5), rng.integers(5, size=5), rng.integers(5, size=5)] += 1
    epochs, reference = Graphs(counts[1:]), Graphs(counts[:1])
    metric = find_metric(name)
    scores = metric.score(epochs, reference)
    assert (scores >= 0).all()
    assert scores.tolist() == [metric.score(epochs[k : k + 1], reference)[0] for k in range(4)]


@pytest.mark.parametrize("name", PAPER_METRICS)
def test_flat_training_gives_a_working_model(name):
    model = tegstream.train([0.5] * 200, metric=name, epoch_size=10)
    statuses = tegstream.replay(model, [0.5] * 10 + [0.0] * 10 + [3.0] * 10).status
    # Additivesymmetric skips cells that either graph lacks, so it cannot see a whole new level.
    changed = "normal" if name == "Additivesymmetric" else "anomalous"
    assert list(statuses) == ["normal", changed, changed]


def test_names_take_any_case_and_a_typo_gets_a_suggestion():
    assert tegstream.train(NOISE, metric="cLARK", epoch_size=10).metric == "Clark"
    with pytest.raises(tegstream.UsageError, match="Did you mean 'Hellinger'"):
        tegstream.train(NOISE, metric="helinger")


def test_a_decorated_function_is_a_metric():
    @tegstream.metric
    def HalfCityblock(p, q):
        return np.abs(p - q).sum(axis=-1) / 2

    ours, theirs = (
        tegstream.train(NOISE, metric=name, epoch_size=10)
        for name in ("halfcityblock", "Cityblock")
    )
    np.testing.assert_allclose(ours.baseline * 2, theirs.baseline)


@pytest.mark.parametrize(
    ("formula", "message"),
    [(lambda p, q: (p / q).sum(axis=-1), "NaN"), (lambda p, q: p.sum(), "axis=-1")],
)
def test_a_faulty_metric_is_named(formula, message):
    formula.__name__ = "Faulty"
    tegstream.metric(formula)
    with pytest.raises(tegstream.UsageError, match=f"Faulty.*{message}"):
        tegstream.train(NOISE, metric="Faulty", epoch_size=10)


def test_the_paper_has_28_metrics():
    assert len(tegstream.metric_names()) == 28


def test_a_paper_metric_cannot_be_replaced():
    def clark(p, q):
        return p.sum(axis=-1)

    with pytest.raises(tegstream.UsageError, match="another name"):
        tegstream.metric(clark)


def test_a_package_adds_a_metric_through_an_entry_point(tmp_path):
    (tmp_path / "extra.py").write_text("def peak(p, q):\n    return p.max(axis=-1)\n")
    (info := tmp_path / "extra-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: extra\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[tegstream.metrics]\nPeak = extra:peak\n")
    script = "import tegstream as t; print(t.train([1]*99, metric='peak', epoch_size=4).threshold)"
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    assert subprocess.check_output([sys.executable, "-c", script], env=environment) == b"1.0\n"
