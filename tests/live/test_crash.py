"""Shuffled deliveries, torn writes, rotations, dropped files and SIGKILL, against `replay`.

TEGSTREAM_KILLS sets the number of kills for each of the four runs. A kill is cheap, since each
`watch` is forked from a process that has done the imports.
"""

import gzip
import json
import os
import random
import shutil
import signal
import time
from itertools import pairwise

import pytest
from feeds import fleet_rows, parsed
from forks import Forks
from watching import append

KILLS = int(os.environ.get("TEGSTREAM_KILLS", 12))
HEADER = "id,time,kwh\n"
NAMES = ["007", "7", "zähler", "电表", "e"]
EPOCH = 12
LATE_BY = 8 * len(NAMES)  # rows, which is under --lateness
OPTIONS = ["-m", "m.json", "--warmup", "20", "--step", "5"]


def troubled_rows(count, rng):
    """A fleet in which the meters take turns to stick for three days."""
    rows = fleet_rows(NAMES, count, seed=1)
    for number, start in enumerate(range(25 * EPOCH, count - 250, 100)):
        for slot in range(start, start + 150):
            place = slot * len(NAMES) + number % len(NAMES)
            rows[place] = f"{rows[place].rpartition(',')[0]},{0.35 * (number % 2)}\n"
    # With --state, a last epoch that had a hole would still be waiting for it.
    return rows[:200] + [row for row in rows[200:-200] if rng.random() > 0.02] + rows[-200:]


class GrowingFile:
    """Writes are torn anywhere, and so are rotations, of both kinds."""

    source = "feed.csv"

    def __init__(self, folder, rng):
        self.path, self.rng, self.done = folder / self.source, rng, set()
        append(self.path, HEADER)

    def deliver(self, rows):
        data = "".join(rows).encode()
        cuts = sorted(self.rng.sample(range(len(data)), 3))
        for start, stop in pairwise([0, *cuts, len(data)]):
            append(self.path, data[start:stop])
            if self.rng.random() < 0.15:
                self.rotate(self.rng.choice(["rename", "copytruncate"]))
            yield

    def rotate(self, how):
        self.done.add(how)
        (self.path.parent / "feed.csv.30").unlink(missing_ok=True)
        for number in range(len(list(self.path.parent.glob("feed.csv.*"))), 0, -1):
            os.rename(f"{self.path}.{number}", f"{self.path}.{number + 1}")
        if how == "rename":
            self.path.rename(f"{self.path}.1")
        else:
            shutil.copyfile(self.path, f"{self.path}.1")
            os.truncate(self.path, 0)
        append(self.path, HEADER)


class DropFolder:
    """Files come under a temporary name, plain or gzip, and sorted by meter or newest first."""

    source = "inbox"

    def __init__(self, folder, rng):
        self.path, self.rng, self.done, self.count = folder / self.source, rng, set(), 0
        self.path.mkdir()

    def deliver(self, rows):
        middle = self.rng.randrange(20, len(rows) - 20)
        for part in rows[:middle], rows[middle:]:
            data = (HEADER + "".join(self.rng.choice([sorted(part), part[::-1]]))).encode()
            suffix = self.rng.choice([".csv", ".csv.gz"])
            self.done.add(suffix)
            self.count += 1
            temporary = self.path / f"{self.count}{suffix}.part"
            temporary.write_bytes(gzip.compress(data) if suffix == ".csv.gz" else data)
            yield
            os.utime(temporary, (1.7e9, 1.7e9 + self.count))  # so that it need not settle
            temporary.rename(temporary.with_suffix(""))
            yield


def essentials(path):
    """`shared` and what follows from it depend on which other cases were known by then."""
    events = [json.loads(line) for line in path.read_text().splitlines()]
    keys = "meter", "kind", "event", "since", "until", "time", "used", "expected"
    return sorted(json.dumps([event[key] for key in keys]) for event in events)


@pytest.mark.parametrize("delivery", [GrowingFile, DropFolder])
@pytest.mark.parametrize("method", ["paper", "adaptive"])
@pytest.mark.system
def test_kills_lose_and_repeat_nothing(method, delivery, cli, tmp_path):
    rng = random.Random(f"{method} {KILLS}")
    history = HEADER + "".join(fleet_rows(NAMES[:-1], EPOCH * 40))
    options = ["--meter", "id", "--epoch", EPOCH, "--method", method]
    cli("train", "-", *options, "-o", "m.json", stdin=history)
    rows = troubled_rows(EPOCH * (5 * KILLS + 20), rng)
    order = sorted(range(len(rows)), key=lambda place: place + rng.uniform(0, LATE_BY))
    shuffled = [rows[place] for place in order]

    sender = delivery(tmp_path, rng)
    arguments = [sender.source, *OPTIONS, "--lateness", "6h", "--state", "s.db"]
    arguments += ["-o", "out.jsonl", "--events", "events.jsonl"]
    with Forks(tmp_path) as forks:

        def run_to_the_end():
            began = time.monotonic()
            forks.start(*arguments, "--no-follow")
            assert forks.wait() == 0, (tmp_path / "said").read_text()
            return time.monotonic() - began

        for kill in range(KILLS):
            if kill % 7 == 0:  # or rotation could delete files that are still unread
                run_time = run_to_the_end()
            forks.start(*arguments)
            lifetime = rng.uniform(0.2, 2.5) * run_time
            share = shuffled[len(rows) * kill // KILLS : len(rows) * (kill + 1) // KILLS]
            for _ in sender.deliver(share):
                time.sleep(lifetime / 4)
            assert forks.kill() == -signal.SIGKILL, (tmp_path / "said").read_text()
        run_to_the_end()

    said = (tmp_path / "said").read_text()
    faults = ("Bad row", "gone", "dropped", "skipped", "Traceback")
    assert [line for line in said.splitlines() if any(word in line for word in faults)] == []
    replay = cli("replay", "-", *OPTIONS, "--events", "all.jsonl", stdin=HEADER + "".join(rows))
    expected = parsed(replay.stdout)
    assert len(sender.done) == 2
    assert {verdict["meter"] for verdict in expected} == set(NAMES)
    assert parsed((tmp_path / "out.jsonl").read_text()) == expected
    assert len(essentials(tmp_path / "all.jsonl")) > KILLS // 2
    assert essentials(tmp_path / "events.jsonl") == essentials(tmp_path / "all.jsonl")
