"""`watch` frees the parts of its models that it no longer needs, and judges as if it had not."""

import numpy as np
import pandas as pd
import pytest
from feeds import parsed
from households import household

import tegstream

pytestmark = pytest.mark.filterwarnings("ignore::tegstream.TrainingWarning")

WEEK = 336
HOMES = pd.DataFrame({name: household(20, seed=seed) for seed, name in enumerate("ab")})
PAST, FEED = HOMES[: 10 * WEEK], HOMES[10 * WEEK :]
WATCH = "watch", "feed.csv", "--meter", "meter", "--no-follow", "-m", "m.json", "--state", "s.db"


def write(feed, path):
    feed.rename_axis(index="time", columns="meter").stack().dropna().rename("kwh").to_csv(path)


@pytest.mark.parametrize("method", ["paper", "adaptive"])
def test_verdicts_and_cases_are_replays_across_restarts(method, cli, tmp_path):
    tegstream.train_fleet(PAST, method=method).save(tmp_path / "m.json")
    feed = FEED / 3
    feed.iloc[20:WEEK, 0] = np.nan  # its first epoch teaches it nothing
    printed = ""
    for length in (100, WEEK + 100, 3 * WEEK, len(feed)):
        write(feed[:length], tmp_path / "feed.csv")
        printed += cli(*WATCH).stdout
    expected = parsed(cli("replay", "feed.csv", "--meter", "meter", "-m", "m.json").stdout)
    assert parsed(printed) == expected
    assert [verdict["case"] for verdict in expected if verdict["epoch"] == 9] == ["change"] * 2


def test_one_model_still_starts_a_meter_that_comes_after_its_own_has_moved_on(cli, tmp_path):
    tegstream.train(PAST.a, method="adaptive").save(tmp_path / "m.json")
    (tmp_path / "feed.csv").write_text(FEED.a[: 2 * WEEK].rename_axis("time").to_csv())
    cli("watch", "feed.csv", "--no-follow", "-m", "m.json", "--state", "s.db")
    (tmp_path / "feed.csv").unlink()
    write(FEED[["b"]][2 * WEEK : 3 * WEEK], tmp_path / "feed.csv")
    (verdict,) = parsed(cli(*WATCH, "--adopt").stdout)
    assert (verdict["meter"], verdict["status"] != "incomplete") == ("b", True)


def test_a_retrained_model_is_still_told_from_the_old(cli, tmp_path):
    fleet = tegstream.train_fleet(PAST, method="adaptive")
    fleet.save(tmp_path / "m.json")
    write(FEED[: WEEK + 100], tmp_path / "feed.csv")
    cli(*WATCH)
    tegstream.train_fleet(PAST * [1, 2], method="adaptive").save(tmp_path / "m.json")
    assert "1 meter changed model" in cli(*WATCH, "--adopt").stderr
