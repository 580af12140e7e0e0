"""Makes a `Metric` of a user's function, or of a subclass of tegdet's `GraphComparator`.

A function is called with the relative edge frequencies `p` and `q`, and with the node counts too if
it has parameters for them. A class makes its own `Metric`: see `tegdet/comparator.py`.
"""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np

from tegstream.common.arrays import Floats
from tegstream.common.errors import UsageError
from tegstream.core.graph import Graphs
from tegstream.core.metrics.dissimilarity import Metric, over_shares

OwnMetric = Callable[..., Any]  # the function or the class
_NODE_PARAMETERS = "p_nodes", "q_nodes"  # of the epochs, and of the global graph


class GivenName(str):
    """The name of a function or class that was passed as `metric=`. It carries that metric along.

    Settings and models know a metric by its name. Since this name needs no looking up, two
    functions that are called the same never take each other's place, and a pickle of a model
    refers to its function.
    """

    metric: Metric

    def __new__(cls, source: OwnMetric) -> Self:
        made = own_metric(source)
        name = super().__new__(cls, made.name)
        name.metric = Metric(name, made.compare, source=source)
        return name

    def __reduce__(self) -> tuple[Any, ...]:
        return GivenName, (self.metric.source,)


def own_metric(source: OwnMetric) -> Metric:
    """Return the metric that a user's function or class computes, named after it."""
    if not isinstance(source, type):
        name = getattr(source, "__name__", f"<{type(source).__name__}>")
        return Metric(name, _function_comparison(source, name), source=source)
    # GraphComparator is in a layer above this one, so it is known by its method.
    if not hasattr(source, "_as_metric"):
        raise UsageError(
            f"The class {source.__name__} is no metric. Make it a subclass of "
            "tegstream.tegdet.GraphComparator, or pass a function of p and q."
        )
    metric: Metric = source._as_metric()
    return metric


def _function_comparison(function: OwnMetric, name: str) -> Callable[[Graphs, Graphs], Floats]:
    wanted = _wanted_nodes(function, name)

    def compare(epochs: Graphs, reference: Graphs) -> Floats:
        shape = len(epochs), epochs.n_levels
        nodes = {
            parameter: np.broadcast_to(graphs.nodes, shape)
            for parameter, graphs in zip(_NODE_PARAMETERS, (epochs, reference), strict=True)
            if parameter in wanted
        }
        return over_shares(partial(function, **nodes))(epochs, reference)

    return compare


def _wanted_nodes(function: OwnMetric, name: str) -> list[str]:
    """Return which of the node counts the function takes. Refuse one that needs anything else."""
    try:
        signature = inspect.signature(function)
    except ValueError:  # some compiled functions do not tell
        return []
    wanted = [parameter for parameter in _NODE_PARAMETERS if parameter in signature.parameters]
    try:
        signature.bind("p", "q", **dict.fromkeys(wanted))
    except TypeError:
        raise UsageError(
            f"The metric {name} takes {signature}. Make it take (p, q), or "
            "(p, q, p_nodes, q_nodes) to see the node counts too."
        ) from None
    return wanted
