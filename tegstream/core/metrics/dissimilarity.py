"""Defines a `Metric`, which scores how far epochs' graphs are from a global graph.

Most metrics are a formula over two rows of relative edge frequencies: `p` for the epoch and `q` for
the global graph. `over_shares` turns such a formula into a comparison of graphs.
"""

from collections.abc import Callable
from contextvars import copy_context
from dataclasses import dataclass

import numpy as np

from tegstream.common.arrays import Floats, Ints
from tegstream.common.errors import UsageError
from tegstream.core.counts import Counts, as_graphs
from tegstream.core.graph import Graphs
from tegstream.core.loops import ShareGatherer, gather_shares

_CELLS_AT_ONCE = 1 << 16  # keeps a formula's temporary arrays in the processor's cache

Formula = Callable[[Floats, Floats], Floats]


@dataclass(frozen=True, slots=True)
class Metric:
    """A named measure of the dissimilarity between graphs.

    `compare` scores k epoch graphs against k global graphs, or against one. Call it through
    `score`, which checks its result. `sparse_formula` is the formula behind `compare`, if that
    formula can do without the cells that both graphs lack. `source` is the user's function or class
    that the metric was made from. The paper's metrics have none.
    """

    name: str
    compare: Callable[[Graphs, Graphs], Floats]
    sparse_formula: Formula | None = None
    source: Callable[..., object] | None = None

    def scorer(self, reference: Graphs) -> Callable[[Counts], float]:
        """Return a function that quickly scores one graph at a time against `reference`."""
        formula = self.sparse_formula
        if formula is None:
            return lambda counts: self.score(as_graphs([counts]), reference).item()
        shares = ShareGatherer(reference.cells)
        with np.errstate(all="ignore"):
            quietly = copy_context()  # which is far quicker to enter than `errstate`

        def score(counts: Counts) -> float:
            p, q = shares.gather(counts.cells, counts.overflow)
            return quietly.run(formula, p, q).item()

        return score

    def score(self, epochs: Graphs, reference: Graphs) -> Floats:
        """Return each epoch's dissimilarity from its reference.

        Raise a UsageError if the metric returns NaN, or not one score for each epoch.
        """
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


def over_shares(formula: Formula, *, sparse: bool = False) -> Callable[[Graphs, Graphs], Floats]:
    """Return a comparison of graphs that applies `formula` to their relative edge frequencies.

    With `sparse`, cells that are empty in both graphs may be left out, which is much quicker. The
    formula's result must not depend on such cells.
    """

    def compare(epochs: Graphs, reference: Graphs) -> Floats:
        p, q = epochs.cells, reference.cells
        if not sparse:
            return formula(_shares(p), np.broadcast_to(_shares(q), p.shape))
        if q.shape != p.shape:
            q = np.broadcast_to(q, p.shape)
        return formula(*gather_shares(p.data, q.data))

    return compare


def _shares(cells: Ints) -> Floats:
    shares = cells.astype(np.float64)
    shares /= shares.sum(axis=1, keepdims=True)
    return shares
