import numpy as np
import pandas as pd
from hypothesis import given, strategies as st

from tegstream.series.batch.slotted import _through_the_gate, slotted
from tegstream.series.from_values import as_history
from tegstream.series.readings import Drops
from tegstream.series.stages.grid import GridRules


@given(
    late=st.sampled_from(["0s", "2s", "-3s", "7min"]),
    step=st.sampled_from(["10s", "30min", "6h", "24h"]),
    zone=st.sampled_from([None, "Europe/Berlin"]),
    values=st.lists(st.sampled_from([0.1, 0.7, np.nan]), min_size=2, max_size=30),
)
def test_the_shortcut_for_regular_readings_changes_nothing(late, step, zone, values):
    start = pd.Timestamp("2024-03-30 22:00", tz=zone) + pd.Timedelta(late)
    times = pd.date_range(start, periods=len(values), freq=step)
    block = as_history(values, times, None, Drops())
    rules = GridRules(lambda interval: 4)
    quick = slotted(block, rules, Drops())
    np.testing.assert_equal(quick, _through_the_gate(block, rules, quick.interval, Drops()))
