"""Combines a meter's channels into one score, for a detector whose `feature` is a list.

Each channel is judged by itself. With n channels, chance has n tries at a small p-value, so the
least of them is corrected for that (Šidák's correction). The score is 1 less the corrected p-value,
and the threshold is 1 less alpha. So alpha holds for the meter as a whole.
"""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tegstream.common.errors import UsageError
from tegstream.core.method import Judgement
from tegstream.core.verdict import Verdict, judgement_of
from tegstream.engine.python_engine import PythonEngine
from tegstream.series.names import MAX_CHANNELS, series_name, series_of


class JointScore:
    """Passes each row's readings to the engine as channels, and keeps each meter's joint score."""

    def __init__(self, engine: PythonEngine, keys: Sequence[Hashable]) -> None:
        self.names = [str(key) for key in keys]
        if not 0 < len(set(self.names)) == len(keys) <= MAX_CHANNELS:
            raise UsageError(f"A list of features needs 1 to {MAX_CHANNELS} keys, each only once.")
        self._engine = engine
        self._keys = dict(zip(self.names, keys, strict=True))
        self._threshold = 1 - engine.fleet.settings.alpha / 100
        self._scores: dict[str | None, float] = {}

    def learn(self, meter: str | None, row: Mapping[Any, Any], time: Any) -> Verdict | None:
        """Learn a row. If it ends an epoch or a window, return a verdict, and otherwise None.

        The verdict is that of the most unusual channel, with the joint score, p-value and status.
        """
        self._check_first(row)
        verdicts: list[Verdict] = []
        for channel, key in self._keys.items():
            verdicts += self._engine.update(meter, row.get(key), time, channel=channel)[-1:]
        if not verdicts:
            return None
        chances = {
            verdict.channel: self._chance(series_of(verdict), judgement)
            for verdict in verdicts
            if (judgement := judgement_of(verdict))
        }
        score = self._scores[meter] = _joint_score(list(chances.values()))
        worst = min(verdicts, key=lambda verdict: chances.get(verdict.channel, math.inf))
        if not chances:
            return worst
        is_alarm = score > self._threshold
        return replace(
            worst,
            score=score,
            threshold=self._threshold,
            p_value=1 - score,
            status="anomalous" if is_alarm else "normal",
            causes=worst.causes if is_alarm else (),
        )

    def score(self, meter: str | None, row: Mapping[Any, Any], time: Any) -> float:
        """Return the score of the epoch or window that the row would end, or else the last score.

        Nothing is learned.
        """
        self._check_first(row)
        engine = self._engine
        chances: list[float] = []
        ends_one = False
        for channel, key in self._keys.items():
            name = series_name(meter, channel)
            if engine.model_of(name) and not engine.singles(name).is_quiet(time):
                for judgement in engine.foresee(name, row.get(key), time)[-1:]:
                    ends_one = True
                    chances += [self._chance(name, judgement)] if judgement else []
        return _joint_score(chances) if ends_one else self._scores.get(meter, 0.0)

    def _chance(self, name: str | None, judgement: Judgement) -> float:
        """Return one channel's p-value, made finer for a score that is above the threshold.

        A short training gives no p-value small enough to survive the correction. So beyond the
        threshold, the p-value is taken to keep falling as fast as it did between the baseline's
        median (one half) and the threshold (alpha).
        """
        model = self._engine.model_of(name)
        if not model or judgement.score <= judgement.threshold:
            return judgement.p_value
        alpha = 1 - self._threshold
        spread = judgement.threshold - float(np.median(model.baseline))
        steps = (judgement.score - judgement.threshold) / spread if spread > 0 else math.inf
        return min(judgement.p_value, alpha * math.pow(min(2 * alpha, 1), steps))

    def _check_first(self, row: Mapping[Any, Any]) -> None:
        if not row or self._engine.names.names:
            return
        if absent := set(self._keys.values()) - row.keys():
            raise UsageError(f"The first x has no {absent.pop()!r}; its keys are {list(row)[:10]}.")


def _joint_score(chances: Sequence[float]) -> float:
    return (1 - min(chances)) ** len(chances) if chances else 0.0
