"""Repeats the paper's two experiments on its data.

The first runs all 28 metrics at the default settings. The second, the sweep, runs two of them over
ranges of the epoch size, the bins and alpha. Both give a table with the columns of the authors'
result files. A `Variant` says whether to compute as the authors' code did, or by the printed
formulas.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from tegstream.common.arrays import Floats
from tegstream.core.paper import PaperMethod, equal_width_edges, percentile_threshold
from tegstream.study.published import FLAGGED
from tegstream.tegdet.datasets import read_dataset, readings
from tegstream.tegdet.results import confusion_matrix
from tegstream.tegdet.variants import Variant

DEFAULTS = {"n_obs_per_period": 336, "n_bins": 30, "alpha": 5}
RANGES: dict[str, Sequence[int]] = {
    "n_obs_per_period": (24, 48, 96, 168, 192, 336, 480, 672, 816, 1008),
    "n_bins": range(5, 51, 5),
    "alpha": range(1, 11),
}
SWEPT_METRICS = ("Hamming", "Clark")
# Each pair of epoch size and bins needs graphs of its own. Metrics and alphas share them.
SWEEP_STEPS = list(product(RANGES["n_obs_per_period"], RANGES["n_bins"]))


class Data(NamedTuple):
    """The readings of the paper's training set and of its two test sets."""

    training: Floats
    normal: Floats
    anomalous: Floats


class PaperResult(NamedTuple):
    """A row of the authors' result files. Times are in seconds."""

    detector: str
    n_bins: int
    n_obs_per_period: int
    alpha: int
    testing_set: str
    time2build: float
    time2predict: float
    tp: int
    tn: int
    fp: int
    fn: int


def load(files: Sequence[Path], *, swept: bool) -> Data:
    """Read the training, normal and anomalous files."""
    size = max(RANGES["n_obs_per_period"]) if swept else DEFAULTS["n_obs_per_period"]
    needs = zip(files, (PaperMethod.min_epochs, 1, 1), strict=True)
    return Data(*(readings(read_dataset(file), str(file), size, n) for file, n in needs))


def run_detectors(data: Data, variant: Variant) -> pd.DataFrame:
    """Run all 28 detectors at the defaults, and return a row for each detector and test set.

    Each builds its own graphs, so that its times can be compared with the others'.
    """
    size, n_bins, alpha = DEFAULTS.values()
    return pd.DataFrame(
        [row for name in FLAGGED for row in _run(data, variant, size, n_bins, [name], [alpha])]
    )


def run_sweep(
    data: Data, variant: Variant, steps: Iterable[tuple[int, int]] = SWEEP_STEPS
) -> pd.DataFrame:
    """Run the sweep, and return its rows in the authors' order.

    `steps` are the pairs of epoch size and bins. Wrap `SWEEP_STEPS` in a progress bar to see it
    run.
    """
    alphas = RANGES["alpha"]
    rows = [row for step in steps for row in _run(data, variant, *step, SWEPT_METRICS, alphas)]
    return pd.DataFrame(sorted(rows, key=lambda row: SWEPT_METRICS.index(row.detector)))


def accuracy(results: pd.DataFrame, *by: str) -> "pd.Series[float]":
    """The percentage of right verdicts over both test sets, for each value of the columns `by`."""
    sums = results.groupby(list(by), sort=False)[["tp", "tn", "fp", "fn"]].sum()
    return 100 * (sums["tp"] + sums["tn"]) / sums.sum(axis="columns")


def at_defaults(sweep: pd.DataFrame, *free: str) -> pd.DataFrame:
    """The rows where each parameter but the `free` ones has the paper's default."""
    for name, value in DEFAULTS.items():
        if name not in free:
            sweep = sweep[sweep[name] == value]
    return sweep


def milliseconds(results: pd.DataFrame, *by: str) -> pd.DataFrame:
    """The mean build and predict times, for each value of the columns `by`."""
    return results.groupby(list(by), sort=False)[["time2build", "time2predict"]].mean() * 1000


def _run(
    data: Data,
    variant: Variant,
    size: int,
    n_bins: int,
    metrics: Iterable[str],
    alphas: Iterable[int],
) -> Iterator[PaperResult]:
    """Yield a result for each metric, alpha and test set, at one epoch size and number of bins.

    Work that rows share is done once, and its time is counted in each of them.
    """
    start = perf_counter()
    edges = equal_width_edges(data.training, n_bins)
    training = variant.graphs(data.training, edges, size)
    reference = training.total()
    graph_time = perf_counter() - start

    tests = []
    for name, values in ("normal", data.normal), ("anomalous", data.anomalous):
        start = perf_counter()
        tests.append((name, variant.graphs(values, edges, size), perf_counter() - start))

    for metric in map(variant.metric, metrics):
        start = perf_counter()
        baseline = metric.score(training, reference)
        build_time = graph_time + perf_counter() - start

        scored = []
        for name, epochs, seconds in tests:
            start = perf_counter()
            scored.append((name, metric.score(epochs, reference), seconds + perf_counter() - start))

        for alpha, (name, scores, seconds) in product(alphas, scored):
            start = perf_counter()
            outliers = scores > percentile_threshold(baseline, alpha)
            times = build_time, seconds + perf_counter() - start
            matrix = confusion_matrix(np.full(len(scores), name == "anomalous"), outliers)
            yield PaperResult(metric.name, n_bins, size, alpha, name, *times, **matrix)
