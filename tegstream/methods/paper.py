"""The paper's method: a fixed global graph, and a percentile of the training epochs' scores."""

import math
from collections.abc import Sequence

import numpy as np

from tegstream.common.arrays import Array, Floats
from tegstream.engine.model import Model
from tegstream.engine.settings import Settings
from tegstream.methods.causes import graph_causes
from tegstream.methods.graph import Graphs
from tegstream.methods.levels import equal_width_edges
from tegstream.methods.method import Fit, Judgement, Memory, Method
from tegstream.methods.metrics import find_metric


def percentile_threshold(baseline: Floats, alpha: float) -> float:
    if np.isfinite(baseline).all():
        return float(np.percentile(baseline, 100 - alpha))
    # Interpolating towards infinity gives NaN.
    return float(np.sort(baseline)[math.ceil((len(baseline) - 1) * (100 - alpha) / 100)])


class PaperMethod:
    name = "paper"
    uses_time = False
    min_epochs = 2

    def level_edges(self, values: Floats, n_bins: int) -> Floats:
        return equal_width_edges(values, n_bins)

    def fit(
        self, epochs: Graphs, total: Graphs, edges: Floats, values: Floats, settings: Settings
    ) -> Fit:
        baseline = find_metric(settings.metric).score(epochs, total)
        return Fit(baseline, percentile_threshold(baseline, settings.alpha), {})

    def judge(self, epochs: Graphs, models: Sequence[Model], memory: Memory) -> list[Judgement]:
        if all(model is models[0] for model in models):
            reference = models[0].graph
        else:
            reference = Graphs(np.stack([model.counts for model in models]))
        scores = find_metric(models[0].metric).score(epochs, reference)
        causes = {}
        if len(flagged := np.flatnonzero(scores > [model.threshold for model in models])):
            theirs = reference[flagged] if len(reference) > 1 else reference
            found = graph_causes(epochs[flagged], theirs, [models[k] for k in flagged.tolist()])
            causes = dict(zip(flagged.tolist(), found, strict=True))
        judgements = []
        for k, (model, score) in enumerate(zip(models, scores.tolist(), strict=True)):
            as_high = np.count_nonzero(model.baseline >= score)
            p_value = (1 + int(as_high)) / (1 + len(model.baseline))
            judgements.append(Judgement(score, model.threshold, p_value, causes.get(k, ())))
        return judgements

    def threshold(self, model: Model, memory: Memory) -> float:
        return model.threshold

    def reference(self, model: Model, memory: Memory) -> Array:
        return model.counts[: model.n_bins + 2]


METHOD: Method = PaperMethod()
