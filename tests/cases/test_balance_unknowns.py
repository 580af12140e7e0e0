"""What is not known of a family accuses nobody, and a meter's channels count once in it."""

import numpy as np
import pandas as pd
import pytest
from fleets import DAY, PAST, WEEK, Fleet, Runs, pieces, plain_use, rows

import tegstream

pytestmark = pytest.mark.filterwarnings("ignore::tegstream.TrainingWarning")

ONSET = 14 * WEEK + 5 * DAY + 14
HOMES = ["h0", "h1", "h2", "h3"]
PARENTS = dict.fromkeys(HOMES, "T")


def supplied(use):
    noise = np.random.default_rng(1).lognormal(0, 0.005, len(use))
    return use.assign(T=use.sum(axis=1) * 1.03 * noise)


def street(weeks=24):
    return supplied(plain_use(HOMES, weeks))


def accused(use):
    homes = {name.partition("/")[0] for name in use} - {"T"}
    cases = tegstream.check(rows(use), parents=dict.fromkeys(sorted(homes), "T"), cumulative=False)
    return cases[cases.kind.isin(["balance", "misplaced", "clock"])]


def from_onset(use, weeks=99):
    return (use.index >= use.index[ONSET]) & (np.arange(len(use)) < ONSET + weeks * WEEK)


@pytest.mark.parametrize("seed", range(3))
def test_a_silent_child_leaves_no_tap_behind(seed):
    use = supplied(plain_use([*HOMES, "h4"], 28, seed))
    use.loc[from_onset(use, 4), "h0"] = np.nan
    assert accused(use).empty


@pytest.mark.parametrize("hours", [range(24), range(3, 10)], ids=["all", "peak"])
@pytest.mark.parametrize("rises_after", [0, 10])
def test_a_child_may_use_more_while_it_is_not_seen(hours, rises_after):
    use = plain_use(HOMES, 30)
    is_unseen = from_onset(use) & use.index.hour.isin(hours)
    use.loc[is_unseen & ~from_onset(use, rises_after), "h0"] *= 2
    use = supplied(use)
    use.loc[is_unseen, "h0"] = np.nan
    assert accused(use).empty


def spoiled(name, fault, weeks):
    use = street()
    is_spoiled = from_onset(use, weeks)
    copied = np.resize(use[name].to_numpy()[ONSET - DAY : ONSET], len(use))
    values = {
        "Wh": use[name] * 1000,
        "MWh": (use[name] / 1000).clip(0.001),
        "total": use[name].cumsum(),
        "estimated": np.roll(copied, ONSET % DAY),
    }
    use[name] = use[name].mask(is_spoiled, values[fault])
    return use


@pytest.mark.parametrize("weeks", [0.5, 99])
@pytest.mark.parametrize("name", ["T", "h0"])
@pytest.mark.parametrize("fault", ["Wh", "total", "estimated"])
def test_readings_that_cannot_be_used_accuse_nobody(fault, name, weeks):
    assert accused(spoiled(name, fault, weeks)).empty


def test_a_child_whose_estimates_are_too_low_leaves_no_tap():
    use = supplied(plain_use(HOMES[:3], 26, 150))
    hours = slice(15 * WEEK + 150, 21 * WEEK + 12)
    estimates = 0.7 * use.h0.groupby(use.index.hour).transform("mean")
    use.iloc[hours, 0] = estimates[hours]
    assert accused(use).empty


def test_a_parent_in_a_larger_unit_accuses_nobody():
    assert accused(spoiled("T", "MWh", 2)).empty


def test_a_parent_that_reads_zero_on_some_days_accuses_nobody():
    use = street()
    use.loc[from_onset(use, 6) & (use.index.dayofweek < 5), "T"] = 0
    assert accused(use).empty


def test_a_parent_that_always_sent_wh_accuses_nobody():
    use = street()
    assert accused(use.assign(T=use["T"] * 1000)).empty


@pytest.mark.parametrize(("name", "fault"), [("T", "Wh"), ("h0", "estimated")])
def test_a_thief_is_named_all_the_same_in_batch_and_live(name, fault, cli, tmp_path):
    use = spoiled(name, fault, 3)
    use.loc[from_onset(use), "h1"] *= 0.6
    runs = Runs(Fleet(use, PARENTS, epoch="1d"), cli, tmp_path)
    feed = runs.feed()
    batch, live = runs.replay(feed), runs.monitor(pieces(feed, np.random.default_rng(0), 12))
    assert runs.settled(batch) == runs.settled(live)
    named = [one["meter"] for one in batch if one["kind"] in ("balance", "misplaced")]
    assert named == ["h1"]


def in_channels(shares_of):
    """The street, in which h1 records half from the onset, and each home has these channels."""
    use = street()
    use.loc[from_onset(use), "h1"] *= 0.5
    shares = shares_of(use.index.hour.to_numpy() < 7)
    channels = {f"{name}/{one}": use[name] * shares[one] for name in HOMES for one in shares}
    return pd.DataFrame({**channels, "T/kwh": use["T"]})


LAYOUTS = {
    "obis": lambda night: {"1.8.0": 1, "1.8.1": night, "1.8.2": ~night},
    "one tariff": lambda night: {"kwh": 1, "night": night},
    "no telling names": lambda night: {"x": night, "y": 1, "z": ~night},
    "phases": lambda night: {"L1": 0.5, "L2": 0.3, "L3": 0.2},
    "all": lambda night: {"kwh": 1, "L1": 0.6, "L2": 0.4, "night": night, "day": ~night},
    "reactive, by letter": lambda night: {"E1": 1, "QA": 0.3 + night, "K1": 0.2},
    "reactive, of a phase": lambda night: {"21.8.0": 1, "23.8.0": 0.3 + night},
    "in turns": lambda night: {"x": np.where(night, 1, np.nan), "y": np.where(night, np.nan, 1)},
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_unit_of_use_counts_once(layout):
    (case,) = accused(in_channels(LAYOUTS[layout])).itertuples()
    assert (case.meter, case.kind) == ("h1", "balance")
    assert "about 50% of" in case.text


@pytest.mark.parametrize(("layout", "lost"), [("phases", "h0/L1"), ("obis", "h0/1.8.0")])
def test_a_silent_channel_is_not_taken_for_zero(layout, lost):
    use = in_channels(LAYOUTS[layout])
    use.loc[from_onset(use), lost] = np.nan
    assert list(accused(use).meter) == ["h1"]


@pytest.mark.parametrize("is_lost", [False, True])
def test_an_export_may_omit_its_zeros_but_a_silent_one_is_unknown(is_lost):
    use = in_channels(lambda night: {"kwh": 1})
    is_sunny = use.index.hour.isin(range(9, 16))
    export = is_sunny * np.random.default_rng(0).uniform(0.2, 1, len(use))
    use["T/kwh"] -= export - 1  # with a steady load, so that it stays positive
    use["h2/kwh"] += 1
    use["h0/export"] = np.where(is_sunny, export, np.nan)
    if is_lost:
        use.iloc[10 * WEEK : 15 * WEEK, -1] = np.nan
    else:  # a tap, which would not be found if h0 were mostly unknown
        use.iloc[19 * WEEK :, use.columns.get_loc("T/kwh")] += 0.4
    assert sorted(accused(use).meter) == (["h1"] if is_lost else ["T", "h1"])


@pytest.mark.parametrize(
    ("trouble", "meter", "reason"),
    [("theft", "h1", "lapsed"), ("theft", "h1", "retired"), ("tap", "T", "lapsed")],
)
def test_a_case_that_was_cut_short_comes_back(trouble, meter, reason, cli, tmp_path):
    use = street(25)
    use.loc[from_onset(use), meter] *= 0.6 if trouble == "theft" else 1
    use.loc[from_onset(use), meter] += 0.4 * (trouble == "tap")
    runs = Runs(Fleet(use, PARENTS), cli, tmp_path)
    feed, flags = runs.feed(), runs.flags
    first, last = use.index[[PAST + 13 * WEEK + DAY, PAST + 13 * WEEK + 2 * DAY]]
    runs.watch([feed[feed.time < first]])
    if reason == "retired":
        cli("accept", meter, "--retire", "--state", tmp_path / "state.db")
    else:
        runs.flags = flags[:-2]
    runs.watch([feed[(first <= feed.time) & (feed.time < last)]])
    runs.flags = flags
    events = [one for one in runs.watch([feed[feed.time >= last]]) if one["kind"] == "balance"]
    assert [(one["meter"], one["reason"]) for one in events] == [
        (meter, None),
        (meter, reason),
        (meter, None),
    ]
    assert events[0]["id"] != events[2]["id"]
