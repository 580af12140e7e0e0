"""The score for every reading, as a river estimator. The method is in `core/reading_score/`."""

import math
from collections.abc import Hashable
from numbers import Number
from typing import Any

from river import base

from tegstream.common.errors import DataError, UsageError
from tegstream.core.reading_score.clock import NO_HOUR
from tegstream.core.reading_score.scorer import SeriesScorer
from tegstream.series.from_tables import as_name
from tegstream.series.from_values import as_value
from tegstream.series.hours import hour_of


class ReadingScorer(base.AnomalyDetector):
    """Scores each reading from 0 to 1 by how odd it is, given the readings before it.

    It needs no model and no choices. It learns what is usual for each hour of the day and of the
    week, and how far readings usually are from that. A reading scores high if it is unusually far
    off, if the recent readings have drifted or changed their roughness, or if the series has stuck.
    A change that lasts becomes the new normal. The first 100 readings of a series score 0.

    Each reading takes constant time, and a series takes under 4 KB. The unit does not matter, so
    no scaler is needed. A reading that is None, NaN or infinite is missing, and scores 0.

    Parameters
    ----------
    feature
        The key of the reading in `x`, or a list of keys. By default, every number in `x`. Each
        feature is scored by itself, and the oddest decides.
    time
        The key of the reading's time in `x`: a date, ISO 8601 text or a Unix time. Times may be
        uneven, repeated or late. Without them, the length of a day is found from the readings, if
        they have one.
    meter
        The key of the meter's id in `x`, in a stream of several meters. Each is scored by itself.

    Attributes
    ----------
    alarm
        Whether the reading that was last learned was the first of something new. Scores stay high
        while the readings are odd, but the alarm is raised once.
    expected
        What that reading was expected to be, or None if it was the first of its series. Of several
        features, this is for the one that raised the alarm, or else for the oddest.

    Examples
    --------
    >>> scorer = ReadingScorer()
    >>> for kwh in [1.0, 1.2, 0.9, 1.1] * 100:
    ...     scorer.learn_one({"kwh": kwh})
    >>> scorer.score_one({"kwh": 1.0}) < 0.5 < 0.9 < scorer.score_one({"kwh": 5.0})
    True
    >>> scorer.learn_one({"kwh": 5.0})
    >>> scorer.alarm, round(scorer.expected, 1)
    (True, 1.0)
    """

    def __init__(
        self,
        feature: Hashable | list[Hashable] = None,
        *,
        time: Hashable = None,
        meter: Hashable = None,
    ) -> None:
        if feature == []:
            raise UsageError("feature= is an empty list. Leave it out to score every number in x.")
        self.feature = feature
        self.time = time
        self.meter = meter
        self.alarm = False
        self.expected: float | None = None
        self._meters: dict[str | None, dict[Hashable, SeriesScorer]] = {}

    def score_one(self, x: dict[Any, Any]) -> float:
        scorers = self._meters.get(self._meter_in(x))
        if scorers is None:
            return 0.0
        hour = self._hour_in(x)
        highest = 0.0
        for key, scorer in scorers.items():
            score = scorer.score(as_value(x.get(key)), hour)
            if score > highest:
                highest = score
        return highest

    def learn_one(self, x: dict[Any, Any]) -> None:
        meter = self._meter_in(x)
        hour = self._hour_in(x)
        scorers = self._meters.get(meter)
        if scorers is None or self.feature is None:
            scorers = self._with_new_features(scorers or {}, x)
        # All are read first, so that a bad one leaves nothing half learned.
        readings = [(scorer, as_value(x.get(key))) for key, scorer in scorers.items()]
        self._meters[meter] = scorers
        oddest = (False, -1.0, math.nan)
        for scorer, value in readings:
            score = scorer.learn(value, hour)
            oddest = max(oddest, (scorer.alarm, score, scorer.expected))
        self.alarm, _, expected = oddest
        self.expected = None if math.isnan(expected) else expected

    def _with_new_features(
        self, scorers: dict[Hashable, SeriesScorer], x: dict[Any, Any]
    ) -> dict[Hashable, SeriesScorer]:
        """Return a meter's scorers, with one more for each feature that it has not had before."""
        others = [key for key in x if key not in scorers and key not in (self.time, self.meter)]
        if self.feature is None:
            keys = [key for key in others if isinstance(x[key], Number)]
            if not keys and not scorers and others and all(_is_text(x[key]) for key in others):
                raise UsageError(
                    f"x has no number among {list(x)[:10]}. Convert the reading, or set feature=."
                )
        else:
            keys = self.feature if isinstance(self.feature, list) else [self.feature]
            absent = [key for key in keys if key not in x]
            if absent and not self._meters and not set(others) <= set(keys):
                raise UsageError(f"The first x has no {absent[0]!r}; its keys are {list(x)[:10]}.")
        return scorers | {key: SeriesScorer() for key in keys}

    def _meter_in(self, x: dict[Any, Any]) -> str | None:
        if not hasattr(x, "get"):
            raise UsageError(f"x is a dict of features, such as {{'kwh': 0.3}}, not {x!r:.60}.")
        if self.meter is None:
            return None
        if x.get(self.meter) is None:
            raise DataError(f"x has no meter under {self.meter!r}; its keys are {list(x)[:10]}.")
        return as_name(x[self.meter])

    def _hour_in(self, x: dict[Any, Any]) -> int:
        if self.time is None:
            return NO_HOUR
        if self.time not in x and not self._meters:
            raise DataError(f"x has no time under {self.time!r}; its keys are {list(x)[:10]}.")
        return hour_of(x.get(self.time))


def _is_text(value: object) -> bool:
    return isinstance(value, str) and bool(value)
