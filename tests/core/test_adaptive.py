import pickle

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from households import household
from hypothesis import given, strategies as st

from tegstream import (
    DataError,
    EpochAccumulator,
    Monitor,
    TEGAnomalyDetector,
    TrainingWarning,
    load,
    replay,
    train,
)
from tegstream.core.adaptive.measures import repeat_shares
from tegstream.models.epoch_table import Sheet, count
from tegstream.models.model import encode_model
from tegstream.study.attacks import ATTACK_SETS, ATTACKS, tamper

HOME = household(70)
PAST, FUTURE = HOME[: 40 * 336], HOME[40 * 336 :]


@pytest.fixture(scope="module")
def model():
    return train(PAST, method="adaptive")


def marks(model, values):
    """A character an epoch: . normal, A anomalous, ? incomplete."""
    signs = {"normal": ".", "anomalous": "A", "incomplete": "?"}
    return "".join(signs[verdict.status] for verdict in EpochAccumulator(model).update_many(values))


def scaled(factors, values=FUTURE):
    """The first weeks, each times its factor."""
    return values[: len(factors) * 336] * np.repeat(factors, 336)


def with_attack(values, attack, per_day=48):
    return pd.Series(tamper(values, attack, per_day=per_day), values.index)


@pytest.mark.parametrize("attack", [name for group in ATTACK_SETS.values() for name in group])
def test_an_attack_is_flagged_for_as_long_as_it_lasts(model, attack):
    weeks = FUTURE[: 8 * 336].copy()
    weeks[2 * 336 : 6 * 336] = tamper(weeks[2 * 336 : 6 * 336], attack)
    assert marks(model, weeks) == "..AAAA.."


@pytest.mark.parametrize(("factor", "alarms"), [(0.7, 5), (1.5, 5), (0.3, 17)])
def test_a_lasting_change_becomes_normal_later_if_it_is_blatant(model, factor, alarms):
    assert marks(model, scaled([1] + [factor] * 24)) == "." + "A" * alarms + "." * (24 - alarms)


def test_going_back_to_the_usual_is_no_alarm(model):
    assert marks(model, scaled([0.7] * 6 + [1] * 3)) == "AAAAA...."


def test_a_gap_does_not_end_a_hold(model):
    assert marks(model, scaled([0.7, 0.7, np.nan, 0.7, 0.7, 0.7, 0.7])) == "AA?AAA."


def test_a_second_attack_is_caught_like_the_first(model):
    assert marks(model, scaled(([0.5] * 4 + [1] * 2) * 3)) == "AAAA.." * 3


def test_a_blatant_rise_is_held_no_longer_than_a_mild_one(model):
    assert marks(model, scaled([4] * 7)) == "AAAAA.."


def test_a_stuck_meter_never_becomes_normal(model):
    assert marks(model, FUTURE[: 24 * 336] * 0 + 0.35) == "A" * 24


@pytest.mark.parametrize("factor", [0.3, 0])
def test_accepting_makes_the_last_epoch_normal_and_nothing_else(model, factor):
    monitor = Monitor({"home": model})
    weeks = scaled([factor] * 5 + [1, 1, 0])

    def statuses(first, stop):
        verdicts = monitor.update_many({"home": weeks[first * 336 : stop * 336]})
        return [verdict.status for verdict in verdicts]

    assert statuses(0, 2) == ["anomalous"] * 2
    monitor.accept("home")
    assert statuses(2, 8) == ["normal"] * 5 + ["anomalous"]


def test_a_dead_meter_never_becomes_normal(model):
    assert marks(model, scaled([0] * 28 + [1] * 2)) == "A" * 28 + ".."


def test_dead_months_in_training_are_not_learned():
    model = train(scaled([1] * 24 + [0] * 16, PAST), method="adaptive")
    assert len(model.baseline) == 24
    assert marks(model, scaled([0] * 8 + [1] * 2)) == "A" * 8 + ".."


def test_a_slow_ramp_passes_where_the_same_step_is_flagged(model):
    assert "A" not in marks(model, scaled(np.geomspace(1, 0.5, 30)))
    assert marks(model, scaled([1, 0.5])) == ".A"


@pytest.mark.parametrize("level", [0.0, 0.25, -3.0])
def test_flat_training_takes_more_of_the_same_as_normal(level):
    model = train(np.full(48 * 20, level), epoch_size=48, method="adaptive")
    for other in (level + 0.1, level - 0.1):
        assert marks(model, np.repeat([level] * 9 + [other], 48)) == "." * 9 + "A"


def test_a_solar_home_with_negative_readings():
    sun = np.clip(np.sin((HOME.index.hour.to_numpy() - 6) / 12 * np.pi), 0, None)
    net = HOME - sun * np.repeat(np.random.default_rng(0).uniform(0.2, 0.8, 70 * 7), 48)
    model, future = train(net[: len(PAST)], method="adaptive"), net[len(PAST) :]
    assert marks(model, future).count("A") <= 2
    for attack in ("bypass", "flat", "shift", "half", "skim"):
        assert marks(model, with_attack(future[:336], attack)) == "A"
    dark = model.memory["dark"]
    assert dark[[22, 0, 3]].all()
    assert not dark[6:19].any()


@pytest.mark.parametrize("unit", [1e-6, 1000])
def test_units_change_no_score(model, unit):
    values = scaled([1, 0.5, 1])
    scores = replay(train(PAST * unit, method="adaptive"), values * unit).score
    assert scores.tolist() == pytest.approx(replay(model, values).score.tolist(), abs=1e-4)


@pytest.mark.parametrize(
    ("per_day", "options", "dated"),
    [
        (24, {}, True),
        (288, {}, True),
        (1, {"epoch_size": "2w"}, True),
        (48, {"epoch_size": "1d"}, True),
        (48, {"epoch_size": "2w"}, True),
        (48, {"epoch_size": 100}, True),
        (48, {"n_bins": 5}, True),
        (48, {"n_bins": 200}, True),
        (48, {}, False),
        (24, {"epoch_size": 168}, False),
    ],
)
def test_other_intervals_epochs_and_levels(per_day, options, dated):
    home = household(80, per_day=per_day)
    home = home if dated else home.to_numpy()
    past, future = home[: len(home) // 2], home[len(home) // 2 :]
    model = train(past, method="adaptive", **options)
    honest = marks(model, future)
    assert honest.count("A") <= 0.1 * len(honest)
    assert marks(model, future[: 3 * model.epoch_size] * 0.3) == "AAA"


def test_the_routine_follows_local_time():
    home = household(27, zone="Europe/Dublin")
    model = train(home[: 10 * 336], method="adaptive", alpha=10)
    summer = home[14 * 336 :]
    assert replay(model, summer.tz_convert("UTC")).score.equals(replay(model, summer).score)
    (cause, *_) = replay(model, with_attack(summer[2 * 336 - 2 :][:336], "swap")).causes[0]
    assert cause.hours[0] == 0
    # The same instants, taken for another place's, have the evening at the wrong time.
    zoneless = train(home[: 10 * 336].tz_convert("UTC"), method="adaptive", alpha=10)
    assert marks(zoneless, summer[:336].tz_convert("+08:00")) == "A"


def test_too_short_a_history_is_refused_or_warned_of():
    with pytest.raises(DataError, match="at least 4 complete epochs"):
        train(PAST[: 3 * 336], method="adaptive")
    with pytest.warns(TrainingWarning, match="too short for alpha 2"):
        train(PAST, method="adaptive", alpha=2)
    with pytest.warns(TrainingWarning, match="too short for alpha 5"):
        shortest = train(PAST[: 4 * 336], method="adaptive")
    assert marks(shortest, scaled([1, 1, 0.5])) == "..A"


def test_alpha_moves_only_the_threshold_which_agrees_with_the_p_value():
    values = scaled(np.random.default_rng(0).uniform(0.7, 1.1, 30))
    frames = {
        alpha: replay(train(PAST, method="adaptive", alpha=alpha), values)
        for alpha in (2.5, 5, 20, 60)
    }
    for alpha, frame in frames.items():
        assert frame.p_value.equals(frames[5].p_value)
        assert (frame.status == "anomalous").equals(frame.p_value < alpha / 100)
    assert len({(frame.status == "anomalous").sum() for frame in frames.values()}) > 2


def test_the_next_threshold_and_reference_are_known_beforehand(model):
    monitor, seen = Monitor(model), []
    monitor._engine._dispatcher.judge.keeps_graphs = True
    monitor._engine._dispatcher.observer = lambda epoch, outcome, verdict: seen.append(
        outcome.graphs
    )
    assert monitor._engine.next_threshold(None) == model.threshold
    for week in FUTURE.to_numpy().reshape(-1, 336)[:4]:
        expected = monitor._engine.next_threshold(None)
        assert monitor.update_many({None: week})[0].threshold == expected
    edges, reference = seen[-1]
    assert reference.sum() == pytest.approx(1, abs=1e-4)
    assert np.abs(edges.sum(axis=0) / 335 - reference.sum(axis=0)).max() < 0.06


def test_only_the_past_counts_and_the_model_never_changes(model):
    before, values = encode_model(None, model), scaled([1, 1, 0.5, 0.5, 1, 0, 1])
    whole = EpochAccumulator(model).update_many(values)
    assert EpochAccumulator(model).update_many(values[: 3 * 336]) == whole[:3]
    assert encode_model(None, model) == before


def test_a_saved_model_and_a_resumed_accumulator_give_the_same_verdicts(model, tmp_path):
    values = scaled([1] + [0.7] * 6)
    model.save(tmp_path / "model")
    accumulator = EpochAccumulator(load(tmp_path / "model"))
    verdicts = accumulator.update_many(values[:1000])
    accumulator = pickle.loads(pickle.dumps(accumulator))
    for time, value in values[1000:].items():
        verdicts += accumulator.update(value, time)
    assert verdicts == EpochAccumulator(model).update_many(values)


def test_river_gives_the_same_verdicts(model):
    values, detector = scaled([1, 0.7, 0.7]), TEGAnomalyDetector(time="time", model=model)
    scores = []
    for time, value in values.items():
        score = detector.score_one({"time": time, "kwh": value})
        detector.learn_one({"time": time, "kwh": value})
        scores.append(score)
    assert scores[335::336] == replay(model, values).score.tolist()


def test_state_is_small_and_does_not_grow():
    model = train(PAST.to_numpy(), epoch_size=48, method="adaptive")
    accumulator, sizes = EpochAccumulator(model), []
    for _ in range(2):
        accumulator.update_many(FUTURE.to_numpy())
        sizes.append(len(pickle.dumps(accumulator)))
    assert sizes[0] == sizes[1]
    assert sum(array.nbytes for array in model.memory.values()) < 4500


def test_a_meter_gets_the_same_verdicts_alone_and_in_a_fleet():
    homes = [household(24, seed=seed).to_numpy() for seed in range(len(ATTACKS))]
    models = [train(home[: 20 * 336], method="adaptive") for home in homes] * 7
    feeds = [
        np.concatenate((home[-1008:-336], tamper(home[-672:], attack)))
        for home, attack in zip(homes, ATTACKS, strict=True)
    ] * 7
    names = [str(number) for number in range(len(models))]
    monitor = Monitor(dict(zip(names, models, strict=True)))
    together = list(monitor.update_many(dict(zip(names, feeds, strict=True))))
    alone = [
        EpochAccumulator(model, meter=name).update_many(feed)
        for name, model, feed in zip(names, models, feeds, strict=True)
    ]
    assert together == [verdict for verdicts in alone for verdict in verdicts]


def test_solar_gappy_and_migrated_meters_are_judged_alike_alone_and_together(model):
    sun = np.clip(np.sin((HOME.index.hour.to_numpy() - 6) / 12 * np.pi), 0, None)
    migrated = load(ROOT / "tests/fixtures/model-1/household.json")
    weeks = scaled([1, 0.6, 0, 1])
    holes = np.random.default_rng(0).random(len(weeks)) < 0.05
    meters = {
        "plain": (model, weeks),
        "gappy": (model, weeks.mask(holes)),
        "migrated": (migrated, weeks),
        "solar": (train(PAST - sun[: len(PAST)], method="adaptive"), weeks - sun[: len(weeks)]),
    }
    monitor = Monitor({name: model for name, (model, _) in meters.items()})
    together = monitor.update_many({name: feed for name, (_, feed) in meters.items()})
    for name, (model, feed) in meters.items():
        alone = EpochAccumulator(model, meter=name).update_many(feed)
        assert [verdict for verdict in together if verdict.meter == name] == list(alone)


@pytest.mark.filterwarnings("ignore::tegstream.TrainingWarning", "error::RuntimeWarning")
@given(
    st.lists(st.floats(-1e150, 1e150) | st.sampled_from([0, 1]), min_size=56, max_size=56),
    st.sampled_from([1, 2, 3, 30]),
    st.sampled_from([2, 7]),
    st.sampled_from([0.01, 5, 99.9]),
)
def test_any_readings_give_sound_verdicts(values, n_bins, size, alpha):
    model = train(values[:35], n_bins=n_bins, epoch_size=size, alpha=alpha, method="adaptive")
    assert len(model.edges) == n_bins + 1
    assert (np.diff(model.edges) >= 0).all()
    for verdict in EpochAccumulator(model).update_many(values[::-1]):
        assert 0 <= verdict.score < np.inf
        assert 0 < verdict.p_value <= 1
        assert bool(verdict.causes) == (verdict.status == "anomalous")
        for cause in verdict.causes:
            assert 0 <= cause.observed <= 1
            assert 0 <= cause.expected <= 1


def test_a_missing_reading_neither_repeats_the_day_before_nor_differs_from_it(model):
    values = np.tile([0.1, 0.9, 0.4, 0.2], 7)
    values[5] = np.nan
    sheet = Sheet(np.zeros(1, int), values[None], None, np.zeros(1, bool))
    assert repeat_shares(count(sheet, model.edges, True), np.array([4])) == 1
