"""The paper's 28 metrics, by its printed formulas and in the order of its script.

`p` is the epoch and `q` the global graph. docs/training.md lists the choices where a formula
would divide by zero.

A decorator adds each function to `PAPER_METRICS`, under the function's name. Most take rows of
relative edge frequencies. The three that need the nodes or the number of levels take whole graphs.
"""

from collections.abc import Callable

import numpy as np

from tegstream.common.arrays import Array, Floats
from tegstream.core.graph import Graphs
from tegstream.core.metrics.dissimilarity import Formula, Metric, over_shares

PAPER_METRICS: list[Metric] = []
EPSILON = float(np.finfo(np.float64).eps)
_TINY = float(np.finfo(np.float64).tiny)


def total(terms: Array) -> Floats:
    """Sum in cell order, so that leaving out empty cells never changes a score's last digit."""
    sums: Floats = np.add.accumulate(terms, axis=-1)[..., -1]
    return sums


def _ratio(top: Array, bottom: Array) -> Floats:
    """Divide, taking 0/0 as 0."""
    ratios: Floats = top / np.maximum(bottom, _TINY)
    return ratios


def _on_graphs(compare: Callable[[Graphs, Graphs], Floats]) -> Callable[[Graphs, Graphs], Floats]:
    PAPER_METRICS.append(Metric(compare.__name__.capitalize(), compare))
    return compare


def _on_shares(formula: Formula) -> Formula:
    name = formula.__name__
    name = name.upper() if len(name) == 2 else name.capitalize()
    PAPER_METRICS.append(Metric(name, over_shares(formula, sparse=True), formula))
    return formula


@_on_graphs
def hamming(epochs: Graphs, reference: Graphs) -> Floats:
    # A cell in the row or column of a level that the epoch lacks is a wildcard: it never matches.
    present = epochs.nodes > 0
    matches = (epochs.edges > 0) == (reference.edges > 0)
    matches &= present[:, :, None] & present[:, None, :]
    return np.asarray(1 - matches.sum(axis=(1, 2)) / epochs.n_levels**2)


@_on_graphs
def cosine(epochs: Graphs, reference: Graphs) -> Floats:
    p, q = (np.hstack([g.nodes, g.cells]).astype(np.float64) for g in (epochs, reference))
    similarity: Floats = total(p * q) / (np.sqrt(total(p * p)) * np.sqrt(total(q * q)))
    return np.maximum(1 - similarity, 0)


@_on_shares
def jaccard(p: Floats, q: Floats) -> Floats:
    return total((p - q) ** 2) / (total(p * p) + total(q * q) - total(p * q))


@_on_shares
def dice(p: Floats, q: Floats) -> Floats:
    return total((p - q) ** 2) / (total(p * p) + total(q * q))


@_on_shares
def kl(p: Floats, q: Floats) -> Floats:
    return np.maximum(total(np.where(p > 0, p * np.log2(p / q), 0)), 0)


@_on_shares
def jeffreys(p: Floats, q: Floats) -> Floats:
    floored = np.maximum(q, EPSILON)
    terms = (p - floored) * np.log(np.where(p > 0, p / floored, EPSILON))
    return total(np.where(p + q > 0, terms, 0))


@_on_shares
def js(p: Floats, q: Floats) -> Floats:
    middle = (p + q) / 2
    return np.sqrt((kl(p, middle) + kl(q, middle)) / 2)


@_on_shares
def euclidean(p: Floats, q: Floats) -> Floats:
    return np.sqrt(total((p - q) ** 2))


@_on_shares
def cityblock(p: Floats, q: Floats) -> Floats:
    return total(np.abs(p - q))


@_on_shares
def chebyshev(p: Floats, q: Floats) -> Floats:
    return np.asarray(np.abs(p - q).max(axis=-1))


@_on_shares
def minkowski(p: Floats, q: Floats) -> Floats:
    gaps = np.abs(p - q)
    return np.cbrt(total(gaps * gaps * gaps))


@_on_shares
def braycurtis(p: Floats, q: Floats) -> Floats:
    return cityblock(p, q) / total(p + q)


@_on_graphs
def gower(epochs: Graphs, reference: Graphs) -> Floats:
    return over_shares(cityblock, sparse=True)(epochs, reference) / epochs.n_levels**2


@_on_shares
def soergel(p: Floats, q: Floats) -> Floats:
    return cityblock(p, q) / total(np.maximum(p, q))


@_on_shares
def kulczynski(p: Floats, q: Floats) -> Floats:
    return cityblock(p, q) / np.maximum(total(np.minimum(p, q)), EPSILON)


@_on_shares
def canberra(p: Floats, q: Floats) -> Floats:
    return total(_ratio(np.abs(p - q), p + q))


@_on_shares
def lorentzian(p: Floats, q: Floats) -> Floats:
    return total(np.log1p(np.abs(p - q)))


@_on_shares
def bhattacharyya(p: Floats, q: Floats) -> Floats:
    return np.abs(np.log(np.maximum(total(np.sqrt(p * q)), EPSILON)))


# Shares sum to 1, so 2 - 2 Σ √(pq) is the squared chord, which keeps its precision near zero.
@_on_shares
def hellinger(p: Floats, q: Floats) -> Floats:
    return np.sqrt(2 * squaredchord(p, q))


@_on_shares
def matusita(p: Floats, q: Floats) -> Floats:
    return np.sqrt(squaredchord(p, q))


@_on_shares
def squaredchord(p: Floats, q: Floats) -> Floats:
    return total((np.sqrt(p) - np.sqrt(q)) ** 2)


@_on_shares
def pearson(p: Floats, q: Floats) -> Floats:
    return total((p - q) ** 2 / np.maximum(q, EPSILON))


@_on_shares
def neyman(p: Floats, q: Floats) -> Floats:
    return pearson(q, p)


@_on_shares
def squared(p: Floats, q: Floats) -> Floats:
    return total(_ratio((p - q) ** 2, p + q))


@_on_shares
def probsymmetric(p: Floats, q: Floats) -> Floats:
    return 2 * squared(p, q)


@_on_shares
def divergence(p: Floats, q: Floats) -> Floats:
    return 2 * total(_ratio(p - q, p + q) ** 2)


@_on_shares
def clark(p: Floats, q: Floats) -> Floats:
    return np.sqrt(total(_ratio(p - q, p + q) ** 2))


@_on_shares
def additivesymmetric(p: Floats, q: Floats) -> Floats:
    return total(np.where(p * q > 0, (p - q) ** 2 * (p + q) / (p * q), 0))
