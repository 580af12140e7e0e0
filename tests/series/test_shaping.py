import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tegstream.common.times import HOUR, MINUTE, SECOND
from tegstream.formats.options import ReadOptions
from tegstream.series.readings import Drops, Readings
from tegstream.series.shaping import shape_history
from tegstream.storage.spool import Spool

START = 473_352 * HOUR
NAN = math.nan


def shaped(values, minutes=None, *, dated=True, **options):
    """(minute, value) of what is not missing."""
    minutes = range(0, 60 * len(values), 60) if minutes is None else minutes
    readings = [(START + round(m * MINUTE), 0, v) for m, v in zip(minutes, values, strict=True)]
    block = Readings.of("naive" if dated else "count", [0] * len(values), readings)
    out = shape_history(block, ReadOptions(**options), Drops())
    keys = ((out.times - START) // MINUTE).tolist() if dated else range(len(out))
    return [(k, v) for k, v in zip(keys, out.values.tolist(), strict=True) if v == v]


@pytest.mark.parametrize(
    ("register", "expected"),
    [
        ([500.1, 500.3, 500.3, 501.0], [0.2, 0, 0.7]),
        ([500, 501, 0, 503, 504], [1, None, None, 1]),  # a drop
        ([500, 501, 90_000, 503, 504], [1, None, None, 1]),  # a spike
        ([500, 501, 502, 90_000], [1, 1, None]),  # a spike at the very end
        ([500, 501, NAN, 503, 504], [1, None, None, 1]),
        ([500, 501, 0.5, 1.5, 2], [1, 0.5, 1, 0.5]),  # a reset
        ([99_997, 99_999, 1, 2], [2, 2, 1]),  # a rollover
        ([500, 501, 200, 201, 202], [1, None, 1, 1]),  # another meter
        ([500, 501, 90_000, 90_001, 90_002], [1, None, 1, 1]),
        ([500, 501, 0, 0, 504, 505], [1, None, None, None, 1]),  # a device that restarts
        ([0, 500, 500.1, 500.2], [None, 0.1, 0.1]),
        ([500, 500.1, 504, 504.2], [0.1, 3.9, 0.2]),  # a record that is real
    ],
)
@pytest.mark.parametrize("dated", [True, False])
def test_a_register(register, expected, dated):
    step = 60 if dated else 1
    wanted = [(k * step, value) for k, value in enumerate(expected) if value is not None]
    assert shaped(register, cumulative=True, dated=dated) == wanted


def test_a_rise_across_a_gap_is_not_booked():
    found = shaped([1, 2, 12, 13], [0, 60, 600, 660], cumulative=True)
    assert found == [(0, 1), (600, 1)]


def test_a_register_that_repeats_itself_collapses_onto_the_interval():
    minutes = np.arange(0, 181, 7.5)
    found = shaped(list(100 + minutes // 30), minutes, cumulative=True, interval="1h")
    assert found == [(0, 2), (60, 2), (120, 2)]


def test_jitter_and_a_wild_date_leave_a_register_exact():
    minutes = [0.03, 59.98, 10**7, 120.05, 179.95]
    assert shaped([1, 2, 3, 4, 7], minutes, cumulative=True) == [(0, 1), (60, 2), (120, 3)]


def test_a_sum_that_lacks_a_part_is_missing_but_a_mean_is_not():
    minutes = [m + (-0.02 if m % 60 else -0.05) for m in range(30, 300, 15) if m != 135]
    ones = [1.0] * len(minutes)
    assert shaped(ones, minutes, interval="1h") == [(60, 4), (180, 4), (240, 4)]
    assert [v for _, v in shaped(ones, minutes, interval="1h", aggregate="mean")] == [1] * 5


def test_irregular_readings_are_summed():
    found = shaped([1, 2, 3, 4, 5], [3, 20, 51, 64, 119], interval="1h")
    assert found == [(0, 6), (60, 9)]


def test_values_outside_the_valid_range_are_missing():
    assert shaped([1, 4294967.295, -1, 2], valid_range="0:50") == [(0, 1), (180, 2)]


@given(st.integers(0, 1000), st.booleans(), st.booleans())
def test_the_spool_sorts_more_than_it_holds(seed, in_order, whole_meters):
    rng = np.random.default_rng(seed)
    meters = rng.choice([0, 1, 2, 2, 2, 2, 3, 70_000], 300).astype(np.int32)
    times = (np.arange(300) if in_order else rng.permutation(300)) * SECOND
    block, spool = Readings("naive", meters, rng.random(300), times, meters * 0), Spool(40)
    for start in range(0, 300, 25):
        spool.add(block[start : start + 25])
    parts = list(spool.blocks(whole_meters=whole_meters))
    spool.close()
    assert Readings.join(parts).tuples() == block[np.lexsort((times, meters))].tuples()
    if whole_meters:
        assert sum(len(set(part.meters)) for part in parts) == len(set(meters))
    elif in_order:
        assert max(map(len, parts)) <= 80
