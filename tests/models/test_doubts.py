"""Training warns when the paper's method will flag far more than alpha, and only then."""

import numpy as np
import pytest

import tegstream

pytestmark = pytest.mark.filterwarnings("ignore::tegstream.TrainingWarning")


def trials(epochs, size, **options):
    """For twelve models of noise: how many were doubted, and the share of new epochs flagged."""
    doubted, rates = 0, []
    for seed in range(12):
        values = np.random.default_rng(seed).normal(10, 1, (epochs + 50) * size)
        model = tegstream.train(values[: epochs * size], epoch_size=size, **options)
        doubted += any("Expect false alarms" in doubt for doubt in model.doubts)
        verdicts = tegstream.replay(model, values[epochs * size :])
        rates.append((verdicts.status == "anomalous").mean())
    return doubted, np.mean(rates)


@pytest.mark.parametrize("metric", ["Clark", "JS", "KL"])
@pytest.mark.parametrize("size", [24, 336])
def test_a_model_that_flags_plain_noise_is_doubted(size, metric):
    doubted, rate = trials(26, size, metric=metric)
    assert rate > 0.3
    assert doubted >= (12 if metric == "Clark" else 11)


@pytest.mark.parametrize(
    ("epochs", "size", "options"),
    [
        (200, 336, {}),
        (26, 336, {"method": "adaptive"}),
        (26, 24, {"method": "adaptive"}),
        (100, 24, {"n_bins": 5}),
    ],
)
def test_the_ways_out_bring_the_rate_near_alpha_and_end_the_doubt(epochs, size, options):
    doubted, rate = trials(epochs, size, **options)
    assert rate < 0.1
    assert doubted == 0


def test_a_fleets_meters_share_the_warning():
    fleet = {str(seed): np.random.default_rng(seed).normal(10, 1, 26 * 336) for seed in range(5)}
    with pytest.warns(tegstream.TrainingWarning) as caught:
        tegstream.train_fleet(fleet)
    assert sum("Expect false alarms" in str(warning.message) for warning in caught) == 1
