"""The time-evolving-graph method, as its paper gives it.

Simona Bernardi, José Merseguer and Raúl Javierre, "tegdet: An extensible Python Library for
Anomaly Detection using Time-Evolving Graphs", arXiv:2210.08847.

1. Cut the range of the training readings into levels of equal width.
2. Turn each epoch into a graph: a node per level, and an edge for each step between readings.
3. Sum the training epochs' graphs into the global graph.
4. Score each training epoch by its dissimilarity from the global graph. That is the baseline,
   and its `100 - alpha` percentile is the threshold.
5. A new epoch is anomalous if its score is above the threshold.

All five, on three epochs of four readings:

>>> from tegstream.core.graph import count_graphs
>>> from tegstream.core.levels import to_levels
>>> history = np.array([[1.0, 2.0, 4.0, 2.0], [1.0, 2.0, 4.0, 2.0], [1.0, 1.0, 4.0, 2.0]])
>>> edges = equal_width_edges(history, n_bins=3)
>>> to_levels(history[0], edges)
array([1, 2, 4, 2])
>>> graphs = count_graphs(to_levels(history, edges), n_levels=5)
>>> clark = find_metric("Clark")
>>> baseline = clark.score(graphs, graphs.total())
>>> round(percentile_threshold(baseline, alpha=5), 2)
1.57
>>> flat = count_graphs(to_levels(np.array([[2.0, 2.0, 2.0, 2.0]]), edges), n_levels=5)
>>> clark.score(flat, graphs.total()).round(2)
array([2.45])

Training counts its graphs in bulk, as here. A feed's are counted reading by reading, in `counter`.
The paper's 28 measures of dissimilarity are in `formulas`.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from tegstream.common.arrays import Array, Floats
from tegstream.core.causes import graph_causes
from tegstream.core.counts import Counts
from tegstream.core.graph import Graphs
from tegstream.core.levels import flat_width
from tegstream.core.method import Epochs, Fit, Judgement, Memory, Trained, Training
from tegstream.core.metrics.registry import find_metric

_EPOCHS_LEFT_OUT = 8  # enough to measure their advantage, and few enough to keep training quick


def equal_width_edges(values: Floats, n_bins: int) -> Floats:
    """Return the bounds of `n_bins` levels of equal width, from the least value to the greatest.

    There is one more level below the first bound, and one from the last bound up.
    """
    low, high = values.min(), values.max()
    width = (high - low) / n_bins or flat_width(low)
    edges: Floats = low + np.arange(n_bins + 1) * width
    return edges


def percentile_threshold(baseline: Floats, alpha: float) -> float:
    """Return the baseline's `100 - alpha` percentile.

    It is what `np.percentile` gives, to the last bit, in a tenth of the time.
    """
    ordered: list[float] = sorted(baseline.tolist())
    if not math.isfinite(ordered[-1] - ordered[0]):  # interpolating towards infinity gives NaN
        return ordered[math.ceil((len(ordered) - 1) * (100 - alpha) / 100)]
    place = (len(ordered) - 1) * ((100 - alpha) / 100)
    below = ordered[math.floor(place)]
    above = ordered[math.ceil(place)]
    part = place % 1
    return below + (above - below) * part if part < 0.5 else above - (above - below) * (1 - part)


def p_value(score: float, baseline: Floats) -> float:
    """Return the share of epochs that score at least as high, among the baseline's and this one."""
    return (1 + int(np.count_nonzero(baseline >= score))) / (1 + len(baseline))


def expected_alarm_rate(model: Trained, graphs: Graphs) -> float:
    """Estimate the share of new epochs that a model will flag, if they are like its training ones.

    `graphs` are the training epochs. Each has an advantage over a new epoch: it is part of the
    global graph that it is scored against. This measures the advantage by taking a few epochs out
    of the global graph, one at a time, and counts the baseline scores that are alarms without it.
    """
    count = min(len(graphs), _EPOCHS_LEFT_OUT)
    left_out = np.arange(count) * len(graphs) // count
    without = Graphs(model.counts - graphs.counts[left_out])
    # A smaller global graph moves every score. An epoch that is still in it shows by how much.
    left_in = left_out - 1
    score = find_metric(model.metric).score
    with np.errstate(invalid="ignore"):  # scores may be infinite
        rise_when_out = score(graphs[left_out], without) - model.baseline[left_out]
        rise_when_in = score(graphs[left_in], without) - model.baseline[left_in]
        fair_scores = model.baseline[:, None] + (rise_when_out - rise_when_in)
    return int(np.count_nonzero(fair_scores > model.threshold)) / int(fair_scores.size)


class PaperMethod:
    """The paper's method, as a `Method`. `level_edges` is step 1, `fit` 3 and 4, and `judge` 5."""

    name = "paper"
    uses_time = False
    min_epochs = 2

    def level_edges(self, values: Floats, n_bins: int) -> Floats:
        return equal_width_edges(values, n_bins)

    def fit(self, history: Training, metric: str, alpha: float) -> Fit:
        graphs = history.epochs.graphs
        baseline = find_metric(metric).score(graphs, graphs.total())
        return Fit(baseline, percentile_threshold(baseline, alpha), {})

    def judge(self, epochs: Epochs, models: Sequence[Trained], memory: Memory) -> list[Judgement]:
        global_graphs = Graphs(np.array([model.counts for model in models]))
        scores = find_metric(models[0].metric).score(epochs.graphs, global_graphs).tolist()
        flagged = [k for k, model in enumerate(models) if scores[k] > model.threshold]
        causes = {}
        if flagged:
            rows = np.array(flagged)
            theirs = [models[k] for k in flagged]
            found = graph_causes(epochs.graphs[rows], global_graphs[rows], theirs)
            causes = dict(zip(flagged, found, strict=True))
        return [
            Judgement(score, model.threshold, p_value(score, model.baseline), causes.get(k, ()))
            for k, (model, score) in enumerate(zip(models, scores, strict=True))
        ]

    def judge_windows(
        self, windows: Epochs, models: Sequence[Trained], memory: Memory, looks: float
    ) -> list[Judgement]:
        """Judge windows exactly as epochs: the paper has one threshold, however often it looks."""
        return self.judge(windows, models, memory)

    def quick_judge(self, model: Trained) -> Callable[[Counts], Judgement]:
        score_of = find_metric(model.metric).scorer(Graphs(model.counts[None]))

        def judge(counts: Counts) -> Judgement:
            score = score_of(counts)
            return Judgement(score, model.threshold, p_value(score, model.baseline), ())

        return judge

    def threshold(self, model: Trained, memory: Memory) -> float:
        return model.threshold

    def reference(self, model: Trained, memory: Memory) -> Array:
        return model.counts[: model.n_bins + 2]

    # It learns nothing after training, so its memory is empty.

    def memory_type(self, n_bins: int) -> np.dtype[np.void]:
        return np.dtype([])

    def accept(self, model: Trained, memory: Memory) -> Memory:
        return memory
