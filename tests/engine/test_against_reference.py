"""The engine, held to the plain loops of `reference`."""

import random
from datetime import datetime, timedelta

import pytest
import reference
from hypothesis import given, strategies as st

import tegstream

pytestmark = pytest.mark.filterwarnings("ignore")

START, HOUR = datetime(2024, 1, 1), timedelta(hours=1)
CLOSE = 1e-9


def troubled(rng, count):
    """Readings with absent ones, empty ones, outages, and repeats that follow their original."""
    readings, slot = [], 0
    for place in range(count):
        value = None if rng.random() < 0.04 else rng.randrange(200) / 16
        readings.append((START + slot * HOUR, value))
        if rng.random() < 0.05:
            readings.append((START + slot * HOUR, rng.choice([None, 1.5, 9.25])))
        is_inside = 20 < place < count - 20
        slot += rng.choices([1, 2, 3, 30], [90, 4, 2, 0.5])[0] if is_inside else 1
    return readings


def assert_agree(ours, theirs):
    assert len(ours) == len(theirs)
    for verdict, (readings, score, threshold, baseline) in zip(ours, theirs, strict=True):
        assert verdict.readings == readings
        if score is None:
            assert verdict.status == "incomplete"
            continue
        assert (verdict.score, verdict.threshold) == pytest.approx((score, threshold), abs=CLOSE)
        if abs(score - threshold) > CLOSE:
            assert verdict.status == ("anomalous" if score > threshold else "normal")
        # A tie with a baseline score may fall either way in the last digit.
        fewest = sum(other > score + CLOSE for other in baseline)
        most = sum(other > score - CLOSE for other in baseline)
        assert fewest <= round(verdict.p_value * (len(baseline) + 1)) - 1 <= most


@given(
    seed=st.integers(0, 10**6),
    size=st.integers(6, 24),
    n_bins=st.integers(2, 9),
    alpha=st.sampled_from([5, 30]),
    coverage=st.sampled_from([0.3, 0.8]),
    keep=st.sampled_from(["first", "last"]),
)
def test_every_way_in_gives_the_verdicts_of_the_plain_loops(
    seed, size, n_bins, alpha, coverage, keep
):
    rng = random.Random(seed)
    history, feed = troubled(rng, 300), troubled(rng, 150)
    options = {"n_bins": n_bins, "alpha": alpha}
    expected = reference.verdicts(
        history, feed, interval=HOUR, size=size, coverage=coverage, keep=keep, **options
    )
    times, values = zip(*history, strict=True)
    model = tegstream.train(values, times=times, epoch_size=size, min_coverage=coverage, **options)

    times, values = zip(*feed, strict=True)
    replayed = tegstream.replay(model, values, times=times, keep=keep)
    assert_agree(list(replayed.itertuples()), expected)
    monitor = tegstream.Monitor(model, keep=keep, lateness="1h")
    live = [verdict for time, value in feed for verdict in monitor.update(None, value, time)]
    assert_agree([*live, *monitor.finish()], expected)


def test_no_edge_crosses_an_absent_reading():
    model = tegstream.train([0, 0, 0, None, 1, 1, 1] * 20, epoch_size=7, min_coverage=0.5)
    hours = [0, 1, 2, 4, 5, 6]
    frame = tegstream.replay(model, [1, 1, 1, 0, 0, 0], times=[START + k * HOUR for k in hours])
    assert frame.score.tolist() == [0]
