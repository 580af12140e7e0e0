"""The adaptive method: references that follow the meter, but not into an alarm.

An epoch is measured (`measures`) and compared with its meter's recent and usual epochs, and with
last year's (`memory`, `seasons`). The differences are weighed into a score (`views`), which the
meter's past scores turn into a p-value (`calibration`). Then the epoch is learned, unless it is
suspect (`learning`). See docs/adaptive.md.
"""

from collections.abc import Sequence

import numpy as np

from tegstream.common.arrays import Array, Floats
from tegstream.common.times import DAY
from tegstream.methods.adaptive import learning, migration, seasons
from tegstream.methods.adaptive.calibration import Calibration
from tegstream.methods.adaptive.causes import explain
from tegstream.methods.adaptive.habits import Habits
from tegstream.methods.adaptive.memory import (
    RECENT,
    USUAL,
    WHOLE,
    blank_memory,
    compare,
    look,
    memory_type,
)
from tegstream.methods.adaptive.outline import USE
from tegstream.methods.adaptive.scale import bands_of, level_heights, log_edges
from tegstream.methods.adaptive.training import study
from tegstream.methods.adaptive.views import HANDICAPS, changes, score
from tegstream.methods.graph import readings_per_day
from tegstream.methods.method import Epochs, Fit, Judgement, Memory, Trained

DEAD_SCORE = 100.0  # far above any threshold
_STALE = 4.0  # a score against the recent reference that shows it to be out of date


class AdaptiveMethod:
    name = "adaptive"
    uses_time = True
    min_epochs = 4

    def level_edges(self, values: Floats, n_bins: int) -> Floats:
        return log_edges(values, n_bins)

    def memory_type(self, n_bins: int) -> np.dtype[np.void]:
        return memory_type(n_bins)

    def fit(
        self,
        epochs: Epochs,
        edges: Floats,
        values: Floats,
        interval: int,
        metric: str,
        alpha: float,
    ) -> Fit:
        memory = blank_memory(level_heights(edges, values))
        baseline = study(epochs, memory, interval)
        threshold = Calibration(memory["past"]).thresholds(alpha).item()
        return Fit(baseline, threshold, {name: stack[0] for name, stack in memory.items()})

    def judge(self, epochs: Epochs, models: Sequence[Trained], memory: Memory) -> list[Judgement]:
        size = epochs.levels.shape[1]
        intervals = [model.interval_micros for model in models]
        per_day = np.array([readings_per_day(interval, size) for interval in intervals])
        spans = np.array([seasons.days_spanned(interval, size) for interval in intervals])
        begins = memory["next_day"] if epochs.starts is None else epochs.starts / DAY
        middles = begins + spans / 2

        seen = look(epochs, memory, per_day)
        dead = seen.dead(memory)
        quiet = seen.quiet(memory)
        last_year = seasons.last_year(memory, middles)
        differed = compare(seen, memory["outlines"], memory["steps"], last_year)
        changed = changes(differed, memory["spread"][:, None]) * seen.trust[:, None, None]
        against = score(changed) + HANDICAPS
        against[:, 2:][np.isnan(last_year[..., USE])] = np.inf  # an unknown season excuses nothing
        scores = against.min(axis=-1)
        if migration.needs_bridge(memory).any():
            bridged = migration.bridged_scores(epochs, memory, differed, per_day)
            scores = np.maximum(scores, bridged)
        if quiet.any():
            scores[dead] = DEAD_SCORE
            scores[quiet & seasons.may_be_off(memory, middles)] = 0

        calibration = Calibration(memory["past"])
        p_values = calibration.p_values(scores)
        thresholds = calibration.thresholds(models[0].alpha)
        causes = {}
        if len(flagged := np.flatnonzero(scores > thresholds)):
            nearest = changed[flagged, against[flagged, :2].argmin(axis=-1)]
            found = explain(epochs, models, memory, seen, flagged, nearest)
            causes = dict(zip(flagged.tolist(), found, strict=True))

        suspect = p_values < learning.SUSPECT
        sound = ~(dead | epochs.faulty)
        rises = np.fmax(differed[:, RECENT, USE], 0)
        rows = learning.note_scores(memory, scores, suspect, sound, rises)
        stale = suspect | (against[:, RECENT] > _STALE)
        learning.learn(memory, rows, seen, differed, middles, stale)
        for row in np.flatnonzero(quiet | (memory["quiet_since"] != seasons.NEVER)).tolist():
            seasons.follow_quiet(
                memory, row, begins[row], quiet=quiet[row], faulty=epochs.faulty[row]
            )
        memory["latest"][:] = seen.outlines
        memory["next_day"][:] = begins + spans

        figures = zip(scores.tolist(), thresholds.tolist(), p_values.tolist(), strict=True)
        return [Judgement(*three, causes.get(row, ())) for row, three in enumerate(figures)]

    def threshold(self, model: Trained, memory: Memory) -> float:
        return float(Calibration(memory["past"][None]).thresholds(model.alpha)[0])

    def reference(self, model: Trained, memory: Memory) -> Array:
        """The usual graph. A band's steps are shared out among its levels."""
        band = bands_of(model.n_bins + 2)
        nodes = Habits.of(memory["habits"][None] / WHOLE, len(band)).nodes[0] + 1e-12
        weights = nodes / np.bincount(band, nodes)[band]
        between = memory["steps"][USUAL].astype(np.float64).reshape(band[-1] + 1, -1)
        steps: Floats = between[np.ix_(band, band)] * np.outer(weights, weights) / between.sum()
        return steps

    def accept(self, model: Trained, memory: Memory) -> Memory:
        return learning.accept(memory)

    def migrate(self, model: Trained, old: Memory) -> Memory:
        return migration.migrate(model, old)
