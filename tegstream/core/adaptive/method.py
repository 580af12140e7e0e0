"""The adaptive method's steps, put together behind the interface that `core/method.py` gives.

An epoch is measured (`measures`) and compared with its meter's recent and usual epochs, and with
last year's (`memory`, `seasons`). The differences are weighed into a score (`views`), which the
meter's past scores turn into a p-value (`calibration`). Then the epoch is learned, unless it is
suspect (`learning`). See docs/method.md.
"""

from collections.abc import Sequence

import numpy as np

from tegstream.common.arrays import Array, Bools, Floats
from tegstream.core.adaptive import learning, seasons
from tegstream.core.adaptive.calibration import Calibration
from tegstream.core.adaptive.causes import find_causes
from tegstream.core.adaptive.habits import Habits
from tegstream.core.adaptive.memory import RECENT, USUAL, WHOLE, blank_memory, memory_type
from tegstream.core.adaptive.outline import USE
from tegstream.core.adaptive.scale import bands_of, level_heights, log_edges
from tegstream.core.adaptive.scoring import Scored, score_epochs
from tegstream.core.adaptive.training import study
from tegstream.core.method import Epochs, Fit, Judgement, Memory, Trained, Training

_STALE = 4.0  # a score against the recent reference that shows it to be out of date


class AdaptiveMethod:
    """Judges each epoch against its meter's memory, and then learns it. See `Method`."""

    name = "adaptive"
    uses_time = True
    min_epochs = 4

    def level_edges(self, values: Floats, n_bins: int) -> Floats:
        return log_edges(values, n_bins)

    def memory_type(self, n_bins: int) -> np.dtype[np.void]:
        return memory_type(n_bins)

    def fit(self, history: Training, metric: str, alpha: float) -> Fit:
        memory = blank_memory(level_heights(history.edges, history.values))
        baseline = study(history.epochs, memory, history.interval)
        threshold = Calibration(memory["past"]).thresholds(alpha).item()
        return Fit(baseline, threshold, {name: stack[0] for name, stack in memory.items()})

    def judge(self, epochs: Epochs, models: Sequence[Trained], memory: Memory) -> list[Judgement]:
        scored = score_epochs(epochs, models, memory)
        thresholds = Calibration(memory["past"]).thresholds(models[0].alpha)
        judgements = _judgements(epochs, models, memory, scored, thresholds)
        p_values = np.array([judgement.p_value for judgement in judgements])
        _learn(epochs, memory, scored, suspect=p_values < learning.SUSPECT)
        return judgements

    def judge_windows(
        self, windows: Epochs, models: Sequence[Trained], memory: Memory, looks: float
    ) -> list[Judgement]:
        scored = score_epochs(windows, models, memory)
        alarmed = memory["streak"] > 0
        thresholds = Calibration(memory["past"]).window_thresholds(models[0].alpha, looks, alarmed)
        return _judgements(windows, models, memory, scored, thresholds)

    def quick_judge(self, model: Trained) -> None:
        return None

    def threshold(self, model: Trained, memory: Memory) -> float:
        return float(Calibration(memory["past"][None]).thresholds(model.alpha)[0])

    def reference(self, model: Trained, memory: Memory) -> Array:
        """Return the meter's usual graph.

        It is remembered between bands of levels, so each band's steps are shared out among its
        levels, by how often each level is used.
        """
        band = bands_of(model.n_bins + 2)
        nodes = Habits.of(memory["habits"][None] / WHOLE, len(band)).nodes[0] + 1e-12
        weights = nodes / np.bincount(band, nodes)[band]
        between = memory["steps"][USUAL].astype(np.float64).reshape(band[-1] + 1, -1)
        steps: Floats = between[np.ix_(band, band)] * np.outer(weights, weights) / between.sum()
        return steps

    def accept(self, model: Trained, memory: Memory) -> Memory:
        return learning.accept(memory)


def _judgements(
    epochs: Epochs, models: Sequence[Trained], memory: Memory, scored: Scored, thresholds: Floats
) -> list[Judgement]:
    """Add p-values to the scores, and causes to those that are above their thresholds."""
    p_values = Calibration(memory["past"]).p_values(scored.scores)
    causes = {}
    if len(flagged := np.flatnonzero(scored.scores > thresholds)):
        nearest = scored.changed[flagged, scored.against[flagged, :2].argmin(axis=-1)]
        found = find_causes(epochs, models, memory, scored.seen, flagged, nearest)
        causes = dict(zip(flagged.tolist(), found, strict=True))
    figures = zip(scored.scores.tolist(), thresholds.tolist(), p_values.tolist(), strict=True)
    return [Judgement(*three, causes.get(row, ())) for row, three in enumerate(figures)]


def _learn(epochs: Epochs, memory: Memory, scored: Scored, *, suspect: Bools) -> None:
    """Update each meter's memory, in place, with the epoch that has just been judged."""
    sound = ~(scored.dead | epochs.faulty)
    rises = np.fmax(scored.differed[:, RECENT, USE], 0)
    rows = learning.note_scores(memory, scored.scores, suspect, sound, rises)
    stale = suspect | (scored.against[:, RECENT] > _STALE)
    middles = scored.begins + scored.spans / 2
    learning.learn(memory, rows, scored.seen, scored.differed, middles, stale)
    for row in np.flatnonzero(scored.quiet | (memory["quiet_since"] != seasons.NEVER)).tolist():
        seasons.follow_quiet(
            memory, row, scored.begins[row], quiet=scored.quiet[row], faulty=epochs.faulty[row]
        )
    memory["latest"][:] = scored.seen.outlines
    memory["next_day"][:] = scored.begins + scored.spans
