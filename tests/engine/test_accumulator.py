import copy
import math
import pickle
from datetime import timedelta
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from feeds import START, noise, series
from hypothesis import given, strategies as st

import tegstream
from tegstream import EpochAccumulator
from tegstream.frames.replay import verdict_frame

pytestmark = pytest.mark.filterwarnings("ignore:Dropped")

SIZE = 12
HALF_HOUR = timedelta(minutes=30)
VALUES = st.one_of(st.floats(-1, 3), st.sampled_from([None, math.nan, math.inf, 0, 1]))


@pytest.fixture(scope="module", params=["paper", "adaptive"])
def model(request):
    history = series(SIZE * 60)
    return tegstream.train(
        history, epoch_size=SIZE, n_bins=5, min_coverage=0.6, method=request.param
    )


@pytest.fixture(scope="module")
def weekly():
    return tegstream.train(series(336 * 20))


def one_by_one(accumulator, values, times=None):
    verdicts = []
    for value, time in zip(values, [None] * len(values) if times is None else times, strict=True):
        foreseen = accumulator._engine.preview(None, value, time)
        verdicts += (ended := accumulator.update(value, time))
        assert ended == foreseen
    return verdicts


def in_chunks(model, values, times, cuts):
    """Alternates the two ways of updating, and pickles between chunks."""
    accumulator, verdicts = EpochAccumulator(model), []
    for number, (start, stop) in enumerate(pairwise([0, *sorted(cuts), len(values)])):
        chunk = values[start:stop], times and times[start:stop]
        verdicts += (
            one_by_one(accumulator, *chunk) if number % 3 == 1 else accumulator.update_many(*chunk)
        )
        accumulator = pickle.loads(pickle.dumps(accumulator))
    return verdicts


@given(st.lists(VALUES, min_size=30, max_size=90), st.lists(st.integers(0, 90)), st.booleans())
def test_chunking_never_changes_a_verdict(model, values, cuts, labelled):
    labels = [f"row {n}" for n in range(len(values))] if labelled else None
    verdicts = one_by_one(EpochAccumulator(model), values, labels)
    assert len(verdicts) == len(values) // SIZE
    assert in_chunks(model, values, labels, cuts) == verdicts
    replayed = tegstream.replay(model, values, times=labels)
    pd.testing.assert_frame_equal(replayed, verdict_frame(verdicts), check_exact=True)


@given(seed=st.integers(0, 10**6), cuts=st.lists(st.integers(0, 120), max_size=30))
def test_chunking_never_changes_a_verdict_on_a_troubled_clock(model, seed, cuts):
    rng = np.random.default_rng(seed)
    slots = rng.choice([1] * 25 + [0, -2, 2, 3, 5, 14, 40], 120).cumsum()
    slots += rng.choice([0] * 40 + [-5000, 9, 5000], 120)
    seconds = slots * 1800 + rng.choice([0] * 20 + [-4, 3, 700], 120)
    times = [START + timedelta(seconds=int(n)) for n in seconds]
    values = [None if value < 0.05 else value for value in noise(120, seed).tolist()]
    verdicts = one_by_one(EpochAccumulator(model), values, times)
    assert [verdict.epoch for verdict in verdicts] == list(range(len(verdicts)))
    assert in_chunks(model, values, times, cuts) == verdicts
    assert in_chunks(model, values, times, []) == verdicts


def test_the_verdict_comes_with_the_last_reading(model):
    accumulator = EpochAccumulator(model, meter="007")
    assert [len(accumulator.update(0.3)) for _ in range(SIZE - 1)] == [0] * (SIZE - 1)
    assert accumulator.pending == SIZE - 1
    (verdict,) = accumulator.update(0.3)
    assert (verdict.meter, verdict.epoch, verdict.start, verdict.end) == ("007", 0, 0, SIZE - 1)
    assert accumulator.pending == 0


def test_state_does_not_grow(model):
    accumulator = EpochAccumulator(model)
    accumulator.update_many(noise(100))
    early = len(pickle.dumps(accumulator))
    accumulator.update_many(noise(SIZE * 400))
    assert len(pickle.dumps(accumulator)) <= early + 40  # larger counts take a byte more


@pytest.mark.parametrize("gap", [None, math.nan, math.inf, -math.inf, "", pd.NA])
def test_no_edge_crosses_a_missing_reading(gap):
    model = tegstream.train([0, 0, 0, None, 1, 1, 1] * 20, epoch_size=7, min_coverage=0.5)
    (same,) = EpochAccumulator(model).update_many([1, 1, 1, gap, 0, 0, 0])
    assert (same.readings, same.missing, same.score) == (6, 1, 0)
    (crossing,) = EpochAccumulator(model).update_many([1, 1, 1, 0, 0, 0, gap])
    assert crossing.status == "anomalous"


@pytest.mark.parametrize(("missing", "scored"), [(1, True), (2, False)])
def test_under_ninety_percent_is_incomplete(missing, scored):
    model = tegstream.train(noise(400), epoch_size=10)
    (verdict,) = EpochAccumulator(model).update_many([None] * missing + [0.3] * (10 - missing))
    assert (verdict.status != "incomplete", verdict.score is not None) == (scored, scored)


def test_a_word_is_refused_and_changes_nothing(model):
    accumulator = EpochAccumulator(model)
    with pytest.raises(tegstream.DataError, match="'high' is not a number"):
        accumulator.update("high")
    assert accumulator.pending == 0


def test_a_copy_is_independent(model):
    accumulator = EpochAccumulator(model)
    accumulator.update_many([0.1, 0.2])
    copy.deepcopy(accumulator).update(0.3)
    assert accumulator.pending == 2


def test_a_gap_shifts_no_later_epoch_and_absent_epochs_are_reported(weekly):
    whole = series(336 * 5, seed=1)
    frame = tegstream.replay(weekly, whole.drop(whole.index[300 : 336 * 3 + 5]))
    assert list(frame.readings) == [300, 0, 0, 331, 336]
    assert list(frame.start) == list(whole.index[::336])
    assert list(frame.status[:3]) == ["incomplete"] * 3
    assert frame.score[4] == tegstream.replay(weekly, whole).score[4]


@pytest.mark.parametrize("place", [0, 1, 2, 200, 335, 336, 672])
@pytest.mark.parametrize("wild", ["1970-01-01", "2023-06-01", "2024-01-20", "2099-01-01"])
def test_one_wild_date_spoils_nothing(weekly, place, wild):
    feed = series(672, seed=1)
    expected = EpochAccumulator(weekly).update_many(feed)
    times, values = list(feed.index), list(feed)
    times.insert(place, pd.Timestamp(wild))
    values.insert(place, 9.0)
    assert EpochAccumulator(weekly).update_many(values, times) == expected
    assert list(tegstream.replay(weekly, values, times=times).score) == [v.score for v in expected]


def test_jitter_snaps_and_repeats_are_counted(weekly):
    feed = series(336, seed=1)
    expected = EpochAccumulator(weekly).update_many(feed)
    shaken = feed.set_axis(feed.index + pd.to_timedelta(np.arange(336) * 7 % 9 - 4, "s"))
    accumulator = EpochAccumulator(weekly)
    assert accumulator.update_many(pd.concat([shaken[:100], shaken[90:]])) == expected
    assert accumulator.dropped == {"repeated or late": 10}


def test_a_reading_between_slots_takes_no_slot(weekly):
    feed = series(336, seed=1)
    extra = pd.Series([9.0], [feed.index[50] + timedelta(minutes=24)])
    assert tegstream.replay(weekly, pd.concat([feed, extra])).equals(tegstream.replay(weekly, feed))


def test_a_meter_whose_phase_moves_is_still_read(weekly):
    feed = series(336, seed=1)
    moved = feed.set_axis(feed.index[:100].append(feed.index[100:] + timedelta(minutes=11)))
    assert list(tegstream.replay(weekly, moved).readings) == [335]


@pytest.mark.parametrize("freq", ["15min", "1h", "1D"])
def test_another_interval_is_refused(weekly, freq):
    with pytest.raises(tegstream.DataError, match="--interval 30min"):
        tegstream.replay(weekly, series(400, freq=freq))


def test_epochs_are_absolute_time_across_a_clock_change():
    feed = series(336 * 22, start="2024-03-04", tz="Europe/Dublin")
    frame = tegstream.replay(tegstream.train(feed), feed)
    assert set(frame.readings) == {336}
    assert frame.start[4].isoformat() == "2024-04-01T01:00:00+01:00"


@pytest.mark.parametrize(("origin", "first"), [("2023-12-31", 288), ("2024-01-02", 336)])
def test_origin_sets_the_first_epoch(weekly, origin, first):
    frame = tegstream.replay(weekly, series(700), origin=origin)
    assert (frame.start[0], frame.readings[0]) == (pd.Timestamp(origin), first)


def test_a_model_without_dates_infers_a_dated_feeds_interval():
    feed = series(96, freq="10min")
    frame = tegstream.replay(
        tegstream.train(noise(999), epoch_size=24), feed.drop(feed.index[30:40])
    )
    assert list(frame.readings) == [24, 14, 24, 24]


def test_mixed_kinds_of_time_are_refused(weekly):
    accumulator = EpochAccumulator(weekly)
    accumulator.update(0.1, START)
    with pytest.raises(tegstream.DataError, match="one form"):
        accumulator.update(0.1, (START + HALF_HOUR).tz_localize("UTC"))


@pytest.mark.parametrize("year", [1970, 2099])
def test_a_clock_that_is_wrong_for_a_few_readings_spoils_nothing(weekly, year):
    feed = series(672, seed=1)
    troubled = pd.concat([feed[:300], series(5, start=f"{year}-01-01"), feed[300:]])
    expected = EpochAccumulator(weekly).update_many(feed)
    assert EpochAccumulator(weekly).update_many(troubled) == expected
    with pytest.warns(match="Dropped 5 readings with a wild date"):
        assert tegstream.replay(weekly, troubled).equals(verdict_frame(expected))


def test_an_outage_of_years_is_believed(weekly):
    feed = pd.concat([series(336), series(336, start=START + timedelta(weeks=104))])
    assert list(tegstream.replay(weekly, feed).readings) == [336, *[0] * 103, 336]


def test_a_monitor_shows_only_its_documented_names():
    monitor = tegstream.Monitor(tegstream.train([1, 2, 3, 2] * 20, epoch_size=4))
    public = [name for name in dir(monitor) if not name.startswith("_")]
    assert public == ["accept", "cases", "finish", "update", "update_many"]
