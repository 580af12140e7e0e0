"""Finds reasons to distrust a model, or the data that it was trained on.

Each is a sentence with its way out. They are kept in the model, and shown as warnings by whatever
trains it.
"""

import math
from typing import NamedTuple

import numpy as np

from tegstream.common.arrays import Floats
from tegstream.core.graph import Graphs
from tegstream.core.levels import to_levels
from tegstream.core.paper import expected_alarm_rate
from tegstream.models.model import Model

_MOST_TIMES_ALPHA = 3  # a short history cannot tell a smaller excess of alarms from chance


class Holdout(NamedTuple):
    """How a model of a history's first three quarters judges the last."""

    alarms: int
    epochs: int

    def is_far_above(self, alpha: float) -> bool:
        """Whether the share of alarms is at least twice alpha, and unlikely to be chance."""
        rate, n = alpha / 100, self.epochs
        if self.alarms < max(2 * rate * n, 1):
            return False
        logs = (
            math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)
            + k * math.log(rate) + (n - k) * math.log1p(-rate)
            for k in range(self.alarms, n + 1)
        )  # fmt: skip
        return sum(map(math.exp, logs)) < 0.03

    def warning(self, alpha: float) -> str:
        return (
            "trained on the first three quarters of this history, the model flags "
            f"{self.alarms:,} of the last {self.epochs:,} epochs "
            f"({self.alarms / self.epochs:.0%}), far above alpha {alpha:g}%. Habits may drift: "
            "try --method adaptive, and compare with `tegstream evaluate`."
        )


def doubts(model: Model, graphs: Graphs, values: Floats, takes_zeros_for_normal: bool) -> list[str]:
    """The reasons to distrust a model that has just been trained, each with its way out.

    `graphs` are those of the training epochs, and `values` the readings, with no missing one.
    """
    found = _wrong_alarm_rate(model, graphs)
    if takes_zeros_for_normal:
        found.append(
            "Over three quarters of the readings are zero, so the model takes a dead meter for "
            "normal. If that is wrong, train on a time when the meter worked."
        )
    return found + _squeezed_levels(model, values)


def _wrong_alarm_rate(model: Model, graphs: Graphs) -> list[str]:
    needed = math.ceil(100 / model.alpha)
    if len(model.baseline) < needed:
        doubt = (
            f"The history is too short for alpha {model.alpha:g}: that needs {needed} scored "
            f"epochs, and there are {len(model.baseline)}. The alarm rate will not match alpha. "
            "Train on more, or use a shorter epoch or a higher alpha."
        )
        if model.method == "paper":
            doubt += (
                " With so few, the paper's method may flag nearly every honest epoch: "
                "--method adaptive does not."
            )
        return [doubt]
    if model.method != "paper":
        return []
    if 100 * expected_alarm_rate(model, graphs) <= _MOST_TIMES_ALPHA * model.alpha:
        return []
    # The rate is left out, so that a fleet's meters share one sentence and get one warning.
    return [
        f"Expect false alarms far above alpha {model.alpha:g}%. The threshold comes from epochs "
        "that are part of the global graph, and in this history they score much higher when left "
        'out of it, as new epochs are. Use --method adaptive (in Python, method="adaptive"), or '
        "train on several times as many epochs."
    ]


def _squeezed_levels(model: Model, values: Floats) -> list[str]:
    nodes = model.node_counts
    share = nodes.max() / nodes.sum()
    crowded = share >= 0.99 or (share >= 0.9 and np.count_nonzero(nodes) <= 4)
    if not crowded or model.n_bins <= 4:
        return []
    crowd = values[to_levels(values, model.edges) == nodes.argmax()]
    if len(crowd) == len(values) or len(np.unique(crowd)) <= 10:
        return []
    return [
        f"A few extreme values squeeze {share:.1%} of the readings into one level: most "
        f"lie from {crowd.min():g} to {crowd.max():g}, but the range is "
        f"{values.min():g} to {values.max():.10g}. If those are error codes, "
        "leave them out with --valid-range LOW:HIGH (in Python, make them NaN)."
    ]
