"""The epoch detector as a river estimator."""

import warnings
from collections.abc import Hashable
from datetime import timedelta
from numbers import Real
from typing import Any

from river import base

from tegstream.common.errors import DataError, UsageError
from tegstream.engine.channels import Channels
from tegstream.engine.feeding import SingleRows
from tegstream.engine.monitor import Monitor
from tegstream.engine.step import StepSize
from tegstream.engine.verdict import Verdict, judgement_of
from tegstream.methods.method import Judgement
from tegstream.models.fleet import Fleet
from tegstream.models.model import Model
from tegstream.models.settings import CHOICES, DEFAULTS, EpochSize, Settings
from tegstream.series.from_tables import as_name
from tegstream.series.names import series_name, series_of

_ID_WORDS = ("meter", "id", "device", "sensor", "customer", "house", "site")
_ROWS_LOOKED_AT = 50  # for signs that they are several meters'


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
        A sentence on how far the warm-up is, and what blocks it.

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
        metric: str = DEFAULTS.metric,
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
        self._monitor = self._new_monitor()
        self._channels = Channels(self._monitor, feature) if isinstance(feature, list) else None
        self._key = None if isinstance(feature, list) else feature
        self._name: str | None = None  # of the meter last learned from
        self._verdicts: dict[str | None, Verdict] = {}
        self._scores: dict[str | None, float] = {}
        self._first_rows: list[tuple[object, ...]] | None = [] if meter is None else None
        self._rows = SingleRows()
        self._scored: str | None = None  # the meter that a filter is about to classify

    def _new_monitor(self) -> Monitor:
        options: dict[str, Any] = {
            "lateness": self.lateness,
            "keep": self.keep,
            "cumulative": self.cumulative,
            "step": self.step,
        }
        if self.model is not None:
            monitor = Monitor(self.model, **options)
            if len(monitor.fleet.meters) > 1 and self.meter is None:
                raise UsageError("A fleet needs meter=, the key of each reading's meter in x.")
            monitor.localises = isinstance(self.model, Fleet)
            return monitor
        settings = Settings.checked(**{name: getattr(self, name) for name in CHOICES})
        return Monitor(Fleet(settings, {}), warmup=self.warmup_epochs or 0, **options)

    @property
    def last_verdict(self) -> Verdict | None:
        self._catch_up()
        return self._verdicts.get(self._name)

    @property
    def trained_model(self) -> Model | None:
        return self._monitor.model_of(self._series(self._name))

    @property
    def threshold(self) -> float | None:
        return self._threshold_of(self._name)

    @property
    def progress(self) -> str:
        if self.trained_model:
            return "Trained."
        if warmup := self._monitor.progress.warmup_of(self._series(self._name)):
            return f"Warming up: {warmup}"
        if self.model is not None:
            return "Trained."
        return f"Warming up: 0 of {self.warmup_epochs} epochs."

    def learn_one(self, x: dict[Any, Any]) -> None:
        if self._rows.learn(x):
            return
        self._name = self._name_in(x)
        if self._channels:
            if verdict := self._channels.learn(self._name, x, self._time_in(x)):
                self._verdicts[self._name] = verdict
            return
        self._key, value, time = self._read(x)
        self._keep(self._monitor.update(self._name, value, time))
        if self._first_rows is not None:
            self._look_for_meters(x, self._first_rows)
        elif self.meter is None:
            self._open_rows()

    def score_one(self, x: dict[Any, Any]) -> float:
        if self._rows.is_quiet(x):
            return self._rows.score
        if self._rows.foresee(x):
            return self._score_of(self._rows.foreseen)
        self._catch_up()
        name = self._scored = self._name_in(x)
        if self._channels:
            return self._channels.score(name, x, self._time_in(x))
        _, value, time = self._read(x)
        if self._monitor.model_of(name) and not self._monitor.singles(name).is_quiet(time):
            for judgement in self._monitor.foresee(name, value, time)[-1:]:
                self._rows.foreseen = judgement
                return self._score_of(judgement)
        return self._scores.get(name, 0.0)

    def __getstate__(self) -> dict[str, Any]:
        self._catch_up()
        return self.__dict__

    def _series(self, name: str | None) -> str | None:
        """Of a meter with channels: that of its last verdict, or else the first."""
        if not self._channels:
            return name
        verdict = self._verdicts.get(name)
        return series_of(verdict) if verdict else series_name(name, self._channels.names[0])

    def _open_rows(self) -> None:
        self._rows.value_key = self._key
        self._rows.time_key = self.time
        self._rows.score = self._scores.get(None, 0.0)
        self._settle()

    def _settle(self) -> None:
        self._keep(self._monitor.settle())
        self._monitor.open_rows(self._rows, self._settle)

    def _catch_up(self) -> None:
        """Judge the window that `_rows` may have put off."""
        if self._rows.has_news():
            self._settle()

    def _is_anomalous(self, score: float) -> bool:
        """Whether a score of the meter that was last scored is an alarm."""
        name = self._scored
        if not self._monitor.model_of(self._series(name)):
            return False
        if self.normalize or self._channels:
            return score > self._cut()
        # A score that is not the last verdict's is a coming one's, whose threshold may differ.
        foreseen = self._rows.foreseen
        if foreseen and score == foreseen.score:
            return score > foreseen.threshold
        threshold = self._threshold_of(name)
        if score != self._scores.get(name, 0.0):
            threshold = self._monitor.next_threshold(name)
        return threshold is not None and score > threshold

    def _threshold_of(self, name: str | None) -> float | None:
        model = self._monitor.model_of(self._series(name))
        if not model:
            return None
        if self.normalize or self._channels:
            return self._cut()
        self._catch_up()
        verdict = self._verdicts.get(name)
        return model.threshold if not verdict or verdict.threshold is None else verdict.threshold

    def _cut(self) -> float:
        return 1 - self._monitor.fleet.settings.alpha / 100

    def _score_of(self, judgement: Judgement | None) -> float:
        if judgement is None:
            return 0.0
        if not self.normalize:
            return judgement.score
        # The paper's p-values are coarse, so one may fall on the wrong side of its threshold.
        score, cut = 1 - judgement.p_value, self._cut()
        if judgement.score > judgement.threshold:
            return score if score > cut else (cut + 1) / 2
        return min(score, cut)

    def _keep(self, verdicts: tuple[Verdict, ...]) -> None:
        if verdicts:
            self._verdicts[self._name] = verdicts[-1]
            self._scores[self._name] = self._rows.score = self._score_of(judgement_of(verdicts[-1]))

    def _name_in(self, x: dict[Any, Any]) -> str | None:
        if not hasattr(x, "get"):
            raise UsageError(f"x is a dict of features, such as {{'kwh': 0.3}}, not {x!r:.60}.")
        if self.meter is None:
            return None
        if x.get(self.meter) is None:
            raise DataError(f"x has no meter under {self.meter!r}; its keys are {list(x)[:10]}.")
        return as_name(x[self.meter])

    def _look_for_meters(self, x: dict[Any, Any], rows: list[tuple[object, ...]]) -> None:
        """Warn if the first rows repeat their times, or take turns between a few ids."""
        ids = [value for key, value in x.items() if str(key).lower().endswith(_ID_WORDS)]
        rows.append((str(x.get(self.time)), *map(str, ids)))
        times = {row[0] for row in rows}
        n_ids = len({row[1:] for row in rows})
        repeats_times = self.time is not None and len(rows) - len(times) >= 6 + len(rows) // 4
        if (repeats_times and not self.keep) or 1 < n_ids <= len(rows) // 3:
            warnings.warn(
                "These rows look like several meters', and are being taken as one. For a fleet, "
                "give meter=, the key of each row's meter.",
                stacklevel=3,
            )
            self._first_rows = None
        elif len(rows) >= _ROWS_LOOKED_AT:
            self._first_rows = None

    def _time_in(self, x: dict[Any, Any]) -> Any:
        if self.time is not None and self.time not in x:
            raise DataError(f"x has no time under {self.time!r}; its keys are {list(x)[:10]}.")
        return x.get(self.time)

    def _read(self, x: dict[Any, Any]) -> tuple[Hashable, Any, Any]:
        """The feature's key, the reading and its time. An absent feature is a missing reading."""
        time = self._time_in(x)
        key = self._key
        if key is None:
            numeric = [
                k for k, v in x.items() if k not in (self.time, self.meter) and isinstance(v, Real)
            ]
            if len(numeric) > 1:
                raise UsageError(f"x has several numeric values, {numeric[:10]}. Set feature=.")
            others = [v for k, v in x.items() if k not in (self.time, self.meter)]
            if not numeric and others and all(isinstance(v, str) and v for v in others):
                raise UsageError(f"x has no numeric value among {list(x)[:10]}. Set feature=.")
            key = numeric[0] if numeric else None
        elif key not in x and not self._monitor.names.names and x.keys() - {self.time, self.meter}:
            raise UsageError(f"The first x has no {key!r}; its keys are {list(x)[:10]}.")
        return key, x.get(key), time
