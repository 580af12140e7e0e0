"""Fleets from Python, and the commands that manage their model files."""

import io
import json
import re
import warnings

import pandas as pd
import pytest
from feeds import fleet_rows, parsed, series

import tegstream
from tegstream import DataError, EpochAccumulator, Monitor, TrainingWarning, UsageError
from tegstream.frames.replay import verdict_frame

NAMES = ["007", "7", "b"]
WIDE = pd.DataFrame({name: series(48 * 24, seed) for seed, name in enumerate(NAMES)})
LONG = WIDE.rename_axis(index="time", columns="meter").stack().rename("value").reset_index()
DAILY = {"epoch_size": "1d", "method": "adaptive"}


@pytest.fixture(scope="module")
def fleet():
    return tegstream.train_fleet(LONG, **DAILY)


def scores(verdicts):
    return [(verdict["meter"], verdict["score"]) for verdict in verdicts]


@pytest.mark.parametrize("cumulative", [False, True])
def test_three_lines_give_the_commands_verdicts(cli, tmp_path, cumulative):
    values = (WIDE.cumsum() + 800).round(3) if cumulative else WIDE
    rows = values.rename_axis(index="at", columns="id").stack().rename("kwh").reset_index()
    rows.to_csv(tmp_path / "feed.csv", index=False)
    flags = ["--meter", "id", *["--cumulative"] * cumulative]
    cli("train", "feed.csv", *flags, "--epoch", "1d", "--method", "adaptive", "-o", "cli.json")
    expected = scores(parsed(cli("replay", "feed.csv", "-m", "cli.json").stdout))

    frame = tegstream.read(tmp_path / "feed.csv", meter="id", cumulative=cumulative)
    fleet = tegstream.train_fleet(frame, **DAILY)
    assert scores(tegstream.replay(fleet, frame).to_dict("records")) == expected != []

    fleet.save(tmp_path / "python.json")
    assert scores(parsed(cli("replay", "feed.csv", "-m", "python.json").stdout)) == expected
    loaded = tegstream.load_fleet(tmp_path / "cli.json")
    as_sent = tegstream.replay(loaded, rows, meter="id", time="at", value="kwh")
    assert scores(as_sent.to_dict("records")) == expected
    assert scores(tegstream.replay(loaded, frame).to_dict("records")) == expected


@pytest.mark.parametrize(
    "form",
    [
        WIDE,
        dict(WIDE.items()),
        LONG.set_index(["meter", "time"]).value,
        LONG.set_index("time"),
        LONG.assign(time=LONG.time.astype(str), meter=LONG.meter.astype("category")),
    ],
    ids=["wide", "mapping", "levels", "indexed", "text"],
)
def test_every_form_gives_the_same(fleet, form):
    expected = tegstream.replay(fleet, LONG)
    assert tegstream.replay(tegstream.train_fleet(form, **DAILY), form).equals(expected)
    verdicts = sorted(Monitor(fleet).update_many(form), key=lambda verdict: verdict.meter)
    assert verdict_frame(verdicts).equals(expected)


def test_a_fleet_is_a_read_only_mapping_of_the_models_that_train_gives(fleet):
    assert list(fleet) == NAMES
    assert fleet["7"].baseline.tolist() == tegstream.train(WIDE["7"], **DAILY).baseline.tolist()
    with pytest.raises(TypeError):
        fleet["7"] = fleet["b"]


def test_numbers_name_meters_and_an_unknown_one_is_warned_of(fleet):
    monitor = Monitor(fleet)
    (verdict,) = (v for time, kwh in WIDE["7"][:48].items() for v in monitor.update(7, kwh, time))
    assert verdict.meter == "7"
    with pytest.warns(match="'8' has no model"):
        assert monitor.update(8, 0.1, WIDE.index[0]) == ()


def test_wall_clock_times_are_in_the_fleets_zone():
    aware = series(48 * 30, start="2024-10-10", tz="Europe/Dublin")
    fleet = tegstream.train_fleet({"a": aware}, **DAILY)
    expected = tegstream.replay(fleet, {"a": aware})
    assert tegstream.replay(fleet, {"a": aware.tz_localize(None)}).equals(expected)
    monitor = Monitor(fleet)
    live = [v for t, kwh in aware.tz_localize(None).items() for v in monitor.update("a", kwh, t)]
    assert verdict_frame(live).equals(expected)


def test_a_meter_that_cannot_be_trained_is_named():
    with pytest.warns(TrainingWarning, match="Meter 'new' was not trained. Too little"):
        fleet = tegstream.train_fleet({"a": WIDE.b, "new": WIDE.b[:50]}, **DAILY)
    assert list(fleet) == ["a"]


def test_a_registers_model_takes_totals_or_what_was_used(tmp_path):
    totals = (WIDE.b.cumsum() + 800).round(3)
    with pytest.warns(TrainingWarning, match="so they are differenced"):
        tegstream.train_fleet({"b": totals}, **DAILY).save(tmp_path / "m.json")
    model = tegstream.load(tmp_path / "m.json")
    expected = tegstream.replay(model, totals)
    assert (expected.status == "normal").mean() > 0.8
    assert verdict_frame(EpochAccumulator(model).update_many(totals)).equals(expected)
    with pytest.warns(match="differenced already"):
        assert tegstream.replay(model, totals.diff().shift(-1).round(9)[:-1]).equals(expected)


def test_train_warns_of_a_register():
    with pytest.warns(TrainingWarning, match="running total"):
        tegstream.train(WIDE.b.cumsum(), **DAILY)


@pytest.mark.parametrize(
    ("usual", "odd", "words"),
    [("used", "totals", "learned as they stand"), ("totals", "used", "as no register does")],
)
def test_a_meter_of_the_other_kind_is_named_however_late_it_comes(cli, tmp_path, usual, odd, words):
    forms = {"used": WIDE.b, "totals": (WIDE.b.cumsum() + 800).round(3)}
    meters = {f"m{number}": forms[usual] for number in range(110)} | {"odd": forms[odd]}
    with pytest.warns(TrainingWarning) as caught:
        tegstream.train_fleet(meters, **DAILY)
    (warning,) = (str(each.message) for each in caught if words in str(each.message))
    assert re.search(r"eter 'odd'(:| was not trained)", warning)

    pd.concat(meters, names=["meter", "time"]).rename("kwh").to_csv(tmp_path / "all.csv")
    told = cli("train", "all.csv", "--meter", "meter", "--epoch", "1d", "-o", "m.json").stderr
    (line,) = (line for line in told.splitlines() if words in line)
    assert line == warning


def test_no_doubt_is_raised_of_totals_that_were_asked_for_or_of_a_register_that_exports():
    at_noon = WIDE.index.hour.isin(range(10, 16))
    net = ((WIDE.b - 3 * WIDE.b.max() * at_noon).cumsum() + 90_000).round(3)
    for totals, cumulative in [(WIDE.b.cumsum(), False), (net, True)]:
        fleet = tegstream.train_fleet(
            {"b": totals}, cumulative=cumulative, min_coverage=0.5, **DAILY
        )
        assert fleet["b"].doubts == ()


def test_totals_that_were_read_as_they_stand_raise_no_doubt(tmp_path):
    WIDE.b.cumsum().rename_axis("time").rename("kwh").to_csv(tmp_path / "totals.csv")
    frame = tegstream.read(tmp_path / "totals.csv", cumulative=False)
    (model,) = tegstream.train_fleet(frame, **DAILY).values()
    assert model.doubts == ()


def test_a_warm_up_recognises_a_register(cli):
    totals = (WIDE.b.cumsum() + 800).round(3).rename("total").rename_axis("time").to_csv()
    options = "watch", "--warmup", 20, "--epoch", "1d"
    found = cli(*options, stdin=totals)
    assert "--no-cumulative" in found.stderr
    assert found.stdout == cli(*options, "--cumulative", stdin=totals).stdout != ""
    assert found.stdout != cli(*options, "--no-cumulative", stdin=totals).stdout


@pytest.mark.parametrize("mixed", [LONG.set_index("time").value, WIDE.stack(), WIDE])
def test_several_meters_passed_as_one_are_refused_naming_the_fleet_form(fleet, mixed):
    with pytest.raises(tegstream.TegstreamError, match="train_fleet"):
        tegstream.train(mixed, **DAILY)
    with pytest.raises(tegstream.TegstreamError, match="train_fleet"):
        tegstream.replay(fleet, LONG.set_index("time").value)


def test_a_table_with_no_meters_column_is_refused():
    with pytest.raises(DataError, match="meter="):
        tegstream.train_fleet(LONG.drop(columns="meter"))
    with pytest.raises(UsageError, match=r"'id'.*meter="):
        tegstream.train_fleet(LONG.rename(columns={"meter": "id"}))


WRONG = [None, 5, "feed.csv", object(), [[1, 2], [3]], {"a": 5}, {1, 2}]


@pytest.mark.parametrize("wrong", WRONG, ids=lambda wrong: type(wrong).__name__)
def test_a_wrong_argument_is_a_usage_error(fleet, wrong):
    calls = [
        lambda: tegstream.train(wrong),
        lambda: tegstream.train_fleet(wrong),
        lambda: tegstream.replay(wrong, LONG),
        lambda: tegstream.replay(fleet, wrong),
        lambda: tegstream.replay(fleet["b"], wrong),
        lambda: Monitor(wrong),
        lambda: Monitor(fleet).update_many(wrong),
        lambda: EpochAccumulator(wrong),
        lambda: tegstream.train_fleet(LONG, metric=wrong),
        lambda: tegstream.train_fleet(LONG, misspelt=wrong),
    ]
    if wrong is not None:
        calls += [
            lambda: tegstream.train_fleet(LONG, value=wrong),
            lambda: Monitor(fleet, lateness=wrong),
            lambda: Monitor(fleet, tz=wrong),
            lambda: Monitor(fleet, keep=wrong),
            lambda: Monitor(fleet, origin=wrong),
            lambda: tegstream.train(WIDE.b, times=wrong),
            lambda: tegstream.TEGAnomalyDetector(model=wrong),
        ]
    if not isinstance(wrong, str):
        calls += [lambda: tegstream.load_fleet(wrong), lambda: fleet.save(wrong)]
    for call in calls:
        with warnings.catch_warnings(action="ignore"), pytest.raises(UsageError):
            call()


HEADER = "id,time,kwh\n"
TRAIN = "train", "-", "--meter", "id", "-o", "m.json"


def rows_of(names, count=48 * 10, **options):
    return HEADER + "".join(fleet_rows(names, count, **options))


def test_inspect_and_update(cli, tmp_path):
    def inspected():
        return {
            row["meter"]: row
            for row in map(json.loads, cli("inspect", "m.json").stdout.splitlines())
        }

    cli(*TRAIN, "--epoch", "1d", "--tz", "Asia/Tokyo", stdin=rows_of(["a", "\x1b[2J"]))
    before = inspected()
    assert (before["a"]["start"], before["a"]["epochs"]) == ("2024-01-01T00:00:00+09:00", 10)
    assert before["a"]["threshold"] == tegstream.load(tmp_path / "m.json", meter="a").threshold
    table = cli("inspect", "m.json", "--format", "table").stdout
    assert ("1. The history is too short" in table, "\x1b[2J" in table) == (True, False)

    said = cli(*TRAIN, "--update", stdin=rows_of(["a", "c"], 48 * 12, seed=1)).stderr
    assert "1 added, 1 replaced and 1 kept" in said
    series(48 * 21).rename("kwh").to_csv(tmp_path / "d.csv", index_label="time")
    cli("train", "d.csv", "--update", "-o", "m.json")
    after = inspected()
    assert after["\x1b[2J"] == before["\x1b[2J"]
    assert [after[name]["epochs"] for name in "acd"] == [12, 12, 21]
    assert "another --bins" in cli(*TRAIN, "--update", "--bins", 9, code=2).stderr


def test_training_over_a_fleets_file_keeps_the_old_one(cli, tmp_path):
    cli(*TRAIN, "--epoch", "1d", stdin=rows_of("ab"))
    assert "kept as" not in cli(*TRAIN, "--epoch", "1d", stdin=rows_of("ab", seed=1)).stderr
    old = (tmp_path / "m.json").read_bytes()
    assert "kept as m.json.bak" in cli(*TRAIN, "--epoch", "1d", stdin=rows_of("a")).stderr
    assert (tmp_path / "m.json.bak").read_bytes() == old


@pytest.mark.parametrize(("name", "warmup"), [("a", []), ("a", ["--warmup", 5]), (None, [])])
def test_adopting_a_file_that_lacks_a_meter_keeps_its_state(cli, tmp_path, name, warmup):
    cli(*TRAIN, "--epoch", "1d", stdin=rows_of("ab"))
    fleet = tegstream.load_fleet(tmp_path / "m.json")
    tegstream.Fleet(fleet.settings, {name: fleet["a"]}, fleet.reading).save(tmp_path / "a.json")
    rows = fleet_rows("ab", 48 * 2, seed=1)
    cli("watch", "-m", "m.json", "--state", "s.db", stdin=HEADER + "".join(rows[:60]))
    said = cli("watch", "-m", "a.json", "--state", "s.db", "--adopt", *warmup).stderr
    assert "lacks 1 meter" in said
    resumed = cli("watch", "-m", "m.json", "--state", "s.db", "--adopt", stdin="".join(rows[60:]))
    whole = cli("replay", "-", "-m", "m.json", stdin=HEADER + "".join(rows))
    assert parsed(resumed.stdout) == parsed(whole.stdout)


def test_adopting_a_retrained_model_counts_the_open_epoch_on_the_new_levels(cli, tmp_path):
    options = "--epoch", "1d", "--min-coverage", 0.1
    feed = pd.read_csv(io.StringIO(rows_of("a", 48, seed=1)))
    cli(*TRAIN, *options, stdin=rows_of("a"))
    cli("watch", "-m", "m.json", "--state", "s.db", stdin=feed[:30].to_csv(index=False))
    cli(*TRAIN, *options, "--bins", 5, stdin=rows_of("a", seed=2))
    adopted = cli(
        "watch", "-m", "m.json", "--state", "s.db", "--adopt", stdin=feed[30:].to_csv(index=False)
    )
    expected = cli("replay", "-", "-m", "m.json", stdin=feed.to_csv(index=False))
    assert parsed(adopted.stdout) == parsed(expected.stdout) != []
