"""Where it is not water that flows, a new standby load looks like a leak, so a leak ranks lower."""

import numpy as np
import pandas as pd
import pytest

import tegstream

pytestmark = pytest.mark.filterwarnings("ignore::tegstream.TrainingWarning")

WEEK = 168


def leak_evidence(column):
    """Of hourly use that stops every night, until it never stops in the last week."""
    times = pd.date_range("2024-01-01", periods=16 * WEEK, freq="h")
    drawn = np.random.default_rng(0).gamma(1.5, 15, len(times)).round()
    values = pd.Series(drawn * (times.hour >= 6), times, name=column)
    values.iloc[-WEEK:] += 6
    (case,) = tegstream.check(values).query("kind == 'leak'").itertuples()
    return case.evidence


@pytest.mark.parametrize("column", ["kwh", "gas_m3", "value"])
def test_a_leak_of_anything_but_water_has_half_the_evidence(column):
    assert leak_evidence(column) == pytest.approx(leak_evidence("litres") / 2, abs=0.06)
