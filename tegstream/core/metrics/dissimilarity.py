"""A metric: a way to say how far epochs' graphs are from a global graph."""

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
    """`compare` scores k epoch graphs against k global graphs, or against one.

    `sparse_formula` is what `compare` applies, if it is one that `over_shares` calls sparse.
    `source` is the user's function or class that the metric was made from; the paper's have none.
    """

    name: str
    compare: Callable[[Graphs, Graphs], Floats]
    sparse_formula: Formula | None = None
    source: Callable[..., object] | None = None

    def scorer(self, reference: Graphs) -> Callable[[Counts], float]:
        """What gives `score` for one graph after another, with the least work for each."""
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
    """Apply a formula to relative edge frequencies.

    A `sparse` formula is not shown every cell that both graphs lack: those add nothing to it.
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
