"""The register of dissimilarity metrics: the paper's 28, a user's own, and other packages'."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import TypeVar

import numpy as np

from tegstream.common.arrays import Floats, Ints
from tegstream.common.errors import UsageError, suggest
from tegstream.methods.graph import Graphs

ENTRY_POINT_GROUP = "tegstream.metrics"
_CELLS_AT_ONCE = 1 << 16  # keeps a formula's temporary arrays in the processor's cache

Formula = Callable[[Floats, Floats], Floats]
F = TypeVar("F", bound=Formula)


@dataclass(frozen=True, slots=True)
class Metric:
    """`compare` scores k epoch graphs against k global graphs, or against one."""

    name: str
    compare: Callable[[Graphs, Graphs], Floats]

    def score(self, epochs: Graphs, reference: Graphs) -> Floats:
        step = max(1, _CELLS_AT_ONCE // epochs.n_levels**2)
        if len(epochs) > step:
            parts = [slice(start, start + step) for start in range(0, len(epochs), step)]
            shared = len(reference) == 1
            return np.concatenate(
                [
                    self.score(epochs[part], reference if shared else reference[part])
                    for part in parts
                ]
            )
        with np.errstate(all="ignore"):
            scores = np.asarray(self.compare(epochs, reference), np.float64)
        if scores.shape != (len(epochs),):
            raise UsageError(
                f"The metric {self.name} must return one score for each row of p, "
                f"not shape {scores.shape}. Sum with axis=-1."
            )
        if np.isnan(scores).any():
            raise UsageError(
                f"The metric {self.name} returned NaN. Most cells are 0 in both graphs: "
                "make it count 0/0 terms as 0."
            )
        return scores


_METRICS: dict[str, Metric] = {}


def metric(formula: F) -> F:
    """Add a metric, under the name of the decorated function.

    The function gets the relative edge frequencies of k epochs as `p`, and of the global graph
    as `q`, both with shape (k, cells). It returns k scores; higher means more different.

    >>> @metric
    ... def Overshoot(p, q):
    ...     return np.maximum(p - q, 0).sum(axis=-1)
    >>> find_metric("overshoot").name
    'Overshoot'
    """
    _add_formula(formula.__name__, formula)
    return formula


def over_shares(formula: Formula, *, sparse: bool = False) -> Callable[[Graphs, Graphs], Floats]:
    """Apply a formula to relative edge frequencies.

    A `sparse` formula is shown only the cells that some graph has: the rest add nothing to it.
    """

    def compare(epochs: Graphs, reference: Graphs) -> Floats:
        p, q = epochs.cells, reference.cells
        if not sparse:
            return formula(_shares(p), np.broadcast_to(_shares(q), p.shape))
        if len(p) > 1:
            used = np.flatnonzero(p.any(axis=0) | q.any(axis=0))
            p, q = p.take(used, axis=1), q.take(used, axis=1)
        return formula(_shares(p), _shares(q))

    return compare


def register(new: Metric) -> None:
    _METRICS[new.name.casefold()] = new


def find_metric(name: str) -> Metric:
    _load_paper()
    key = str(name).casefold()
    if key not in _METRICS:
        _load_entry_point(key)
    if key not in _METRICS:
        names = metric_names()
        hint = suggest(str(name), names) or f" Choose from {', '.join(names)}."
        raise UsageError(f"Unknown metric {name!r}.{hint}")
    return _METRICS[key]


def metric_names() -> list[str]:
    """Every metric's name: the paper's 28 in its order, then those added."""
    from importlib.metadata import entry_points

    _load_paper()
    offered = [point.name for point in entry_points(group=ENTRY_POINT_GROUP)]
    known = [known.name for known in _METRICS.values()]
    return known + [name for name in offered if name.casefold() not in _METRICS]


def _shares(cells: Ints) -> Floats:
    shares = cells.astype(np.float64)
    shares /= shares.sum(axis=1, keepdims=True)
    return shares


@cache
def _load_paper() -> frozenset[str]:
    import_module("tegstream.methods.formulas")
    return frozenset(_METRICS)


def _add_formula(name: str, formula: Formula) -> None:
    if name.casefold() in _load_paper():
        raise UsageError(f"{name} is one of the paper's metrics. Give yours another name.")
    register(Metric(name, over_shares(formula)))


def _load_entry_point(key: str) -> None:
    from importlib.metadata import entry_points

    for point in entry_points(group=ENTRY_POINT_GROUP):
        if point.name.casefold() == key:
            try:
                formula = point.load()
            except Exception as error:
                raise UsageError(
                    f"The metric {point.name} failed to load from {point.value}: {error}. "
                    "Repair or reinstall its package."
                ) from error
            _add_formula(point.name, formula)
