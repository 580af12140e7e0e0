"""The folder feed against real files, with a restart from saved state for every run."""

import gzip
import json
import os
import time
from pathlib import PurePath

import pandas as pd
import pytest
from watching import append, through_json

from tegstream.common.notices import Notices
from tegstream.formats.columns.meters import MeterNames
from tegstream.formats.options import ReadOptions
from tegstream.live.sources import arrivals, folder
from tegstream.live.sources.arrivals import Place
from tegstream.live.sources.folder import FolderFeed
from tegstream.live.sources.names import meter_of_file


def table(hours, header="time,kwh\n"):
    start = pd.Timestamp("2024-01-01")
    return header + "".join(f"{start + pd.Timedelta(hours=n)},{n}.25\n" for n in hours)


class Drop:
    def __init__(self, path):
        self.path, self.source, self.known = path, str(path), []
        self.said, self.state, self.n_files = [], {}, 0

    def put(self, name, content, age=3600):
        path = self.path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        self.set_age(name, age)

    def set_age(self, name, age=3600):
        self.n_files += 1
        os.utime(self.path / name, (time.time(), time.time() - age + self.n_files / 1000))

    def feed(self, *, follow=False):
        self.names = MeterNames()
        feed = FolderFeed(
            Place(self.source, [str(self.path / "s.db"), str(self.path / "out.csv")]),
            ReadOptions(),
            Notices(self.said.append),
            self.names,
            remembered={},
            known_meters=self.known,
            follow=follow,
        )
        feed.restore(through_json(self.state), same_options=True)
        return feed

    def run(self):
        """The hours of the readings that one run hands over."""
        feed, hours = self.feed(), []
        while not feed.ended:
            hours += hours_of(feed)
        self.state = feed.state()
        return hours

    def told(self, words):
        return [line for line in self.said if words in line]


def hours_of(feed):
    return [int(value) for block in feed.read() for value in block.values]


@pytest.fixture
def drop(tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "SETTLE_SECONDS", 0.01)
    return Drop(tmp_path)


@pytest.mark.parametrize("batch_bytes", [1, 1 << 20], ids=["one by one", "merged"])
def test_files_of_any_format_and_order_come_once_by_time(batch_bytes, drop, monkeypatch):
    monkeypatch.setattr(folder, "BATCH_BYTES", batch_bytes)
    drop.put("day3.csv", table(range(4, -1, -1)))
    drop.put("day2.csv.gz", gzip.compress(table(range(5, 10)).encode()))
    frame = pd.DataFrame({"time": pd.date_range("2024-01-01 10:00", periods=5, freq="h")})
    drop.put("day1.parquet", frame.assign(kwh=range(10, 15)).to_parquet())
    assert drop.run() == list(range(15))
    assert drop.names.names == [None]
    assert drop.run() == []


def test_undated_files_go_by_name_even_when_they_are_alike(drop):
    for number in (10, 9, 11):
        drop.put(f"day{number}.csv", "kwh\n" + f"{min(number, 10)}.5\n" * 3)
    assert drop.run() == [9] * 3 + [10] * 6


def test_temporary_names_and_our_own_files_are_left_alone(drop):
    for name in (
        "a.csv.part",
        ".a.csv.x1",
        "a.tmp",
        "~$a.xlsx",
        "s.db-wal",
        "out.csv",
        "out.csv.1",
    ):
        drop.put(name, table(range(5)))
    assert drop.run() == []
    (drop.path / "a.csv.part").rename(drop.path / "a.csv")
    assert drop.run() == list(range(5))


def test_a_file_that_is_touched_renamed_or_compressed_is_not_read_again(drop):
    text = "kwh\n1.5\n2.5\n"
    drop.put("day1.csv", text)
    assert drop.run() == [1, 2]
    drop.set_age("day1.csv", 100)
    assert drop.run() == []
    (drop.path / "day1.csv").rename(drop.path / "day01.csv")
    assert drop.run() == []
    (drop.path / "day01.csv").unlink()
    drop.put("day01.csv.gz", gzip.compress(text.encode()))
    assert drop.run() == []
    drop.put("day01.csv.gz", gzip.compress(b"kwh\n3.5\n4.5\n"))
    assert drop.run() == [3, 4]


def test_a_file_that_grows_and_is_rotated_within_the_folder_is_read_once(drop):
    drop.put("feed.csv", "kwh\n1.5\n2.5\n")
    assert drop.run() == [1, 2]
    append(drop.path / "feed.csv", "3.5\n")
    drop.set_age("feed.csv")
    (drop.path / "feed.csv").rename(drop.path / "feed.1.csv")
    drop.put("feed.csv", "kwh\n4.5\n5.5\n")
    assert drop.run() == [3, 4, 5]
    (drop.path / "feed.1.csv").rename(drop.path / "feed.2.csv")
    (drop.path / "feed.csv").rename(drop.path / "feed.1.csv")
    assert drop.run() == []


def test_a_register_is_warned_of_if_the_model_knows_none(drop):
    drop.known = [None]
    drop.put("a.csv", table(range(1000, 1200)))
    drop.run()
    assert drop.told("--cumulative")


@pytest.mark.parametrize("dated", [True, False])
def test_of_a_file_that_grows_only_the_rest_is_read(dated, drop):
    text = table(range(10)) if dated else "kwh\n" + "".join(f"{n}.25\n" for n in range(10))
    cut = text.index("6.25") + 3
    drop.put("a.csv", text[:cut], age=10)
    assert drop.run() == list(range(6))
    assert drop.told("left for the next run")
    append(drop.path / "a.csv", text[cut:-1])
    drop.set_age("a.csv", 10)
    assert drop.run() == list(range(6, 10))


def test_a_file_waits_for_its_writer_and_so_do_those_after_it(drop, monkeypatch):
    feed = drop.feed(follow=True)
    text = table(range(9, -1, -1))
    drop.put("day1.csv", text[: text.index("4.25\n") + 5], age=0)
    drop.put("day2.csv", table(range(10, 15)))
    assert hours_of(feed) == []
    monkeypatch.setattr(arrivals, "SETTLE_SECONDS", 0)
    with open(drop.path / "day1.csv", "a") as writer:
        assert hours_of(feed) == []
        writer.write(text.partition("4.25\n")[2])
    assert hours_of(feed) == list(range(15))


@pytest.mark.parametrize("newest_first", [False, True])
def test_a_file_that_stays_open_is_read_so_far_unless_newest_first(newest_first, drop):
    drop.put("a.csv", table(sorted(range(5), reverse=newest_first)))
    with open(drop.path / "a.csv", "a"):
        assert drop.run() == ([] if newest_first else list(range(5)))
    assert drop.run() == (list(range(5)) if newest_first else [])


@pytest.mark.parametrize(
    "content",
    [b"%PDF-1.4", gzip.compress(table(range(20, 99)).encode())[:-20], "Dear all\n", "kwh\n1\n2\n"],
    ids=["pdf", "truncated", "prose", "undated"],
)
def test_an_unreadable_file_is_reported_and_tried_again_when_it_changes(content, drop):
    drop.put("a.csv", table(range(3)))
    drop.put("b.csv", content)
    drop.put("c.csv", table(range(3, 6)))
    feed = drop.feed(follow=True)
    assert hours_of(feed) + hours_of(feed) == list(range(6))
    assert (len(drop.told("b.csv")), drop.names.names) in [(1, ["a", "c"]), (2, ["a", "c"])]
    drop.put("b.csv", table(range(6, 9)))
    assert hours_of(feed) == [6, 7, 8]


def test_a_pattern_reaches_into_folders(drop):
    drop.source = f"{drop.path}/*/*.csv"
    drop.put("north/2024-01-01.csv", table(range(3)))
    drop.put("south/2024-01-01.csv", table(range(3)))
    drop.put("south/notes.txt", "Dear all\n")
    assert drop.run() == [0, 0, 1, 1, 2, 2]
    assert (drop.names.names, drop.told("notes")) == (["north", "south"], [])


@pytest.mark.parametrize(
    ("name", "known", "meter"),
    [
        ("007.csv.gz", [], "007"),
        ("meter_12.csv", [], "meter_12"),
        ("export-20240131T0600.csv", [], None),
        ("2024-01-31/house 4.csv", [], "house 4"),
        ("feed.csv", [], None),
        ("house.csv.2.gz", [], "house"),
        ("part-00017.csv", [], None),
        ("january.csv", [None], None),
        ("01_2024-02-03.csv", ["01", "02"], "01"),
        ("20240131.csv", ["20240131", "b"], "20240131"),
        ("2024-01-31.csv", ["a", "b"], "2024-01-31"),
        ("2024-01-31.csv", ["a"], None),
        ("meter_1_b.csv", ["meter_1", "meter_2"], "meter_1_b"),
    ],
)
def test_whose_readings_a_file_has(name, known, meter):
    assert meter_of_file(PurePath(name), known) == meter


@pytest.mark.parametrize("kept", [True, False], ids=["files kept", "files removed"])
def test_the_state_stays_small_over_a_year_of_daily_files(kept, drop):
    sizes = []
    for third in range(3):
        days = range(120 * third, 120 * (third + 1))
        for day in days:
            drop.put(f"day{day + 1000}.csv", f"kwh\n{day}.5\n{day}.5\n")
        assert drop.run()[::2] == list(days)
        sizes.append(len(json.dumps(drop.state)))
        for path in [] if kept else drop.path.iterdir():
            path.unlink()
    assert sizes[2] - sizes[1] <= (8 * 120 if kept else 0)
    assert drop.run() == []
