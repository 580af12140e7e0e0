"""Scores every reading of a whole series, and gives the result as a DataFrame."""

from typing import Any

import numpy as np
import pandas as pd

from tegstream.common.errors import UsageError
from tegstream.core.reading_score.clock import NO_HOUR
from tegstream.core.reading_score.scorer import SeriesScorer
from tegstream.series.from_values import as_values, times_of
from tegstream.series.hours import hours_of


def score(values: Any, times: Any = None) -> pd.DataFrame:
    """Score each reading of one series by the readings before it. No model is needed.

    This gives what a `ReadingScorer` gives when it scores and then learns each reading in turn.
    The readings are taken in the order given, and are not sorted.

    Args:
        values: A sequence, an array or a Series. NaN and None are missing readings.
        times: Dates, ISO 8601 text or Unix times. By default, a Series' DatetimeIndex. Without
            them, the length of a day is found from the readings, if they have one.

    Returns:
        A row for each reading, with a Series' own index. `score` runs from 0 to 1, and is 0 for
            the first 100 readings. `expected` is what the reading was expected to be. `alarm` is
            true at the first reading of something new.

    Examples:
        >>> values = [1.0, 1.2, 0.9, 1.1] * 100
        >>> values[350] = 5.0
        >>> scored = score(values)
        >>> scored.index[scored.alarm].tolist()
        [350]
    """
    times = times_of(values, times)
    numbers = as_values(values)
    if times is not None and len(times) != len(numbers):
        raise UsageError(f"There are {len(numbers)} values but {len(times)} times.")
    hours = np.full(len(numbers), NO_HOUR, np.int64) if times is None else hours_of(times)
    scores = np.empty(len(numbers))
    expected = np.empty(len(numbers))
    alarms = np.empty(len(numbers), np.uint8)
    SeriesScorer().learn_all(numbers.data, hours.data, scores.data, expected.data, alarms.data)
    columns = {"score": scores, "expected": expected, "alarm": alarms.astype(bool)}
    return pd.DataFrame(columns, values.index if isinstance(values, pd.Series) else None)
