"""The detector as a river estimator."""

from collections.abc import Hashable, Iterator
from numbers import Real
from typing import Any

from river import base

from tegstream.common.errors import DataError, UsageError
from tegstream.common.times import find_zone
from tegstream.engine.accumulator import EpochAccumulator
from tegstream.engine.engine import Engine
from tegstream.engine.model import Model
from tegstream.engine.settings import EpochSize, Settings
from tegstream.engine.verdict import Verdict
from tegstream.engine.warmup import Warmup, checked_warmup
from tegstream.series.inputs import zone_name

__all__ = ["TEGAnomalyDetector", "TEGFilter"]


class TEGAnomalyDetector(base.AnomalyDetector):
    """Scores each epoch of one series by how far its graph of levels is from the usual one.

    The score belongs to an epoch, not to a reading. `score_one(x)` gives the score of the epoch
    that `x` would close, and otherwise that of the last verdict. It is 0.0 during the warm-up
    and for an incomplete epoch. Every reading must reach `learn_one`, so use `TEGFilter` in
    place of river's filters, and put no scaler that keeps learning in front.

    Parameters
    ----------
    feature
        The key of the reading in `x`. May be left out when `x` has one numeric value.
    time
        The key of the reading's time in `x`. With dates, epochs go by the clock.
    model
        A trained model. It replaces the warm-up and all parameters below.
    warmup_epochs
        How many epochs to learn from before scoring. Fewer than 100 / `alpha` give a rough
        threshold.
    metric, n_bins, epoch_size, alpha, method, min_coverage
        As for `tegstream.train`.

    Attributes
    ----------
    last_verdict
        The latest epoch's `Verdict`, or None.
    threshold
        The score above which that epoch is anomalous, or None during the warm-up.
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
        feature: Hashable = None,
        *,
        time: Hashable = None,
        model: Model | None = None,
        warmup_epochs: int = 26,
        metric: str = "Clark",
        n_bins: int = 30,
        epoch_size: EpochSize = None,
        alpha: float = 5,
        method: str = "paper",
        min_coverage: float = 0.9,
    ) -> None:
        self.feature, self.time, self.model = feature, time, model
        self.warmup_epochs, self.metric, self.n_bins = warmup_epochs, metric, n_bins
        self.epoch_size, self.alpha, self.method = epoch_size, alpha, method
        self.min_coverage = min_coverage
        self.last_verdict: Verdict | None = None
        self._score = 0.0
        self._key = feature
        if model is not None:
            self._accumulator = EpochAccumulator(model)
            return
        settings = Settings.checked(
            metric=metric,
            n_bins=n_bins,
            epoch_size=epoch_size,
            alpha=alpha,
            method=method,
            min_coverage=min_coverage,
        )
        engine = Engine(settings)
        engine.add(None, Warmup(checked_warmup(warmup_epochs, settings)))
        self._accumulator = EpochAccumulator.__new__(EpochAccumulator)
        self._accumulator.__setstate__(engine)

    @property
    def trained_model(self) -> Model | None:
        return self._accumulator.model

    @property
    def threshold(self) -> float | None:
        if self.last_verdict and self.last_verdict.threshold is not None:
            return self.last_verdict.threshold
        return self.trained_model.threshold if self.trained_model else None

    @property
    def progress(self) -> str:
        engine = self._accumulator.__getstate__()
        if not (warmup := engine.warmups.get(0)):
            return "Trained."
        done = engine.open_epoch(0)
        return f"Warming up: {done} of {warmup.until} epochs. {warmup.blocked}".strip()

    def learn_one(self, x: dict[Any, Any]) -> None:
        if self.time is None and self._key in x:
            verdicts = self._accumulator.update(x[self._key])
        else:
            self._key, value, time = self._read(x)
            engine = self._accumulator._engine
            if engine.grid.clock is None and engine.warmups and (zone := zone_name([time])):
                engine.zone, engine.grid.zone = zone, find_zone(zone)  # as `train` would find it
            verdicts = self._accumulator.update(value, time)
        if verdicts:
            self.last_verdict = verdicts[-1]
            self._score = verdicts[-1].score or 0.0

    def score_one(self, x: dict[Any, Any]) -> float:
        if self._accumulator._room:  # the epoch is not about to close
            return self._score
        verdict = self._closed_by(x)
        return self._score if verdict is None else verdict.score or 0.0

    def _closed_by(self, x: dict[Any, Any]) -> Verdict | None:
        _, value, time = self._read(x)
        verdicts = self._accumulator._peek(value, time) if self.trained_model else ()
        return verdicts[-1] if verdicts else None

    def _read(self, x: dict[Any, Any]) -> tuple[Hashable, Any, Any]:
        """The feature's key, the reading and its time. An absent feature is a missing reading."""
        if self.time is not None and self.time not in x:
            raise DataError(f"x has no time under {self.time!r}; its keys are {list(x)[:10]}.")
        key = self._key
        if key is None:
            numeric = [k for k, v in x.items() if k != self.time and isinstance(v, Real)]
            if len(numeric) > 1:
                raise UsageError(f"x has several numeric values, {numeric[:10]}. Set feature=.")
            others = [v for k, v in x.items() if k != self.time]
            if not numeric and others and all(isinstance(v, str) and v for v in others):
                raise UsageError(f"x has no numeric value among {list(x)[:10]}. Set feature=.")
            key = numeric[0] if numeric else None
        elif (
            key not in x
            and self._accumulator._engine.grid.clock is None
            and len(x) > (self.time is not None)
        ):
            raise UsageError(f"The first x has no {key!r}; its keys are {list(x)[:10]}.")
        return key, x.get(key), x.get(self.time)


class TEGFilter(base.AnomalyFilter):
    """Classifies by the detector's own threshold, and passes every reading on to it.

    river's `ThresholdFilter` and `QuantileFilter` withhold flagged readings from the detector.
    The epoch then never closes, so its score never changes and the detector stalls for good.

    Parameters
    ----------
    detector
        A `TEGAnomalyDetector`, or a pipeline that ends in one.

    Examples
    --------
    >>> from tegstream import train
    >>> model = train([0.1, 0.4, 0.9, 0.4] * 20, epoch_size=4)
    >>> guard = TEGFilter(TEGAnomalyDetector(model=model))
    >>> for kwh in [0.0, 0.0, 0.0]:
    ...     guard.learn_one({"kwh": kwh})
    >>> guard.classify(guard.score_one({"kwh": 0.0}))
    True
    """

    def __init__(self, detector: TEGAnomalyDetector) -> None:
        super().__init__(detector, protect_anomaly_detector=False)
        self.detector = detector
        if not isinstance(self._last_step, TEGAnomalyDetector):
            raise UsageError("TEGFilter needs a TEGAnomalyDetector, or a pipeline ending in one.")

    @property
    def _last_step(self) -> Any:
        steps = getattr(self.detector, "steps", None)
        return next(reversed(steps.values())) if steps else self.detector

    def classify(self, score: float) -> bool:
        detector = self._last_step
        # A score that is not the last verdict's is the open epoch's, whose threshold may differ.
        threshold = detector.threshold
        if threshold is not None and score != detector._score:
            threshold = detector._accumulator._engine.next_threshold(0)
        return threshold is not None and score > threshold

    def learn_one(self, x: dict[Any, Any], **kwargs: Any) -> None:
        self.detector.learn_one(x, **kwargs)

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, Any]]:
        yield {"detector": TEGAnomalyDetector()}
