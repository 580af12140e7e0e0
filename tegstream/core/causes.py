"""Why an epoch was flagged, in the user's units."""

from dataclasses import dataclass

import numpy as np

from tegstream.core.graph import Graphs
from tegstream.core.model import Model


@dataclass(frozen=True, slots=True)
class Cause:
    """One way in which an epoch differs from its reference.

    `low` and `high` bound the readings concerned; None is an open end. `observed` and
    `expected` are shares of the epoch and of the reference.
    """

    kind: str
    low: float | None
    high: float | None
    observed: float
    expected: float
    text: str

    def __str__(self) -> str:
        return self.text


def graph_causes(epoch: Graphs, reference: Graphs, model: Model) -> tuple[Cause, ...]:
    """The range of levels whose share grew most, between two stacks of one graph."""
    observed, expected = (
        graph.nodes[0].cumsum() / graph.nodes.sum() for graph in (epoch, reference)
    )
    level = int(np.abs(observed - expected)[:-1].argmax())
    edge = float(model.edges[level])
    share, usual = float(observed[level]), float(expected[level])
    text = f"readings under {edge:.3g} were {share:.0%} of this epoch, usually {usual:.0%}"
    return (Cause("level", None, edge, share, usual, text),)
