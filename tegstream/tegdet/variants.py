"""Where each tegdet release departs from the paper's printed formulas. See docs/paper.md.

To give a release's numbers, a `Variant` replaces the few metrics that the release computes
otherwise, and cuts epochs as it does. `PRINTED` changes nothing, and `AS_PUBLISHED` is the release
behind the paper's results.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from tegstream.common.arrays import Floats, Ints
from tegstream.core.graph import Graphs, count_graphs
from tegstream.core.levels import to_levels
from tegstream.core.metrics.dissimilarity import Metric, over_shares
from tegstream.core.metrics.formulas import total
from tegstream.core.metrics.registry import MetricChoice, find_metric

WILDCARD = -1


@dataclass(frozen=True, slots=True)
class Variant:
    """One way to compute the paper's method.

    `departures` replace the core's metrics of the same names. With `stretches_epochs`, the readings
    that are left over after the last whole epoch make every epoch longer, as far as they go round.
    """

    departures: Mapping[str, Callable[[Graphs, Graphs], Floats]]
    stretches_epochs: bool

    def metric(self, name: MetricChoice) -> Metric:
        """Return the named metric as this variant computes it."""
        printed = find_metric(name)
        if printed.source is not None:  # a user's own, whatever it is called
            return printed
        return Metric(printed.name, self.departures.get(printed.name, printed.compare))

    def graphs(self, values: Floats, edges: Floats, size: int) -> Graphs:
        """Cut readings into epochs and return their graphs.

        They must fill one epoch, without gaps.
        """
        length = len(values)
        if self.stretches_epochs:
            size = length // (length // size)
        epochs = values[: length // size * size].reshape(-1, size)
        return count_graphs(to_levels(epochs, edges), len(edges) + 1)


def with_wildcards(epochs: Graphs) -> tuple[Ints, Ints]:
    """Return node and edge counts, with WILDCARD wherever a level is absent from the epoch."""
    present = epochs.nodes > 0
    between_present = present[:, :, None] & present[:, None, :]
    return (
        np.where(present, epochs.nodes, WILDCARD),
        np.where(between_present, epochs.edges, WILDCARD),
    )


def _jaccard(p: Floats, q: Floats) -> Floats:
    return 1 - total(p * q) / (2 * total(p * p) - total(p * q))


def _dice(p: Floats, q: Floats) -> Floats:
    return 1 - total(p * q) / total(p * p)


def _signed_lorentzian(p: Floats, q: Floats) -> Floats:
    return total(np.log1p(p - q))


def _wildcard_cosine(epochs: Graphs, reference: Graphs) -> Floats:
    nodes, edges = with_wildcards(epochs)
    p = np.hstack([nodes, edges.reshape(len(epochs), -1)]).astype(np.float64)
    q = np.hstack([reference.nodes, reference.cells]).astype(np.float64)
    similarity: Floats = total(p * q) / (np.sqrt(total(p * p)) * np.sqrt(total(q * q)))
    return 1 - np.maximum(similarity, 0)


def _plain_hamming(epochs: Graphs, reference: Graphs) -> Floats:
    return np.asarray(1 - ((epochs.cells > 0) == (reference.cells > 0)).mean(axis=1))


_IN_BOTH_RELEASES = {
    "Jaccard": over_shares(_jaccard, sparse=True),
    "Dice": over_shares(_dice, sparse=True),
    "Lorentzian": over_shares(_signed_lorentzian, sparse=True),
}

PRINTED = Variant({}, stretches_epochs=False)
RELEASES = {
    "1.0": Variant(_IN_BOTH_RELEASES | {"Cosine": _wildcard_cosine}, stretches_epochs=True),
    "1.1": Variant(_IN_BOTH_RELEASES | {"Hamming": _plain_hamming}, stretches_epochs=True),
}
AS_PUBLISHED = RELEASES["1.0"]
