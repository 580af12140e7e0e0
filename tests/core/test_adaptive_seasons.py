"""What a meter did a year earlier counts as honest, at that time of year only."""

import numpy as np
import pytest
from households import household

from tegstream import EpochAccumulator, train

HOME = household(156, per_day=24)
WEEKS = np.arange(156)
SUMMER = (WEEKS % 52 >= 20) & (WEEKS % 52 < 36)


def alarms(factors, *, training=52, dated=True):
    """The weeks that are flagged, when each is times its factor."""
    values = HOME[: 168 * len(factors)] * np.repeat(factors, 168)
    values = values if dated else values.to_numpy()
    model = train(values[: 168 * training], epoch_size=168, method="adaptive")
    verdicts = EpochAccumulator(model).update_many(values[168 * training :])
    return [training + verdict.epoch for verdict in verdicts if verdict.status == "anomalous"]


def off_in(*stretches, weeks=104):
    factors = np.ones(weeks)
    for first, stop in stretches:
        factors[first:stop] = 0
    return factors


@pytest.mark.parametrize("dated", [True, False])
def test_heating_may_be_off_every_summer(dated):
    assert alarms(off_in((20, 36), (69, 91), (124, 140), weeks=156), dated=dated) == []


def test_heating_may_not_be_off_in_winter():
    assert alarms(off_in((20, 36), (55, 58), (72, 88))) == [55, 56, 57]


def test_a_meter_that_stays_off_after_its_summer_is_flagged_until_the_next():
    flagged = alarms(off_in((20, 36), (72, 156), weeks=156))
    assert flagged == [*range(93, 119), *range(145, 156)]


def test_a_holiday_is_no_season():
    assert alarms(off_in((20, 22), (72, 74))) == [72, 73]


def test_a_short_off_season_has_a_short_margin():
    assert alarms(off_in((20, 24), (68, 76))) == [68, 69]


def test_a_meter_that_never_came_back_has_no_off_season():
    assert alarms(off_in((40, 104))) == list(range(52, 104))


def test_a_fault_does_not_become_an_off_season():
    assert alarms(off_in((60, 66), (112, 118), weeks=120)) == [*range(60, 66), *range(112, 118)]


def test_an_abrupt_season_is_honest_at_its_own_time_only():
    factors = np.where(SUMMER, 0.4, 1)[:104]
    assert len(alarms(factors)) <= 2
    factors[58:61] = 0.4
    assert alarms(factors)[:3] == [58, 59, 60]
