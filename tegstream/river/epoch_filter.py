"""A river filter that turns the epoch detector's scores into alarms without stalling it."""

from collections.abc import Iterator
from typing import Any

from river import base

from tegstream.common.errors import UsageError
from tegstream.river.epoch_detector import TEGAnomalyDetector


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
        if not isinstance(self._last_step, TEGAnomalyDetector):
            raise UsageError("TEGFilter needs a TEGAnomalyDetector, or a pipeline ending in one.")

    @property
    def detector(self) -> Any:
        """The wrapped detector.

        This is only another name for river's `anomaly_detector`. As a second attribute, it would
        become a separate object when the filter is cloned.
        """
        return self.anomaly_detector

    @detector.setter
    def detector(self, detector: Any) -> None:
        self.anomaly_detector = detector

    @property
    def _last_step(self) -> Any:
        steps = getattr(self.detector, "steps", None)
        return next(reversed(steps.values())) if steps else self.detector

    def classify(self, score: float) -> bool:
        """Return whether the score that `score_one` has just given is an alarm."""
        detector: TEGAnomalyDetector = self._last_step
        return detector._is_anomalous(score)

    def learn_one(self, x: dict[Any, Any], **kwargs: Any) -> None:
        self.detector.learn_one(x, **kwargs)

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, Any]]:
        yield {"detector": TEGAnomalyDetector()}
