"""The paper's way to add a metric: a subclass of `GraphComparator`.

Such a class compares one pair of graphs at a time, in tegdet's layout, whereas the core scores
whole stacks. This module converts the graphs, and wraps the class as a `Metric`.
"""

import inspect
import re
from abc import ABC, abstractmethod
from dataclasses import replace
from importlib import import_module
from numbers import Real
from typing import Any

import numpy as np

from tegstream.common.arrays import Floats, Ints
from tegstream.common.errors import UsageError
from tegstream.core.graph import Graphs
from tegstream.core.metrics.dissimilarity import Metric
from tegstream.core.metrics.own_metrics import GivenName
from tegstream.core.metrics.registry import MetricChoice
from tegstream.tegdet.variants import RELEASES, with_wildcards


class Graph:
    """A graph as tegdet shows it.

    Levels 0 to n_bins - 1 are the bins, n_bins is at or above the training maximum, and
    n_bins + 1 is below the minimum. In version 1.0, an epoch has -1 for the levels that it lacks.
    """

    def __init__(self, graph: Graphs, version: str, *, is_epoch: bool) -> None:
        wild = is_epoch and version == "1.0"
        nodes, edges = with_wildcards(graph) if wild else (graph.nodes, graph.edges)
        # The core puts "below the minimum" first, and tegdet puts it last.
        self._frequencies: Ints = np.roll(nodes[0], -1)
        self._edges: Ints = np.roll(edges[0], -1, axis=(0, 1))
        self._sparse = version == "1.1"

    def get_nodes(self) -> Ints:
        """Return the numbers of the levels."""
        return np.arange(len(self._frequencies))

    def get_nodes_freq(self) -> Ints:
        """Return how many readings are at each level."""
        return self._frequencies

    def get_matrix(self) -> Any:
        """Steps from the row's level to the column's: an array in 1.0, a sparse array in 1.1."""
        if self._sparse:  # scipy comes with river
            return import_module("scipy.sparse").csr_array(self._edges)
        return self._edges

    def _shares(self) -> Floats:
        counts = np.maximum(self._edges, 0).ravel()
        return np.asarray(counts / counts.sum())


_CLASS_NAME = re.compile("Graph(.+)Dissimilarity")
_COMPARATORS: dict[str, type["GraphComparator"]] = {}


class GraphComparator(ABC):
    """The base class of a metric that compares one pair of graphs at a time.

    Pass a subclass as `metric=`, to `TEGDetector` or to `tegstream.train`. If the subclass is named
    `Graph<Name>Dissimilarity`, `TEGDetector("<Name>")` also finds it.

    `self._graph1` is the epoch, and `self._graph2` the global graph.
    """

    def __init__(self, graph1: Graph, graph2: Graph) -> None:
        self._graph1 = graph1
        self._graph2 = graph2

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if named := _CLASS_NAME.fullmatch(cls.__name__):
            _COMPARATORS[named[1]] = cls

    @abstractmethod
    def compare_graphs(self) -> float:
        """How different the two graphs are. Higher means more different."""

    def _normalize_matrices(self) -> tuple[Floats, Floats]:
        """The relative edge frequencies of the epoch and of the global graph, flattened."""
        return self._graph1._shares(), self._graph2._shares()

    @classmethod
    def _as_metric(cls, version: str = "1.0") -> Metric:
        """Wrap this class as a metric, which shows it graphs as that release of tegdet would."""
        if inspect.isabstract(cls):
            raise UsageError(f"{cls.__name__} needs a method compare_graphs(self).")

        def score(epoch: Graphs, reference: Graphs) -> float:
            # Fresh graphs each time, because a comparator may write into their arrays.
            pair = Graph(epoch, version, is_epoch=True), Graph(reference, version, is_epoch=False)
            result = cls(*pair).compare_graphs()
            if not isinstance(result, Real | np.bool_):
                raise UsageError(
                    f"{cls.__name__}.compare_graphs must return one number, "
                    f"not {type(result).__name__}."
                )
            return float(result)

        def compare(epochs: Graphs, reference: Graphs) -> Floats:
            # The epochs share one global graph, or in a fleet each has its own.
            usual = Graphs(np.broadcast_to(reference.counts, epochs.counts.shape))
            return np.array(
                [score(epochs[k : k + 1], usual[k : k + 1]) for k in range(len(epochs))]
            )

        named = _CLASS_NAME.fullmatch(cls.__name__)
        return Metric(named[1] if named else cls.__name__, compare, source=cls)


def release_metric(name: MetricChoice, version: str) -> Metric:
    """Return the metric as a release of tegdet computes it.

    A user's class called `Graph<name>Dissimilarity` wins over any other metric of that name.
    """
    is_plain_name = isinstance(name, str) and not isinstance(name, GivenName)
    if is_plain_name and name in _COMPARATORS:
        return _COMPARATORS[str(name)]._as_metric(version)
    try:
        found = RELEASES[version].metric(name)
    except UsageError as error:
        if not is_plain_name:
            raise
        raise UsageError(
            f"{error} To add it, first define Graph{name}Dissimilarity, "
            "a subclass of tegstream.tegdet.GraphComparator."
        ) from None
    if isinstance(found.source, type) and issubclass(found.source, GraphComparator):
        return replace(found.source._as_metric(version), name=found.name)
    return found
