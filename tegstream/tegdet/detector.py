"""`TEGDetector`, with the methods and argument names of the paper's API table.

It works in batch, as tegdet does: `build_model` takes a whole training set, and `predict` a whole
test set. Both count their graphs in bulk, and use no accumulator.
"""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from tegstream.common.arrays import Floats
from tegstream.common.errors import UsageError
from tegstream.core.graph import Graphs
from tegstream.core.metrics.registry import MetricChoice
from tegstream.core.paper import PaperMethod, equal_width_edges, percentile_threshold
from tegstream.core.settings import MAX_EPOCH_SIZE, Settings, whole_number
from tegstream.tegdet import results
from tegstream.tegdet.comparator import Graph, release_metric
from tegstream.tegdet.datasets import read_dataset, readings
from tegstream.tegdet.variants import RELEASES


@dataclass(frozen=True, eq=False, repr=False)
class ModelBuilder:
    """What `build_model` learns, under tegdet's name for it."""

    metric: str
    version: str
    edges: Floats
    graph: Graphs
    baseline: Floats

    def get_baseline(self) -> Floats:
        return self.baseline

    def get_global_graph(self) -> Graph:
        return Graph(self.graph, self.version, is_epoch=False)


class TEGDetector:
    """A stand-in for `tegdet.teg.TEGDetector`.

    Args:
        metric: One of the paper's 28, or the name in a `Graph<Name>Dissimilarity` class. It may
            also be such a class itself, or a function as `tegstream.metric` describes it.
        n_bins: Levels across the training range.
        n_obs_per_period: Readings per epoch.
        alpha: An epoch is an outlier above the baseline's 100 - alpha percentile.
        version: Whose numbers and return values to give: "1.0", the paper's, or "1.1".
    """

    def __init__(
        self,
        metric: MetricChoice,
        n_bins: int = 30,
        n_obs_per_period: int = 336,
        alpha: float = 5,
        *,
        version: str = "1.0",
    ) -> None:
        if version not in RELEASES:
            raise UsageError(f'version must be the text "1.0" or "1.1", not {version!r}.')
        settings = Settings.checked(n_bins=n_bins, alpha=alpha)
        self.metric = release_metric(metric, version).name
        self.n_bins = settings.n_bins
        self.n_obs_per_period = whole_number(
            "n_obs_per_period", n_obs_per_period, 2, MAX_EPOCH_SIZE
        )
        self.alpha = settings.alpha
        self.version = version

    def get_dataset(self, ds_path: str | os.PathLike[str]) -> pd.DataFrame:
        """Load a CSV file of two columns, and name them TS and DP."""
        return read_dataset(ds_path)

    def build_model(self, training_dataset: pd.DataFrame) -> tuple[Any, ...]:
        """Train on a data set, and return the model and the seconds that it took.

        Version 1.1 adds the seconds for the graphs, for the global graph and for the metric.
        """
        size = self.n_obs_per_period
        start = perf_counter()
        values = readings(training_dataset, "The training dataset", size, PaperMethod.min_epochs)
        edges = equal_width_edges(values, self.n_bins)
        epochs = RELEASES[self.version].graphs(values, edges, size)
        graphed = perf_counter()
        graph = epochs.total()
        summed = perf_counter()
        baseline = release_metric(self.metric, self.version).score(epochs, graph)
        end = perf_counter()
        model = ModelBuilder(self.metric, self.version, edges, graph, baseline)
        stages = (graphed - start, summed - graphed, end - summed) if self.version == "1.1" else ()
        return model, end - start, *stages

    def score(self, testing_dataset: pd.DataFrame, model: ModelBuilder) -> Floats:
        """Each period's dissimilarity to the global graph. tegdet has no such method."""
        if not isinstance(model, ModelBuilder):
            raise UsageError(
                f"model must be the first value that build_model returns, "
                f"not a {type(model).__name__}."
            )
        metric = release_metric(self.metric, self.version)
        theirs = model.metric, model.version, release_metric(model.metric, model.version).source
        if theirs != (self.metric, self.version, metric.source):
            raise UsageError(
                f"The model is for {model.metric} in version {model.version}, and this detector "
                f"for {self.metric} in version {self.version}. Build a model with this detector."
            )
        values = readings(testing_dataset, "The testing dataset", self.n_obs_per_period, 1)
        epochs = RELEASES[self.version].graphs(values, model.edges, self.n_obs_per_period)
        return metric.score(epochs, model.graph)

    def predict(
        self, testing_dataset: pd.DataFrame, model: ModelBuilder
    ) -> tuple[Floats, int, float]:
        """Return which periods are anomalous, how many periods there are, and the seconds taken.

        The first is an array with 1.0 for each anomalous period, and 0.0 for each of the others.
        """
        start = perf_counter()
        scores = self.score(testing_dataset, model)
        outliers = scores > percentile_threshold(model.baseline, self.alpha)
        return outliers.astype(np.float64), len(outliers), perf_counter() - start

    def compute_confusion_matrix(
        self, ground_true: ArrayLike, predictions: ArrayLike
    ) -> dict[str, int]:
        """Count the true and false positives and negatives, under the keys tp, tn, fp and fn."""
        return results.confusion_matrix(ground_true, predictions)

    def print_metrics(
        self,
        detector: Mapping[str, Any],
        testing_set: str,
        perf: Mapping[str, float],
        cm: Mapping[str, int],
    ) -> None:
        """Print the settings, times and confusion matrix.

        `detector` has the keys metric, n_bins, n_obs_per_period and alpha. `perf` has tmc and
        tmp, and in version 1.1 also tmg, tmgl and tmm.
        """
        row = results.as_row(self.version, detector, testing_set, perf, cm)
        results.print_row(self.version, row)

    def metrics_to_csv(
        self,
        detector: Mapping[str, Any],
        testing_set: str,
        perf: Mapping[str, float],
        cm: Mapping[str, int],
        results_csv_path: str | os.PathLike[str],
    ) -> None:
        """Append what `print_metrics` prints to a CSV file. A new file gets a header."""
        row = results.as_row(self.version, detector, testing_set, perf, cm)
        results.append_row(results_csv_path, row)
