import csv
import io
import json
import math
import re

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from households import household

from tegstream import replay, train
from tegstream.cases.case import Case, Event
from tegstream.cli import main
from tegstream.core.settings import Settings
from tegstream.engine.engine import Engine
from tegstream.models.fitting import fit
from tegstream.models.training import slot_history
from tegstream.series.from_values import as_readings
from tegstream.series.readings import Drops
from tegstream.study.attacks import ATTACK_SETS, ATTACKS
from tegstream.study.delays import fleet_delays
from tegstream.study.labels import score_ranking
from tegstream.study.rates import fleet_rates, tally
from tegstream.study.trial import AttackOutcome, Followed, Trial, TrialPlan

HOME = household(42, per_day=24)


def trial_of(series, plan, name=None):
    return Trial(
        name, slot_history(as_readings(series, None, None), Settings(), Drops()), plan, 0.9
    )


@pytest.fixture
def evaluate(tmp_path):
    """Run the command on series, which become files, and options."""

    def run(*arguments, code=0, cases=False):
        given = [] if cases else ["--no-cases"]
        for number, argument in enumerate(arguments):
            if isinstance(argument, pd.Series):
                dated = isinstance(argument.index, pd.DatetimeIndex)
                argument.rename("kwh").rename_axis("time").to_csv(
                    argument := tmp_path / f"m{number}.csv", index=dated
                )
            given.append(str(argument))
        result = CliRunner().invoke(main, ["evaluate", *given], catch_exceptions=False)
        assert result.exit_code == code, result.stderr
        return result

    return run


def overall(result):
    rows = map(json.loads, result.stdout.splitlines())
    return [row for row in rows if row["attack"] == "all"]


@pytest.mark.parametrize("method", ["paper", "adaptive"])
def test_a_runs_alarms_are_those_of_replay(method):
    home = household(40, per_day=24, zone="Europe/Dublin")  # its clocks change in the test
    home.iloc[11 * 168 : 11 * 168 + 40] = np.nan
    trial = trial_of(home, TrialPlan(train=10))
    with pytest.warns(match="too short"):
        model = train(home[: 10 * 168], method=method)
    alarms = trial.alarms(fit(trial.past, model.settings, None))
    for run, flagged in zip(trial.runs, alarms, strict=True):
        times = home.index[10 * 168 :][: run.values.size]
        frame = replay(model, run.values.ravel(), times=times)
        assert flagged.tolist() == (frame.status == "anomalous").tolist()
    assert 0 < np.concatenate(alarms).mean() < 1


def test_runs_are_honest_until_their_start_and_last_four_epochs():
    honest, *runs, ramp = trial_of(HOME, TrialPlan(train=16)).runs
    assert np.array_equal(honest.values.ravel(), HOME[16 * 168 :])
    assert [run[:2] for run in runs] == [(name, start) for start in (2, 8) for name in ATTACKS]
    for _, start, values, _ in runs:
        changed = (values != honest.values[: len(values)]).any(axis=1)
        assert changed.tolist() == [False] * start + [True] * 4
        assert np.array_equal(values, values.round(3))
    factors = ramp.values.sum(axis=1) / honest.values[:14].sum(axis=1)
    assert factors[[1, 7, 13]] == pytest.approx([1, 0.77, 0.52], abs=0.01)


def test_small_units_are_not_rounded_away():
    honest, half, *_ = trial_of(HOME / 1000, TrialPlan(train=30)).runs
    assert np.array_equal(half.values[2:], honest.values[2:6] / 2)


def test_attacks_depend_on_the_seed_and_the_meter():
    first, again, reseeded, other = (
        trial_of(HOME, TrialPlan(seed=seed), name).runs[3].values.tolist()
        for seed, name in ((0, "a"), (0, "a"), (1, "a"), (0, "b"))
    )
    assert reseeded != first == again != other


@pytest.mark.parametrize(
    ("partial", "expected"),
    [
        (False, [(1 / 11, 11), (0, 11), (1 / 7, 77)]),
        (True, [(2 / 12, 12), (1 / 2, 22), (2 / 8, 88)]),
    ],
)
def test_rates_count_the_right_epochs(partial, expected):
    home = HOME.copy()
    home.iloc[32 * 168] = np.nan  # in test epoch 2
    trial = trial_of(home, TrialPlan(train=30, partial=partial))
    alarms = [np.isin(np.arange(len(run.values)), [2, 9]) for run in trial.runs]
    rates = fleet_rates([tally(trial, alarms)], seed=0)
    assert [(rate.share, rate.cases) for rate in rates["all"]] == expected
    assert rates["all"].held.low is None
    assert rates["ramp"].caught == (None, None, None, 0)


def test_intervals_are_over_meters():
    trial = trial_of(HOME, TrialPlan(train=16))
    always, never = (
        tally(trial, [np.full(len(run.values), flagged) for run in trial.runs])
        for flagged in (True, False)
    )
    share, low, high, _ = fleet_rates([always, never] * 50, seed=0)["all"].false_alarms
    assert (share, low, high) == pytest.approx((0.5, 0.4, 0.6), abs=0.015)


def test_the_command_compares_both_methods_with_the_baseline(cli, tmp_path):
    for seed in range(3):
        household(42, per_day=24, seed=seed).rename("kwh").to_csv(
            tmp_path / f"{seed}.csv", index_label="time"
        )
    result = cli("evaluate", "0.csv", "1.csv", "2.csv", "--no-cases")
    paper, adaptive, baseline = overall(result)
    assert [row["method"] for row in (paper, adaptive, baseline)] == [
        "paper",
        "adaptive",
        "min-avg",
    ]
    assert (adaptive["meters"], adaptive["false_alarms_of"], adaptive["held_of"]) == (3, 42, 264)
    assert adaptive["caught"] > 0.95 > paper["caught"]
    assert baseline["held_low"] <= baseline["held"] <= baseline["held_high"] < 0.9
    assert "simulated" in result.stderr
    assert "before the origin" not in result.stderr
    assert cli("evaluate", "0.csv", "1.csv", "2.csv", "--no-cases").stdout == result.stdout


def test_a_grid_gives_each_combination_once(evaluate):
    grid = (
        "--metric",
        "clark,Hellinger",
        "--metric",
        "Clark",
        "--bins",
        "10,20",
        "--epoch",
        "1w,168",
    )
    result = evaluate(HOME, *grid, "--test", 3, "--format", "csv")
    rows = [row for row in csv.DictReader(io.StringIO(result.stdout)) if row["attack"] == "all"]
    keys = [(row["method"], row["metric"], row["bins"], row["epoch"]) for row in rows]
    assert len(keys) == len(set(keys)) == 2 * (4 + 2 + 1)
    assert {("paper", "Hellinger", "20", "168"), ("adaptive", "", "10", "1w")} < set(keys)
    assert len(overall(evaluate(HOME, "--metric", "all", "--method", "paper", "--test", 3))) > 28


def test_the_table_names_attacks_and_detectors(evaluate):
    table = evaluate(HOME, HOME * 2, "--alpha", "10", "--format", "table").stdout
    for text in (*ATTACKS, "adaptive, alpha 10", "paper Clark", "min-avg", "2 meters", "(100–100)"):
        assert text in table


@pytest.mark.parametrize(
    ("series", "options", "epochs"),
    [
        (HOME[30:], ["--train", 30], 11),  # from the first Monday
        (HOME[30:], ["--train", 30, "--origin", "2023-01-02"], 12),
        (HOME[30:], ["--epoch", "1d", "--train", 280], 12),  # from the first midnight
        (HOME.reset_index(drop=True), ["--epoch", 168], 14),
        (HOME.reset_index(drop=True), ["--epoch", 100], 18),
        (HOME, ["--interval", "1d", "--test", 5], 5),
    ],
)
def test_splits_intervals_and_feeds_without_dates(evaluate, series, options, epochs):
    adaptive, _ = overall(evaluate(series, "--method", "adaptive", *options))
    assert adaptive["false_alarms_of"] == epochs
    assert adaptive["caught"] > adaptive["false_alarms"]


def test_a_short_meter_is_left_out_by_name(evaluate):
    result = evaluate(HOME, HOME[30:60], HOME[: 5 * 168])
    assert "Meter 'm1' was left out. Too little data" in result.stderr
    assert "Meter 'm2' was left out. Too little data" in result.stderr
    assert {row["meters"] for row in overall(result)} == {1}
    assert "No meter could" in evaluate(HOME[:99], HOME[:99], code=1).stderr


def test_problems_are_named_with_a_way_out(evaluate):
    assert "a lower --train" in evaluate(HOME, "--train", 41, code=1).stderr
    gappy = HOME.drop(HOME.index[5::100])
    assert "--partial" in evaluate(gappy, code=1).stderr
    assert overall(evaluate(gappy, "--partial"))[0]["false_alarms_of"] == 14
    assert "too short for alpha 2" in evaluate(HOME, "--alpha", 2).stderr


@pytest.mark.parametrize(
    ("option", "value", "said"),
    [
        ("--method", "adaptve", "Did you mean 'adaptive'"),
        ("--metric", "Clark,Clerk", "Did you mean 'Clark'"),
        ("--bins", "10,many", "'many' is not a valid integer"),
        ("--alpha", "5,100", "between 0 and 100"),
        ("--epoch", "soon", "not a duration"),
        ("--test", "2", "--test"),
    ],
)
def test_wrong_options_are_refused_before_reading(evaluate, option, value, said):
    assert said in evaluate("absent.csv", option, value, code=2).stderr


def rows_by_attack(result):
    rows = map(json.loads, result.stdout.splitlines())
    return {row["attack"]: row for row in rows if row["method"] == "adaptive"}


def test_further_attacks_and_cases_leave_the_released_rows_alone(evaluate):
    options = HOME, "--method", "adaptive", "--test", 7
    plain = rows_by_attack(evaluate(*options))
    wider = rows_by_attack(evaluate(*options, "--attacks", "wider,first", cases=True))
    assert list(wider) == [*plain, "all-wider", *ATTACK_SETS["wider"]]
    released = list(plain["all"]).index("cases_a_year")
    assert list(plain["all"])[released - 1] == "held_of"
    for attack, row in plain.items():
        assert list(row.values())[:released] == list(wider[attack].values())[:released]
    assert plain["all"]["open_at_end"] is None
    assert wider["all-wider"]["caught_of"] == wider["all-wider"]["open_at_end_of"] == 11


def test_a_set_of_attacks_can_be_tried_alone(evaluate):
    options = "--method", "adaptive", "--test", 3, "--attacks", "unseen", "--format", "table"
    table = evaluate(HOME, *options, cases=True).stdout
    assert all(text in table for text in (*ATTACK_SETS["unseen"], "The unseen attacks", "days to"))
    assert "jitter" not in table
    assert "Did you mean 'wider'" in evaluate("absent.csv", "--attacks", "wide", code=2).stderr


def test_lasting_runs_go_on_for_18_epochs_and_a_ramp_stays_halved():
    trial = trial_of(HOME, TrialPlan(train=16, cases=True))
    *runs, _, ramp = trial.lasting_runs
    assert {(run.start, len(run.values)) for run in runs} == {(2, 20), (8, 26)}
    factors = ramp.values.sum(axis=1) / trial.runs[0].values[:24].sum(axis=1)
    assert factors[[7, 13, 20, 23]] == pytest.approx([1, 0.77, 0.5, 0.5], abs=0.01)


@pytest.mark.parametrize("dated", [True, False])
def test_cases_are_counted_and_timed(evaluate, dated):
    home = HOME[: 38 * 168].copy()
    home.iloc[28 * 168 : 28 * 168 + 72] = 0
    home.iloc[29 * 168 : 29 * 168 + 72] = np.nan  # a gap in the data is no false case
    home = home.dropna() if dated else home.fillna(HOME).reset_index(drop=True)
    epoch = "1w" if dated else 168
    rows = rows_by_attack(
        evaluate(home, "--method", "adaptive", "--train", 25, "--epoch", epoch, cases=True)
    )
    assert rows["all"]["cases_a_year"] * rows["all"]["cases_a_year_of"] == pytest.approx(1, abs=0.1)
    assert rows["all"]["cases_a_year_of"] == 0.25
    assert rows["flat"]["case_delay_days"] == 1
    assert rows["scale"]["open_at_end"] == 1
    assert 7 <= rows["scale"]["case_delay_days"] <= 35


def test_the_delay_is_a_median_in_which_a_missed_attack_counts_as_never():
    def meter(*delays):
        return Followed(
            1, 0.5, [AttackOutcome("half", delay < math.inf, delay) for delay in delays]
        )

    rates = fleet_delays([meter(7, 21), meter(14, math.inf, math.inf)], ["half"], seed=0)["half"]
    assert (rates.honest_a_year.share, rates.found.share, rates.days) == (2, 0.6, 21)
    assert fleet_delays([meter(7, math.inf)], ["half"], seed=0)["all"].days is None


def test_a_step_is_measured_beside_the_same_trial_without_it(evaluate):
    options = HOME, "--method", "adaptive", "--train", 25
    rows = rows_by_attack(evaluate(*options, "--step", "1d"))
    assert rows["flat"]["alarm_delay_days"] <= 3 < rows["flat"]["alarm_delay_days_without_step"]
    assert rows["all"]["within_an_epoch"] > rows["all"]["within_an_epoch_without_step"]
    plain = rows_by_attack(evaluate(*options))["all"]
    assert "alarm_delay_days" not in plain
    assert plain.items() <= rows["all"].items()
    assert "longer than an epoch" in evaluate(*options, "--step", "8d", code=2).stderr


def test_a_warning_quotes_only_the_figures_of_the_meter_that_it_names(evaluate):
    options = "--method", "paper", "--test", 3
    short, shorter = HOME[: 15 * 168], HOME[: 12 * 168]
    (warning,) = re.findall("Warning.*", evaluate(short, shorter, shorter, *options).stderr)
    assert re.match(
        "Warning for meter 'm0': .* there are 10. .*Likewise for 2 more meters", warning
    )
    (warning,) = re.findall("Warning.*", evaluate(short, short, *options).stderr)
    assert warning.startswith("Warning for meter 'm0' and 1 more: ")


@pytest.fixture
def inspect(evaluate, tmp_path):
    """Score these labels on four meters: m0 is sound, and the others have fallen ever further."""
    late = np.arange(20 * 168) >= 12 * 168
    meters = [HOME[: 20 * 168] * np.where(late, share, 1) for share in (1, 0.45, 0.25, 0.05)]

    def run(labels, *options, code=0):
        path = tmp_path / "labels.csv"
        path.write_bytes(labels if isinstance(labels, bytes) else labels.encode())
        return evaluate(*meters, "--labels", path, *options, code=code, cases=True)

    return run


def test_labels_score_the_ranking(inspect):
    result = inspect("\ufeffIrregular;Meter\n0;m0\nyes; m1\n0;m2\n1;m3\n1;gone\n;m9\n\n")
    assert json.loads(result.stdout) == {
        "meters": 4,
        "irregular": 2,
        "irregular_open": 2,
        "regular_open": 1,
        "precision": 2 / 3,
        "recall": 1,
        "auc": 0.75,
        "ranks": [1, 3],
    }
    assert "Left out 1 label with no readings, such as 'gone'" in result.stderr


def test_meters_without_a_label_are_not_ranked(inspect):
    table = inspect("meter,irregular\nm0,1\nm1,1\n", "--format", "table").stdout
    assert re.search(r"m1 +1 +change .*\n +m0 +- +none", table)
    assert re.search(r"1 of 2.*\n.*0 of 0.*\n.*chance\) +-", table)


def test_meters_with_no_open_case_tie():
    assert score_ranking({}, {"a": True, "b": False}).auc == 0.5


@pytest.mark.parametrize(
    ("labels", "said"),
    [
        ("", "lacks the column"),
        ("id,fraud\nm0,1\n", "lacks the column"),
        ("meter,irregular\n", "has no findings"),
        ("meter,irregular\nm0,1\nm1,maybe\n", "line 3: 'maybe' is neither"),
        ("meter,irregular\nm0,1\nm0,0\n", "both regular and irregular"),
        ("meter,irregular\n7,1\n", "it names '7', and the readings have meters like 'm0'"),
        (b"\xff\xfe\x00", "not CSV text"),
    ],
)
def test_bad_labels_are_refused_with_the_reason(inspect, labels, said):
    assert said in inspect(labels, code=1).stderr


def test_labels_take_no_options_of_the_trial(inspect, evaluate):
    assert "has no --alpha" in inspect("meter,irregular\nm0,1\n", "--alpha", 2, code=2).stderr
    assert "absent.csv" in evaluate(HOME, "--labels", "absent.csv", code=1, cases=True).stderr


def test_excess_use_finds_only_an_attack_that_raises_use(monkeypatch):
    trial = trial_of(HOME, TrialPlan(attack_sets=("first", "wider"), cases=True))
    model = fit(trial.past, Settings(), None, {})
    end = HOME.index[-1].to_pydatetime()
    rises = [
        Event(Case(str(row), "excess", end, None, 1, 2, 1, None, ""), "opened", end)
        for row in range(len(trial.lasting_runs) + 1)
    ]
    monkeypatch.setattr(Engine, "take_events", lambda engine: rises)
    followed = trial.cases(model)
    assert {outcome.attack for outcome in followed.attacks if outcome.is_found} == {
        "double",
        "leak",
    }
    assert followed.on_honest == 1
