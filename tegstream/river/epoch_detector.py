"""`TEGAnomalyDetector`: the paper's method, or the adaptive one, as a river estimator.

The detector passes each row's reading to an engine, as `Monitor` does, and keeps each meter's
latest verdict. river asks for a score before the reading is learned. So if a reading would end an
epoch or a window, `score_one` has the engine judge that without changing anything. Most rows of a
lone meter take a compiled shortcut, `SingleRows`, and the rest go through `_learn` and `_score`.
"""

from collections.abc import Hashable
from datetime import timedelta
from typing import Any

from river import base

from tegstream.common.errors import TegstreamError, UsageError
from tegstream.core.method import Judgement
from tegstream.core.metrics.registry import MetricChoice
from tegstream.core.settings import CHOICES, DEFAULTS, EpochSize, Settings
from tegstream.core.verdict import Verdict, judgement_of, normalized
from tegstream.engine.feeding import SingleRows
from tegstream.engine.python_engine import PythonEngine
from tegstream.engine.step import StepSize
from tegstream.models.fleet import Fleet
from tegstream.models.model import Model
from tegstream.river.epoch_warnings import EpochWarnings, describe_warmup, warn_of_stall
from tegstream.river.epoch_wording import reword
from tegstream.river.joint_score import JointScore
from tegstream.river.rows import Row, RowKeys, meter_in
from tegstream.series.names import series_name, series_of


class TEGAnomalyDetector(base.AnomalyDetector):
    """Scores each epoch of a meter by how far its graph of levels is from the usual one.

    A score belongs to an epoch's worth of readings. `score_one(x)` gives that of the epoch or
    window that `x` would end, and otherwise that of the last verdict. It is 0.0 during the warm-up
    and for an incomplete epoch. Every reading must reach `learn_one`, so use `TEGFilter` in
    place of river's filters, and put no scaler that keeps learning in front.

    Parameters
    ----------
    feature
        The key of the reading in `x`. May be left out when `x` has one numeric value.
        A list of keys are a meter's channels: each is judged by itself, and the score is that of
        the most unusual. It runs from 0 to 1, and `alpha` holds for all of them together.
    time
        The key of the reading's time in `x`. With dates, epochs go by the clock.
    meter
        The key of the meter's id in `x`, in a stream of several meters. Each is judged by itself.
    model
        A trained `Model` or `Fleet`. It replaces the warm-up and the parameters of training.
    warmup_epochs
        How many epochs to learn from before scoring. Fewer than 100 / `alpha` give a rough
        threshold.
    metric, n_bins, epoch_size, alpha, method, min_coverage
        As for `tegstream.train`.
    normalize
        Score from 0 to 1, as river's metrics expect: 1 less the epoch's p-value.
    step
        Also score the latest epoch's worth of readings this often: a count of readings, or a
        duration such as "1d". With 1, the score moves with every reading.
    lateness, keep, cumulative
        As for `tegstream.Monitor`.

    Attributes
    ----------
    These are of the meter that was last learned from.

    last_verdict
        The latest `Verdict`, provisional or not, or None. Of channels, the most unusual one's.
    threshold
        The score above which that verdict is anomalous, or None during the warm-up.
    trained_model
        The model in use, or None during the warm-up.
    progress
        How far the warm-up is and what blocks it, or else any doubts about the model.

    Examples
    --------
    >>> detector = TEGAnomalyDetector(epoch_size=4, warmup_epochs=20)
    >>> for kwh in [0.1, 0.4, 0.9, 0.4] * 20 + [0.0, 0.0, 0.0]:
    ...     detector.learn_one({"kwh": kwh})
    >>> detector.score_one({"kwh": 0.0}), detector.threshold
    (2.0, 0.0)
    """

    def __init__(
        self,
        feature: Hashable | list[Hashable] = None,
        *,
        time: Hashable = None,
        meter: Hashable = None,
        model: Model | Fleet | None = None,
        warmup_epochs: int = 26,
        metric: MetricChoice = DEFAULTS.metric,
        n_bins: int = DEFAULTS.n_bins,
        epoch_size: EpochSize = None,
        alpha: float = DEFAULTS.alpha,
        method: str = DEFAULTS.method,
        min_coverage: float = DEFAULTS.min_coverage,
        normalize: bool = False,
        lateness: str | timedelta | None = None,
        keep: str | None = None,
        cumulative: bool | None = None,
        step: StepSize = None,
    ) -> None:
        self.feature = feature
        self.time = time
        self.meter = meter
        self.model = model
        self.warmup_epochs = warmup_epochs
        self.metric = metric
        self.n_bins = n_bins
        self.epoch_size = epoch_size
        self.alpha = alpha
        self.method = method
        self.min_coverage = min_coverage
        self.normalize = normalize
        self.lateness = lateness
        self.keep = keep
        self.cumulative = cumulative
        self.step = step
        try:
            self._engine = self._new_engine()
        except TegstreamError as error:
            reword(error)
            raise
        self._channels = JointScore(self._engine, feature) if isinstance(feature, list) else None
        key = None if isinstance(feature, list) else feature
        self._reader = RowKeys(key, time, meter, expects_repeats=bool(keep))
        self._warnings = EpochWarnings()
        self._name: str | None = None  # of the meter last learned from
        self._verdicts: dict[str | None, Verdict] = {}
        self._scores: dict[str | None, float] = {}
        self._rows = SingleRows()
        self._scored: str | None = None  # the meter that a filter is about to classify

    def _new_engine(self) -> PythonEngine:
        options: dict[str, Any] = {
            "lateness": self.lateness,
            "keep": self.keep,
            "cumulative": self.cumulative,
            "step": self.step,
        }
        if self.model is not None:
            engine = PythonEngine(self.model, **options)
            if len(engine.fleet.meters) > 1 and self.meter is None:
                raise UsageError("A fleet needs meter=, the key of each reading's meter in x.")
            engine.localises = isinstance(self.model, Fleet)
            return engine
        settings = Settings.checked(**{name: getattr(self, name) for name in CHOICES})
        return PythonEngine(Fleet(settings, {}), warmup=self.warmup_epochs or 0, **options)

    @property
    def last_verdict(self) -> Verdict | None:
        self._catch_up()
        return self._verdicts.get(self._name)

    @property
    def trained_model(self) -> Model | None:
        return self._engine.model_of(self._series(self._name))

    @property
    def threshold(self) -> float | None:
        return self._threshold_of(self._name)

    @property
    def progress(self) -> str:
        name = self._series(self._name)
        if model := self.trained_model:
            return self._warnings.describe_training(name, model)
        if warmup := describe_warmup(self._engine, name):
            return warmup
        if self.model is not None:
            return "Trained."
        return f"Warming up: 0 of {self.warmup_epochs} epochs."

    def learn_one(self, x: Row) -> None:
        try:
            if not self._rows.learn(x):
                self._learn(x)
        except TegstreamError as error:
            reword(error)
            raise

    def score_one(self, x: Row) -> float:
        rows = self._rows
        if rows.is_quiet(x):
            return rows.score
        if rows.foresee(x):
            return self._score_of(rows.foreseen)
        if rows.n_scored == rows.stalled_at:
            warn_of_stall(rows)
        try:
            return self._score(x)
        except TegstreamError as error:
            reword(error)
            raise

    def __getstate__(self) -> dict[str, Any]:
        self._catch_up()
        return self.__dict__

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if "_key" in state:  # an earlier release's pickle
            key = self.__dict__.pop("_key")
            self._reader = RowKeys(key, self.time, self.meter, expects_repeats=bool(self.keep))
            self._warnings = EpochWarnings()

    def _learn(self, x: Row) -> None:
        """Learn a row that the shortcut, `_rows`, did not take."""
        keys, engine = self._reader, self._engine
        self._warnings.listen_to(engine)
        name = self._name = meter_in(x, keys.meter_key)
        time = keys.time_in(x)
        if not self._channels:
            key = keys.value_key = keys.value_key_in(x, is_first=not engine.names.names)
            self._keep(engine.update(name, x.get(key), time))
            if keys.is_looking_for_meters:
                keys.look_for_meters(x)
            elif self.meter is None:
                self._open_rows()
        elif verdict := self._channels.learn(name, x, time):
            self._verdicts[name] = verdict
        if engine.drops.latest:
            self._warnings.look_at_warmup(engine, self._series(name))
        self._warnings.give()

    def _score(self, x: Row) -> float:
        """Score a row that the shortcut, `_rows`, could not score."""
        self._catch_up()
        keys, engine = self._reader, self._engine
        name = self._scored = meter_in(x, keys.meter_key)
        time = keys.time_in(x)
        if self._channels:
            return self._channels.score(name, x, time)
        value = x.get(keys.value_key_in(x, is_first=not engine.names.names))
        if engine.model_of(name) and not engine.singles(name).is_quiet(time):
            for judgement in engine.foresee(name, value, time)[-1:]:
                self._rows.foreseen = judgement
                return self._score_of(judgement)
        return self._scores.get(name, 0.0)

    def _series(self, name: str | None) -> str | None:
        """Return the engine's name for a meter.

        For a meter with channels, that names the channel of its last verdict, or else its first.
        """
        if not self._channels:
            return name
        verdict = self._verdicts.get(name)
        return series_of(verdict) if verdict else series_name(name, self._channels.names[0])

    def _open_rows(self) -> None:
        """Let the shortcut take the lone meter's next rows."""
        self._rows.value_key = self._reader.value_key
        self._rows.time_key = self.time
        self._rows.score = self._scores.get(None, 0.0)
        self._settle()

    def _settle(self) -> None:
        """Collect the verdicts that are due, and connect the shortcut to the engine again."""
        self._keep(self._engine.settle())
        self._engine.open_rows(self._rows, self._settle)
        self._warnings.look_at_warmup(self._engine, None)
        self._warnings.give()

    def _catch_up(self) -> None:
        """Judge the window that `_rows` may have put off."""
        if self._rows.has_news():
            self._settle()

    def _is_anomalous(self, score: float) -> bool:
        """Return whether a score is an alarm, for the meter that was last scored."""
        name = self._scored
        if not self._engine.model_of(self._series(name)):
            return False
        if self.normalize or self._channels:
            return score > self._cut()
        # A score that is not the last verdict's is a coming one's, whose threshold may differ.
        foreseen = self._rows.foreseen
        if foreseen and score == foreseen.score:
            return score > foreseen.threshold
        threshold = self._threshold_of(name)
        if score != self._scores.get(name, 0.0):
            threshold = self._engine.next_threshold(name)
        return threshold is not None and score > threshold

    def _threshold_of(self, name: str | None) -> float | None:
        model = self._engine.model_of(self._series(name))
        if not model:
            return None
        if self.normalize or self._channels:
            return self._cut()
        self._catch_up()
        verdict = self._verdicts.get(name)
        return model.threshold if not verdict or verdict.threshold is None else verdict.threshold

    def _cut(self) -> float:
        """Return the threshold for scores that run from 0 to 1."""
        return 1 - self._engine.fleet.settings.alpha / 100

    def _score_of(self, judgement: Judgement | None) -> float:
        if judgement is None:
            return 0.0
        return normalized(judgement, self._cut()) if self.normalize else judgement.score

    def _keep(self, verdicts: tuple[Verdict, ...]) -> None:
        if verdicts:
            self._verdicts[self._name] = verdicts[-1]
            self._scores[self._name] = self._rows.score = self._score_of(judgement_of(verdicts[-1]))
