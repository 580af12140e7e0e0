"""A parent against its children."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from families import HOMES, ONSET, PARENTS, TRAINING, WEEK, homes, long_rows, street_of, with_parent
from households import household
from watching import Watch, until

import tegstream
from tegstream.common.records import encode

pytestmark = pytest.mark.filterwarnings("ignore::tegstream.TrainingWarning")

KINDS = ["balance", "misplaced", "clock"]


def checked(frame, parents=PARENTS):
    rows = frame if "value" in frame else long_rows(frame)
    return tegstream.check(rows, parents=parents)


def found(frame, parents=PARENTS):
    """The family's cases, open or closed."""
    cases = checked(frame, parents)
    cases = cases[cases.kind.isin(KINDS)]
    return sorted(zip(cases.meter, cases.kind, cases.until.isna(), strict=True))


def after(frame):
    return frame.index[ONSET:]


def test_ordinary_losses_and_street_lights_are_no_case():
    assert found(street_of(52)) == []


def test_a_thief_is_named_with_the_share_the_date_and_what_is_missing():
    frame = street_of(thief=0.5)
    balance, change = checked(frame).itertuples()
    assert (balance.meter, balance.kind, balance.since) == ("h1", "balance", frame.index[ONSET])
    assert "about 50% of what it draws from 'T'" in balance.text
    assert balance.expected - balance.used == pytest.approx(frame.h1[ONSET:].sum(), rel=0.1)
    assert (change.kind, change.parent_fell) == ("change", False)
    assert "supply did not fall" in change.text
    assert np.isnan(change.expected)  # or the loss would count twice


def test_a_loss_from_the_first_reading_and_a_second_thief_are_named():
    frame = street_of(thief=0.7)
    frame["h4"] *= 0.8
    assert found(frame) == [("h1", "balance", True), ("h4", "balance", True)]


def test_it_closes_when_the_balance_returns():
    frame = street_of(30)
    frame.loc[frame.index[ONSET : ONSET + 6 * WEEK], "h1"] *= 0.7
    (case,) = checked(frame).query("kind == 'balance'").itertuples()
    assert (case.meter, case.until) == ("h1", frame.index[ONSET + 6 * WEEK])


def test_a_meter_that_is_bypassed_at_times_or_dead_is_named():
    frame = street_of()
    is_bypassed = np.random.default_rng(0).random(len(frame) // 6).repeat(6) < 0.3
    frame.loc[is_bypassed & (frame.index >= frame.index[ONSET]), "h1"] = 0
    assert [case for case in found(frame) if case[2]] == [("h1", "balance", True)]
    assert found(street_of(thief=0)) == [("h1", "balance", True)]


def test_a_tap_is_a_case_at_the_parent_until_it_is_gone():
    frame = street_of(32)
    tap = household(32, per_day=24, seed=99)[ONSET : ONSET + 8 * WEEK]
    frame["T"] = frame["T"].add(tap, fill_value=0)
    assert found(frame[: ONSET + 8 * WEEK]) == [("T", "balance", True)]
    (case,) = checked(frame).query("kind == 'balance'").itertuples()
    assert (case.since, case.until) == (frame.index[ONSET], frame.index[ONSET + 8 * WEEK])
    assert case.expected - case.used == pytest.approx(tap.sum(), rel=0.1)


def test_a_parent_that_always_lacks_one_hour_has_a_case_only_with_a_tap():
    frame = street_of()
    frame.loc[frame.index.hour == 3, "T"] = np.nan
    assert found(frame) == []
    tap = household(24, per_day=24, seed=99)[ONSET:]
    frame["T"] += tap.reindex(frame.index, fill_value=0)
    (case,) = checked(frame).query("kind == 'balance'").itertuples()
    assert case.expected - case.used == pytest.approx(tap.sum(), rel=0.15)


def test_an_empty_home_is_cleared_and_ranks_down():
    true = homes()
    true.loc[after(true), "h1"] = true.h1.clip(upper=true.h1.quantile(0.3))
    frame = with_parent(true)
    (alone,) = checked(frame, None).query("meter == 'h1'").itertuples()
    (case,) = checked(frame).query("meter == 'h1'").itertuples()
    assert (case.kind, case.parent_fell, alone.parent_fell) == ("change", True, None)
    assert case.evidence == pytest.approx(alone.evidence / 4, abs=0.01)
    assert "fell with it" in case.text


@pytest.mark.parametrize(("shift", "words"), [(1, "60 minutes ahead"), (-1, "60 minutes behind")])
def test_wrong_records_are_named_so_and_blind_nothing(shift, words):
    true = homes()
    frame = with_parent(true.drop(columns="h2")).assign(h2=true.h2, h3=true.h3.shift(shift))
    frame.loc[after(frame), "h1"] *= 0.7
    assert found(frame) == [
        ("h1", "balance", True),
        ("h2", "misplaced", True),
        ("h3", "clock", True),
    ]
    assert words in checked(frame).query("kind == 'clock'").text.item()


@pytest.mark.parametrize("thief", [1, 0.7])
def test_gaps_mixed_intervals_and_exports(thief):
    true = homes(per_day=96)
    sun = np.sin((true.index.hour - 6) / 12 * np.pi).to_numpy().clip(0)
    sun[18 * 4 * WEEK :] = 0  # its exports end, which must not seem a loss
    for name in "h4", "h5":
        true[name] -= 0.3 * sun * np.random.default_rng(0).uniform(0.2, 1, 24 * 7).repeat(96)
    frame = with_parent(true)
    frame.loc[frame.index[4 * ONSET :], "h1"] *= thief
    frame.loc[frame.index[48 * WEEK : 60 * WEEK], "h0"] = np.nan
    frame.loc[frame.index[30 * WEEK : 33 * WEEK], "T"] = np.nan
    series = dict(frame.items())
    series["h1"] = frame.h1.resample("h").sum()
    series["h2"] = frame.h2.resample("30min").sum()
    series["h3"] = frame.h3.resample("D").sum()
    net = series.pop("h5")
    rows = [long_rows(one.to_frame(name)).assign(channel=None) for name, one in series.items()]
    for channel, sign in ("import", 1), ("export", -1):
        rows.append(long_rows((sign * net).clip(0).to_frame("h5")).assign(channel=channel))
    assert found(pd.concat(rows)) == [("h1", "balance", True)] * (thief < 1)


def test_registers():
    assert found(500 + street_of(thief=0.7).cumsum()) == [("h1", "balance", True)]


def test_daily_totals():
    frame = street_of(42, thief=0.5).resample("D").sum()
    assert ("h1", "balance", True) in found(frame)


@pytest.mark.parametrize("peak", [0.3, 0.6, 1.5])
def test_a_home_whose_meter_hides_its_exports_is_not_accused(peak):
    true = homes()
    sun = np.sin((true.index.hour - 6) / 12 * np.pi).to_numpy().clip(0)
    true["h1"] -= peak * sun * np.random.default_rng(0).uniform(0, 1, len(true))
    assert "h1" not in [case[0] for case in found(with_parent(true).assign(h1=true.h1.clip(0)))]


def test_a_parent_may_have_a_parent():
    frame = street_of(thief=0.7)
    frame["other"] = household(24, per_day=24, seed=50) * 5
    frame["top"] = (frame["T"] + frame.other) * 1.01
    frame["other"] *= 0.6
    parents = PARENTS | {"T": "top", "other": "top"}
    assert found(frame, parents) == [("h1", "balance", True), ("other", "balance", True)]


def test_sub_meters_that_cover_half_a_real_house(shared):
    frame = pd.read_parquet(shared / "fleet" / "related" / "house.parquet").set_index("time")
    parents = dict.fromkeys(["kitchen", "laundry", "heater"], "kwh")
    frame = frame[["kwh", *parents]]
    assert found(frame, parents) == []
    frame.loc[frame.index[-13 * WEEK :], "heater"] *= 0.7
    assert found(frame, parents) == [("heater", "balance", True)]


def trained(frame):
    return tegstream.train_fleet(long_rows(frame[:TRAINING]), method="adaptive")


def test_live_with_late_readings_and_restarts_gives_a_batchs_cases_in_bounded_state():
    frame = street_of(40, thief=0.7)
    frame["h3"] = frame.h3.shift(1)
    frame.loc[frame.index[25 * WEEK :], "h5"] = np.nan
    fleet, rows = trained(frame), long_rows(frame[TRAINING:])
    whole, live = (tegstream.Monitor(fleet, parents=PARENTS) for _ in range(2))
    whole.update_many(rows)
    arrival = rows.time + pd.to_timedelta((rows.meter == "h2") * 30, "h")
    for _, part in rows.groupby(arrival.dt.floor("3D")):
        live.update_many(part)
        live._engine.review()
        live = pickle.loads(pickle.dumps(live))
    ours, theirs = ([case for case in one.cases if case.kind in KINDS] for one in (live, whole))
    assert ours == theirs
    assert [(case.meter, case.kind) for case in ours] == [("h1", "balance"), ("h3", "clock")]
    assert ("h5", "silent") in [(case.meter, case.kind) for case in live.cases]
    assert len(encode(live._engine.feed.find("h0").states["balance readings 2"])) < 4000


@pytest.fixture
def files(cli, tmp_path):
    frame = street_of(28, thief=0.7)
    long_rows(frame[:TRAINING]).to_csv(tmp_path / "history.csv", index=False)
    long_rows(frame[TRAINING:]).to_csv(tmp_path / "feed.csv", index=False)
    pd.Series(PARENTS, name="parent").rename_axis("meter").to_csv(tmp_path / "parents.csv")
    cli("train", "history.csv", "--meter", "meter", "--method", "adaptive", "-o", "m.json")
    return (tmp_path / "feed.csv").read_text().splitlines(keepends=True)


WATCH = ["feed.csv", "-m", "m.json", "--state", "s.db", "--events", "events"]


def events_in(path):
    events = map(json.loads, path.read_text().splitlines() if path.exists() else [])
    return [event for event in events if event["kind"] == "balance"]


def test_watch_survives_a_kill_and_tells_what_replay_does(files, cli, tmp_path):
    cli("replay", "feed.csv", "-m", "m.json", "--parents", "parents.csv", "--events", "replayed")
    (tmp_path / "feed.csv").write_text("".join(files[: len(files) * 9 // 20]))
    with Watch(tmp_path, *WATCH, "--parents", "parents.csv") as watch:
        until(lambda: watch.stdout.count("\n") >= 7 * 8)
    (tmp_path / "feed.csv").write_text("".join(files))
    cli("watch", *WATCH, "--parents", "parents.csv", "--no-follow")
    assert events_in(tmp_path / "events") == events_in(tmp_path / "replayed") != []


@pytest.mark.parametrize("reason", ["accepted", "lapsed"])
def test_a_case_closes_for_good_if_accepted_or_no_longer_listed(reason, files, cli, tmp_path):
    (tmp_path / "feed.csv").write_text("".join(files[: len(files) * 3 // 4]))
    cli("watch", *WATCH, "--parents", "parents.csv", "--no-follow")
    if reason == "accepted":
        cli("accept", "h1", "--state", "s.db")
    (tmp_path / "feed.csv").write_text("".join(files))
    cli("watch", *WATCH, *["--parents", "parents.csv"] * (reason == "accepted"), "--no-follow")
    assert [event["reason"] for event in events_in(tmp_path / "events")] == [None, reason]


def test_the_report_draws_the_parent_and_the_named_child(files, cli, tmp_path):
    cli("report", "feed.csv", "-m", "m.json", "--parents", "parents.csv", "--top", 1, "-o", "p")
    page = (tmp_path / "p").read_text()
    assert "The balance of" in page and "Steps of the excess" in page


@pytest.mark.parametrize(
    ("table", "code", "words"),
    [
        ("Our streets\n\nPARENT;Meter\nT;h0\n;T\nT;h11\n", 0, "'h11'. What such a meter draws"),
        ("meter,parent\nh0,T\nh1,U\n", 0, "1 parent without readings: 'U'"),
        ("meter,parent\nh0,t\n", 1, "Did you mean 'T'?"),
        ("meter,parent\nh0,T\nT,h1\nh1,h0\n", 1, "has a circle: 'h0' is under itself"),
        ("meter,parent\nh0,T\nh0,h1\n", 1, "'h0' is under both 'T' and 'h1'"),
        ("meter,parent\n,T\n", 1, "line 2"),
        ("h0,T\n", 1, "needs the columns meter and parent"),
        ("meter,parent\n", 1, "puts no meter under a parent"),
        ("meter,parent\n" + "".join(f"{k},T\n" for k in range(2001)), 1, "over 2,000 children"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_is_wrong_with_a_table_is_said(table, code, words, cli, tmp_path):
    (tmp_path / "parents.csv").write_text(table, "utf-16" if ";" in table else "utf-8")
    feed = long_rows(street_of()[:48]).to_csv(index=False)
    assert words in cli("check", "-", "--parents", "parents.csv", stdin=feed, code=code).stderr


def test_a_feed_that_names_no_meter_is_refused(files, cli):
    feed = street_of().h1[:48].rename_axis("time").to_csv()
    result = cli("check", "-", "--parents", "parents.csv", stdin=feed, code=1)
    assert "none of its parents has readings" in result.stderr


def test_python_takes_a_frame_or_a_series_with_ids_as_numbers():
    numbers = {name: number for number, name in enumerate([*HOMES, "T"])}
    frame = street_of(thief=0.7).rename(columns=numbers)
    table = pd.DataFrame({"meter": range(7), "parent": [6] * 6 + [None]})
    for parents in table, table.set_index("meter").parent:
        assert found(frame, parents) == [("1", "balance", True)]
    with pytest.raises(tegstream.UsageError, match="takes a dict"):
        checked(frame, "parents.csv")
