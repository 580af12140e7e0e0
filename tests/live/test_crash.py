"""Torn writes, both kinds of rotation and SIGKILL, against `replay`.

TEGSTREAM_KILLS sets the number of kills for each method.
"""

import os
import random
import shutil
import time

import pytest
from feeds import fleet_rows, parsed
from watching import Watch, append

KILLS = int(os.environ.get("TEGSTREAM_KILLS", 6))
HEADER = "id,time,kwh\n"
NAMES = ["007", "7", "zähler", "电表", "e"]
EPOCH = 12


def rotate(feed, how):
    for number in range(len(list(feed.parent.glob("feed.csv.*"))), 0, -1):
        os.rename(f"{feed}.{number}", f"{feed}.{number + 1}")
    if how == "rename":
        feed.rename(f"{feed}.1")
    else:
        shutil.copyfile(feed, f"{feed}.1")
        os.truncate(feed, 0)
    append(feed, HEADER)


@pytest.mark.parametrize("method", ["paper", "adaptive"])
def test_kills_and_rotations_lose_and_repeat_nothing(method, cli, tmp_path):
    rng, feed = random.Random(method), tmp_path / "feed.csv"
    history = HEADER + "".join(fleet_rows(NAMES[:-1], EPOCH * 40))
    options = ["--meter", "id", "--epoch", EPOCH, "--method", method]
    cli("train", "-", *options, "-o", "m.json", stdin=history)
    rows = [row for row in fleet_rows(NAMES, EPOCH * 8 * KILLS, seed=1) if rng.random() > 0.02]
    shared_options = ["-m", "m.json", "--warmup", 20]
    arguments = ["feed.csv", *shared_options, "--state", "s.db", "-o", "out.jsonl"]
    append(feed, HEADER)
    cli("watch", *arguments, "--no-follow")

    data, written, rotations = "".join(rows).encode(), 0, set()
    for kill in range(1, KILLS + 1):
        goal = len(data) * kill // KILLS
        pause = rng.uniform(0.2, 2.0) / 20
        with Watch(tmp_path, *arguments) as watch:
            while written < goal:
                piece = data[
                    written : min(goal, written + rng.randint(1, len(data) // KILLS // 10))
                ]
                append(feed, piece)
                written += len(piece)
                if rng.random() < 0.12:
                    rest = data[written - 1 : data.index(b"\n", written - 1) + 1][1:]
                    append(feed, rest)
                    written += len(rest)
                    rotate(feed, how := rng.choice(["rename", "copytruncate"]))
                    rotations.add(how)
                time.sleep(pause)
            assert watch.process.poll() is None, watch.stderr
        assert not any(word in watch.stderr for word in ("Bad row", "gone", "dropped")), (
            watch.stderr
        )
    cli("watch", *arguments, "--no-follow")

    expected = parsed(cli("replay", "-", *shared_options, stdin=HEADER + "".join(rows)).stdout)
    assert len(rotations) == 2
    assert {verdict["meter"] for verdict in expected} == set(NAMES)
    assert parsed((tmp_path / "out.jsonl").read_text()) == expected
