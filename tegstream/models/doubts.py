"""Reasons to distrust a model, or the data that it was trained on."""

import math
from typing import NamedTuple

import numpy as np

from tegstream.common.arrays import Floats
from tegstream.methods.levels import to_levels
from tegstream.models.model import Model


class Holdout(NamedTuple):
    """How a model of a history's first three quarters judges the last."""

    alarms: int
    epochs: int

    def is_far_above(self, alpha: float) -> bool:
        """At least twice alpha, and unlikely to be chance."""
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
            f"({self.alarms / self.epochs:.0%}), far above alpha {alpha:g}%. Habits drift: "
            "try --method adaptive, and compare with `tegstream evaluate`."
        )


def doubts(model: Model, values: Floats, takes_zeros_for_normal: bool) -> list[str]:
    """`values` are the training readings, with no missing one."""
    found = []
    needed = math.ceil(100 / model.alpha)
    if len(model.baseline) < needed:
        found.append(
            f"The history is too short for alpha {model.alpha:g}: that needs {needed} scored "
            f"epochs, and there are {len(model.baseline)}. The alarm rate will not match alpha. "
            "Train on more, or use a shorter epoch or a higher alpha."
        )
        if model.method == "paper":
            found[-1] += (
                " With so few, the paper's method may flag nearly every honest epoch: "
                "--method adaptive does not."
            )
    if takes_zeros_for_normal:
        found.append(
            "Over three quarters of the readings are zero, so the model takes a dead meter for "
            "normal. If that is wrong, train on a time when the meter worked."
        )
    return found + _squeezed_levels(model, values)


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
