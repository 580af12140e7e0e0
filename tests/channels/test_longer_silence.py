"""A silence at all channels is one case, but a channel that stays silent for longer is not lost."""

import numpy as np
import pandas as pd
import pytest
from channelled import WEEK, as_rows, street

import tegstream

pytestmark = pytest.mark.filterwarnings("ignore::tegstream.TrainingWarning")

CHANNELS = ["import_kwh", "amps"]
SINCE = pd.Timestamp("2023-03-06")
BACK = SINCE + pd.Timedelta(days=3)


def with_silence(longer, until):
    """Meter a sends nothing for three days, and its channel `longer` nothing before `until`."""
    frame = street(12)[["meter", "time", *CHANNELS]]
    is_quiet = (frame.meter == "a") & (frame.time >= SINCE)
    frame.loc[is_quiet & (frame.time < BACK), CHANNELS] = np.nan
    frame.loc[is_quiet & (frame.time < until), longer] = np.nan
    return as_rows(frame).dropna()


@pytest.mark.parametrize("longer", CHANNELS)
@pytest.mark.parametrize(("more_hours", "n_cases"), [(6, 1), (WEEK, 2)])
def test_check_tells_of_the_longer_silence(longer, more_hours, n_cases):
    until = BACK + pd.Timedelta(hours=more_hours)
    cases = tegstream.check(with_silence(longer, until)).query("kind == 'silent'")
    assert 1 <= len(cases) <= n_cases
    assert set(cases.since) == {SINCE}
    assert until - cases.until.max() < pd.Timedelta(days=1)


@pytest.mark.parametrize("longer", CHANNELS)
def test_a_monitor_has_a_case_open_while_one_channel_is_still_silent(longer):
    rows = with_silence(longer, pd.Timestamp.max)
    monitor = tegstream.Monitor(tegstream.train_fleet(rows[rows.time < SINCE - pd.Timedelta("7D")]))

    def silences_after(first, stop):
        monitor.update_many(rows[(first <= rows.time) & (rows.time < stop)])
        return [(case.meter, case.since) for case in monitor.cases if case.kind == "silent"]

    assert silences_after(SINCE - pd.Timedelta("7D"), BACK) == [("a", SINCE)]
    assert silences_after(BACK, BACK + pd.Timedelta("7D")) == [("a", SINCE)]
