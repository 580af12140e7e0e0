"""The hand-written loops, each beside a plain way to get the same."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from hypothesis.extra.numpy import arrays

from tegstream.common.times import HOUR
from tegstream.core.adaptive.groups import band_means, mean_of_ranks
from tegstream.core.graph import hourly_means, hours_of_week
from tegstream.core.loops import gather_shares
from tegstream.core.paper import percentile_threshold

COUNTS = st.sampled_from([0, 0, 0, 1, 2, 7])


def test_the_threshold_is_numpys_percentile_to_the_last_bit():
    rng = np.random.default_rng(0)
    for _ in range(500):
        scores = rng.gamma(2, 3, rng.integers(2, 60))
        alpha = rng.choice([1, 5, 50, rng.uniform(0, 100)])
        assert percentile_threshold(scores, alpha) == np.percentile(scores, 100 - alpha)


@given(arrays(np.int64, (2, 3, 9), elements=COUNTS))
def test_gathered_shares_leave_out_only_the_cells_that_both_graphs_lack(graphs):
    graphs[..., 4] += 1
    gathered = gather_shares(graphs[0].data, graphs[1].data)
    for row in range(3):
        pair = graphs[:, row]
        expected = (pair / pair.sum(axis=1, keepdims=True))[:, pair.any(axis=0)]
        assert (gathered[:, row, : expected.shape[1]] == expected).all()
        assert not gathered[:, row, expected.shape[1] :].any()


@given(st.datetimes())
def test_the_hour_of_the_week_is_the_calendars_even_before_1970(moment):
    time = np.array([moment], "datetime64[us]").view(np.int64)
    assert hours_of_week(time).tolist() == [24 * moment.weekday() + moment.hour]
    assert hours_of_week(time + 168 * HOUR) == hours_of_week(time)


def test_hourly_means_leave_out_missing_readings():
    means = hourly_means(np.array([1, 25, 49, 2]), np.array([1.0, 4.0, np.nan, np.nan]))
    assert means[1] == 2.5
    assert np.isnan(np.delete(means, 1)).all()


@given(arrays(np.int64, (1, 1, 6), elements=COUNTS))
def test_a_bands_mean_is_that_of_the_readings_between_its_percentiles(counts):
    counts[..., 3] += 1
    heights = np.array([[-2.0, 0.0, 0.5, 1.0, 4.0, 9.0]])
    hundredths = np.repeat(heights[0], 100 * counts[0, 0])
    bounds = [cut * counts.sum() for cut in (5, 25, 100)]
    expected = [band.mean() for band in np.split(hundredths, bounds)[:3]]
    found = band_means(counts.data, heights.data, np.array([5.0, 25, 100]).data)
    assert found[0, 0] == pytest.approx(expected)


def test_a_group_with_half_the_readings_takes_the_others_mean():
    counts = np.array([[[4, 0], [0, 3], [0, 2], [0, 0]]])
    heights, whole = np.array([[1.0, 5.0]]), np.array([100.0])
    assert band_means(counts.data, heights.data, whole.data).ravel().tolist() == [1, 5, 3, 3]
    assert np.isnan(band_means((0 * counts).data, heights.data, whole.data)).all()


@given(st.lists(st.floats(-9, 9), min_size=7, max_size=7))
def test_the_mean_of_ranks(figures):
    found = mean_of_ranks(np.array(figures).data, 1, 4)
    assert found == pytest.approx(np.mean(sorted(figures)[1:4]))
