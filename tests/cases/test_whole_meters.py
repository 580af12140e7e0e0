"""A meter's channels are one meter to the fleet, and its reading day is no wrong clock."""

import numpy as np
import pandas as pd
import pytest
from fleets import DAY, PAST, WEEK, plain_use, rows

import tegstream

pytestmark = pytest.mark.filterwarnings("ignore::tegstream.TrainingWarning")

PHASES = ["L1", "L2", "L3"]
ONSET = 12 * WEEK


def three_phase(n_meters):
    return plain_use([f"h{number}/{one}" for number in range(n_meters) for one in PHASES], 16)


@pytest.mark.parametrize("n_off", [2, 3])
def test_it_takes_three_meters_to_make_a_common_cause(n_off):
    use = three_phase(5)
    use.iloc[ONSET : ONSET + 4 * DAY, : 3 * n_off] = 0
    cases = tegstream.check(rows(use)).query("kind == 'zero'")
    assert set(cases.shared) == {n_off / 5}
    assert set(cases.common_cause.notna()) == {n_off == 3}


@pytest.mark.parametrize("hours", [0, 3 * DAY])
@pytest.mark.parametrize("back", PHASES)
def test_a_meter_is_not_wholly_silent_while_one_channel_sends(back, hours):
    use = three_phase(2)
    sent = use[f"h0/{back}"].copy()
    use.iloc[ONSET:, :3] = np.nan
    use.loc[use.index[ONSET + hours :], f"h0/{back}"] = sent
    monitor = tegstream.Monitor(tegstream.train_fleet(rows(use[:PAST])))
    for part in use[PAST : ONSET + 2 * DAY], use[ONSET + 2 * DAY :]:
        monitor.update_many(rows(part))
        live = [case.channel for case in monitor.cases if case.kind == "silent"]
    batch = tegstream.check(rows(use)).query("kind == 'silent' and until.isna()").channel
    for channels in live, list(batch):
        assert channels and set(channels) <= set(PHASES) - {back}


@pytest.mark.parametrize(("months", "days"), [(1, range(0, 28, 4)), (3, range(0, 88, 11))])
def test_customers_who_are_billed_on_different_days_have_no_case(months, days):
    firsts = pd.date_range("2021-01-01", periods=36 // months, freq=f"{months}MS")
    amounts = np.random.default_rng(0).normal(400, 10, len(firsts))
    bills = [
        pd.DataFrame({"meter": f"c{day}", "time": firsts + pd.Timedelta(days=day)}).assign(
            value=amounts
        )
        for day in days
    ]
    assert tegstream.check(pd.concat(bills)).empty
