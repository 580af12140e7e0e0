import dataclasses
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from feeds import noise, series
from hypothesis import given, strategies as st

import tegstream
from tegstream.core.levels import to_levels


@given(st.integers(0, 1000), st.integers(1, 70), st.sampled_from([50, 3000]))
def test_every_way_to_find_levels_agrees_with_comparing_edges(seed, n_bins, count):
    rng = np.random.default_rng(seed)
    edges = np.sort(rng.integers(0, 40, (3, n_bins + 1)) / 10)
    values = rng.integers(-2, 43, (3, count)) / 10
    assert (to_levels(values, edges) == (values[..., None] >= edges[:, None]).sum(-1)).all()
    assert (to_levels(values[0], edges[0]) == (values[0, :, None] >= edges[0]).sum(1)).all()


def test_replaying_the_training_data_gives_the_baseline_exactly():
    history = series(336 * 24)
    history.iloc[[5, 335, 336, 900]] = np.nan
    history = history.drop(history.index[1500:2100])
    model = tegstream.train(history)
    assert tegstream.replay(model, history).score.dropna().tolist() == model.baseline.tolist()
    assert len(model.baseline) == 21
    assert model.threshold == np.percentile(model.baseline, 95)


def test_a_trailing_partial_epoch_counts_only_for_the_range():
    model = tegstream.train([*noise(200), 5.0], epoch_size=10)
    assert (len(model.baseline), model.edges[-1]) == (20, pytest.approx(5))


@pytest.mark.parametrize(
    ("freq", "epoch_size", "expected"),
    [("1h", None, 168), ("15min", "1d", 96), ("1h", timedelta(hours=12), 12), ("7min", 30, 30)],
)
def test_epochs_follow_the_inferred_interval(freq, epoch_size, expected):
    model = tegstream.train(series(4000, freq=freq), epoch_size=epoch_size)
    assert (model.epoch_size, model.interval) == (expected, pd.Timedelta(freq))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([], "672 readings"),
        (noise(671), "672 readings.*there are 671"),
        ([None] * 1000, "only 0 of 2"),
        (np.where(np.arange(5000) % 5, 1.0, np.nan), "min-coverage"),
        (series(900, freq="MS"), "calendar month"),
        ([1e300, -1e300] * 400, "--valid-range"),
    ],
)
def test_unusable_history_is_refused_with_what_is_needed(values, message):
    with pytest.raises(tegstream.DataError, match=message):
        tegstream.train(values)


@pytest.mark.parametrize(
    "options",
    [
        {"n_bins": 0},
        {"n_bins": 10**9},
        {"n_bins": 2.5},
        {"epoch_size": 1},
        {"epoch_size": 10**12},
        {"epoch_size": "weekly"},
        {"alpha": 0},
        {"alpha": float("nan")},
        {"min_coverage": 90},
        {"method": "adaptiv"},
        {"origin": "monday"},
    ],
)
def test_options_past_their_limits_are_refused(options):
    with pytest.raises(tegstream.UsageError):
        tegstream.train(noise(1000), **options)


def test_too_few_epochs_for_alpha_warns():
    with pytest.warns(tegstream.TrainingWarning, match="needs 20 scored epochs, and there are 19"):
        tegstream.train(noise(190), epoch_size=10)


def test_an_error_code_that_squeezes_the_levels_warns():
    with pytest.warns(tegstream.TrainingWarning, match=r"4294967\.295.*--valid-range"):
        tegstream.train([*noise(7000), 4294967.295])


def test_a_model_is_immutable():
    model = tegstream.train(noise(200), epoch_size=10)
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.threshold = 0
    with pytest.raises(ValueError, match="read-only"):
        model.baseline[0] = 0


def test_a_history_of_zeros_warns():
    with pytest.warns(tegstream.TrainingWarning, match="dead meter"):
        tegstream.train([0.0] * 180 + [*noise(20)], epoch_size=10)


@pytest.mark.parametrize("dated", [True, False])
def test_a_model_keeps_its_mean_by_hour(dated):
    history = series(336 * 20, tz="Asia/Kolkata")
    history.iloc[7] = np.nan
    model = tegstream.train(history if dated else history.to_numpy())
    expected = history.groupby(history.index.hour).mean()
    np.testing.assert_allclose(model.usual_day, expected, rtol=1e-6)
