"""The register of dissimilarity metrics: the paper's 28, a user's own, and other packages'."""

from typing import TypeVar

from tegstream.common.errors import UsageError, suggest
from tegstream.methods.dissimilarity import Formula, Metric, over_shares
from tegstream.methods.formulas import PAPER_METRICS

ENTRY_POINT_GROUP = "tegstream.metrics"
F = TypeVar("F", bound=Formula)


_METRICS = {known.name.casefold(): known for known in PAPER_METRICS}
_PAPER_NAMES = frozenset(_METRICS)


def metric(formula: F) -> F:
    """Add a metric, under the name of the decorated function.

    The function gets the relative edge frequencies of k epochs as `p`, and of the global graph
    as `q`, both with shape (k, cells). It returns k scores; higher means more different.

    Examples:
        >>> import numpy as np
        >>> @metric
        ... def Overshoot(p, q):
        ...     return np.maximum(p - q, 0).sum(axis=-1)
        >>> find_metric("overshoot").name
        'Overshoot'
    """
    _add_formula(formula.__name__, formula)
    return formula


def find_metric(name: str) -> Metric:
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

    offered = [point.name for point in entry_points(group=ENTRY_POINT_GROUP)]
    known = [known.name for known in _METRICS.values()]
    return known + [name for name in offered if name.casefold() not in _METRICS]


def _add_formula(name: str, formula: Formula) -> None:
    if name.casefold() in _PAPER_NAMES:
        raise UsageError(f"{name} is one of the paper's metrics. Give yours another name.")
    _METRICS[name.casefold()] = Metric(name, over_shares(formula))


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
