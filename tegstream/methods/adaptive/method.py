"""The adaptive method: references that follow the meter, but not into an alarm.

See docs/adaptive.md. A meter's memory holds:

- `last` and `usual`: the portrait of the last epoch learned, and a running mean of portraits;
- `past`: a ring of recent departures, `recorded` in all, each measured before it was learned;
- `streak`: how many suspect epochs have come in a row;
- `habits`: running means of the shares that causes quote;
- fixed at training: the `heights` of the levels, and `least_live`, the share of non-zero
  readings under which the meter counts as dead.
"""

from collections.abc import Sequence

import numpy as np

from tegstream.common.arrays import Array, Bools, Floats, Ints
from tegstream.methods.adaptive.calibration import Calibration, combine
from tegstream.methods.adaptive.causes import explain, habits, usual_steps
from tegstream.methods.adaptive.views import (
    VIEWS,
    band_starts,
    departures,
    level_heights,
    log_edges,
    portraits,
)
from tegstream.methods.graph import HOURS, Graphs
from tegstream.methods.method import Epochs, Fit, Judgement, Memory, Trained

LEARNING_RATE = 0.1  # each epoch's weight in `usual`
PAST_EPOCHS = 100
SUSPECT = 0.05  # a p-value. It is not alpha, so that alpha changes no score or p-value.
HOLD_EPOCHS = 4  # suspect epochs in a row that are not learned
BLATANT = 10.0  # a score that honest change seldom keeps up, so a longer hold costs little
BLATANT_HOLD_EPOCHS = 16
DEAD_SHARE = 0.25  # of the share of non-zero readings in a good training epoch
DEAD_SCORE = 100.0  # far above any threshold

_CELLS_AT_ONCE = 1 << 17  # keeps temporary arrays in the processor's cache


class AdaptiveMethod:
    name = "adaptive"
    uses_time = True
    min_epochs = 4

    def level_edges(self, values: Floats, n_bins: int) -> Floats:
        return log_edges(values, n_bins)

    def memory_type(self, n_bins: int) -> np.dtype[np.void]:
        n_levels = n_bins + 2
        n_bands = len(band_starts(n_levels))
        portrait = (2 + HOURS + n_bands**2,)
        return np.dtype(
            [
                ("last", "<f4", portrait),
                ("usual", "<f4", portrait),
                ("past", "<f4", (len(VIEWS), PAST_EPOCHS)),
                ("recorded", "<i8"),
                ("streak", "<i8"),
                ("habits", "<f4", (1 + n_levels + HOURS * n_bands,)),
                ("heights", "<f8", (n_levels,)),
                ("least_live", "<f8"),
            ]
        )

    def fit(
        self, stack: Epochs, edges: Floats, values: Floats, interval: int, metric: str, alpha: float
    ) -> Fit:
        live = _live_shares(stack.graphs, edges[None])
        least_live = DEAD_SHARE * np.quantile(live, 0.75)
        epochs = stack.graphs[live >= least_live]
        heights = level_heights(edges, values)
        seen = portraits(epochs, heights[None])
        usual = _running_means(seen)
        past = _nearer(seen, np.concatenate((usual[:1], seen[:-1])), usual[:-1])
        ring = np.zeros((len(VIEWS), PAST_EPOCHS), np.float32)
        recent = past[-PAST_EPOCHS:]
        ring[:, : len(recent)] = recent.T
        memory = {
            "last": seen[-1].astype(np.float32),
            "usual": usual[-1].astype(np.float32),
            "past": ring,
            "recorded": np.array(len(recent), np.int64),
            "streak": np.array(0, np.int64),
            "habits": _running_means(habits(epochs))[-1].astype(np.float32),
            "heights": heights,
            "least_live": np.array(least_live),
        }
        calibration = _calibration(_as_stack(memory))
        baseline = combine(calibration.excess(past))
        return Fit(baseline, calibration.thresholds(alpha).item(), memory)

    def judge(self, epochs: Epochs, models: Sequence[Trained], memory: Memory) -> list[Judgement]:
        step = max(1, _CELLS_AT_ONCE // epochs.graphs.counts[0].size)
        judgements = []
        for part in (slice(start, start + step) for start in range(0, len(epochs), step)):
            rows = {name: array[part] for name, array in memory.items()}
            judgements += _judge(epochs[part], models[part], rows)
        return judgements

    def threshold(self, model: Trained, memory: Memory) -> float:
        return float(_calibration(_as_stack(memory)).thresholds(model.alpha)[0])

    def reference(self, model: Trained, memory: Memory) -> Array:
        return usual_steps(memory, model.n_bins + 2)

    def accept(self, model: Trained, memory: Memory) -> Memory:
        return {**memory, "streak": np.array(BLATANT_HOLD_EPOCHS), "least_live": np.array(0.0)}

    def migrate(self, model: Trained, old: Memory) -> Memory:
        return old


def _judge(stack: Epochs, models: Sequence[Trained], memory: Memory) -> list[Judgement]:
    epochs = stack.graphs
    seen = portraits(epochs, memory["heights"])
    departed = _nearer(seen, memory["last"].astype(np.float64), memory["usual"].astype(np.float64))
    dead = _live_shares(epochs, np.array([model.edges for model in models])) < memory["least_live"]

    calibration = _calibration(memory)
    # Gaps add noise, so an epoch's evidence counts by the share of its steps that it has.
    coverage = epochs.sizes()[1] / [model.epoch_size - 1 for model in models]
    excess = calibration.excess(departed) * coverage[:, None]
    excess[dead, VIEWS.index("floor")] = DEAD_SCORE
    scores = combine(excess)
    p_values, thresholds = calibration.p_values(scores), calibration.thresholds(models[0].alpha)

    causes = {}
    if len(flagged := np.flatnonzero(scores > thresholds)):
        theirs = {name: memory[name][flagged] for name in ("usual", "habits")}
        found = explain(
            epochs[flagged], [models[k] for k in flagged.tolist()], theirs, excess[flagged]
        )
        causes = dict(zip(flagged.tolist(), found, strict=True))
    hold = np.where(scores > BLATANT, BLATANT_HOLD_EPOCHS, HOLD_EPOCHS) * (p_values < SUSPECT)
    _learn(memory, epochs, seen, departed, hold, ~dead & ~stack.faulty)
    figures = zip(scores.tolist(), thresholds.tolist(), p_values.tolist(), strict=True)
    return [Judgement(*three, causes.get(k, ())) for k, three in enumerate(figures)]


def _learn(
    memory: Memory, epochs: Graphs, seen: Floats, departed: Floats, hold: Ints, alive: Bools
) -> None:
    """The policy for lasting change.

    An epoch is learned once `hold` suspect ones have come before it, which is 0 unless it is
    suspect itself. A dead epoch changes nothing, however many come.
    """
    streak, suspect = memory["streak"], hold > 0
    # A streak is recorded once, or it would soon make itself look ordinary.
    rows = np.flatnonzero(alive & ~(suspect & (streak > 0)))
    memory["past"][rows, :, memory["recorded"][rows] % PAST_EPOCHS] = departed[rows]
    memory["recorded"][rows] += 1

    learned = (alive & (streak >= hold))[:, None]
    np.copyto(memory["last"], seen, where=learned)
    for mean, new in ((memory["usual"], seen), (memory["habits"], habits(epochs))):
        np.copyto(mean, mean + LEARNING_RATE * (new - mean), where=learned)
    np.copyto(streak, (streak + 1) * suspect, where=alive)


def _nearer(seen: Floats, last: Floats, usual: Floats) -> Floats:
    """Neither going on as last time nor going back to the usual is a departure."""
    return np.minimum(departures(seen, last), departures(seen, usual))


def _running_means(rows: Floats) -> Floats:
    """The running mean before each row, and after the last. It starts from the plain mean."""
    means = [rows.mean(axis=0)]
    for row in rows:
        means.append(means[-1] + LEARNING_RATE * (row - means[-1]))
    return np.array(means)


def _live_shares(epochs: Graphs, edges: Floats) -> Floats:
    """The share of each epoch's readings that are not zero."""
    nodes = epochs.nodes
    zeros = nodes[np.arange(len(nodes)), (edges <= 0).sum(axis=-1)]
    live: Floats = 1 - zeros / nodes.sum(axis=-1)
    return live


def _calibration(memory: Memory) -> Calibration:
    return Calibration(memory["past"], np.minimum(memory["recorded"], PAST_EPOCHS))


def _as_stack(memory: Memory) -> Memory:
    return {name: np.asarray(array)[None] for name, array in memory.items()}
