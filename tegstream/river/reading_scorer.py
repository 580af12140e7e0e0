"""The score for every reading, as a river estimator. The method is in `core/reading_score/`.

This module finds the meter, the time and the readings in each row. It keeps a `SeriesScorer` for
each feature of each meter, and reports the oddest.
"""

import math
from collections.abc import Hashable
from numbers import Number

from river import base

from tegstream.common.errors import DataError, UsageError
from tegstream.core.reading_score.scorer import SeriesScorer
from tegstream.river.rows import Row, keys_of, meter_in
from tegstream.series.from_values import as_value
from tegstream.series.hours import hour_of

Scorers = dict[Hashable, SeriesScorer]  # of one meter, by feature
_NOTHING_LEARNED = (False, -1.0, math.nan)  # an alarm, a score and what was expected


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
        self._meters: dict[str | None, Scorers] = {}

    def score_one(self, x: Row) -> float:
        scorers = self._meters.get(meter_in(x, self.meter))
        if scorers is None:
            return 0.0
        hour = hour_of(x.get(self.time))
        highest = 0.0
        for key, scorer in scorers.items():
            score = scorer.score(as_value(x.get(key)), hour)
            if score > highest:
                highest = score
        return highest

    def learn_one(self, x: Row) -> None:
        meter = meter_in(x, self.meter)
        hour = hour_of(x.get(self.time))
        scorers = self._meters.get(meter)
        if scorers is None or self.feature is None:
            scorers = self._with_new_features(scorers or {}, x)
        # All are read first, so that a bad one leaves nothing half learned.
        readings = []
        for key, scorer in scorers.items():
            readings.append((scorer, as_value(x.get(key))))
        self._meters[meter] = scorers
        oddest = _NOTHING_LEARNED
        for scorer, value in readings:
            score = scorer.learn(value, hour)
            outcome = (scorer.alarm, score, scorer.expected)
            if outcome > oddest:
                oddest = outcome
        self.alarm, _, expected = oddest
        self.expected = None if math.isnan(expected) else expected

    def _with_new_features(self, scorers: Scorers, x: Row) -> Scorers:
        """Return a meter's scorers, with one more for each feature that it has not had before."""
        if not self._meters:
            self._check_first_row(x)
        if self.feature is not None:
            return {key: SeriesScorer() for key in self._named_features()}
        for key, value in x.items():
            if key in scorers or key == self.time or key == self.meter:
                continue
            if isinstance(value, Number):
                scorers = scorers | {key: SeriesScorer()}
        return scorers

    def _named_features(self) -> list[Hashable]:
        return self.feature if isinstance(self.feature, list) else [self.feature]

    def _check_first_row(self, x: Row) -> None:
        """Refuse a misspelt key or a row of text, either of which would score 0 for ever."""
        if self.time is not None and self.time not in x:
            raise DataError(f"x has no time under {self.time!r}; {keys_of(x)}.")
        others = {key: value for key, value in x.items() if key not in (self.time, self.meter)}
        if self.feature is None:
            if others and all(isinstance(value, str) and value for value in others.values()):
                raise UsageError(
                    f"x has no number; {keys_of(x)}. Convert the reading, or set feature=."
                )
            return
        absent = [key for key in self._named_features() if key not in x]
        if absent and others.keys() - self._named_features():
            raise UsageError(f"The first x has no {absent[0]!r}; {keys_of(x)}.")
