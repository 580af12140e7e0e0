"""Readings across rotations, with a restart from every state that is reached."""

import gzip
import os
import subprocess

import pytest
from watching import append, program, through_json

from tegstream.common.errors import DataError
from tegstream.common.notices import Notices
from tegstream.formats.columns.meters import MeterNames
from tegstream.formats.options import ReadOptions
from tegstream.formats.reader import Reader
from tegstream.live.sources.feed import TextFeed
from tegstream.live.sources.follow import Archive, Follower

HEADER = "id,time,kwh\n"


def rows(first, stop):
    return "".join(f"zähler,2024-01-01 00:{n:02},{n}.25\n" for n in range(first, stop))


def values(*spans):
    return [n + 0.25 for first, stop in spans for n in range(first, stop)]


class Runs:
    """Each step is a run of its own, so that every state is saved and restored."""

    def __init__(self, path, meter="id"):
        self.path, self.flags, self.names = path, ReadOptions(meter=meter), MeterNames()
        self.said, self.values, self.state = [], [], {}

    def reader(self, notices, names):
        return Reader(self.path.name, self.flags, notices, names, live=True)

    def drain(self):
        while True:
            notices = Notices(self.said.append)
            if self.path.suffix == ".gz":
                source = Archive(str(self.path), notices)
            else:
                source = Follower(str(self.path), notices, follow=False)
            feed = TextFeed(source, self.reader, notices, self.names, resumable=True)
            feed.restore(through_json(self.state), same_options=True)
            before = self.state
            while self.state == before and not feed.ended:
                for block in feed.read():
                    self.values += block.values.tolist()
                self.state = feed.state()
            if feed.ended:
                return self.values

    def told(self, words):
        return [line for line in self.said if words in line]


@pytest.fixture
def runs(tmp_path):
    return Runs(tmp_path / "feed.csv")


def age(path, seconds):
    os.utime(path, (1.7e9 + seconds, 1.7e9 + seconds))


@pytest.mark.system
@pytest.mark.parametrize("how", ["create", "copytruncate"])
@pytest.mark.parametrize(
    "directives",
    [
        "",
        "extension .csv",
        "addextension .csv",
        "addextension .log",
        "extension .csv;compress",
        "addextension .log;compress;delaycompress",
        "extension .csv;start 0",
        "dateext;dateformat -%Y%m%d-{n}",
        "dateext;dateformat .%Y-%m-%d_0{n};extension .csv;compress",
        "dateext;dateformat -%d-%m-%Y-{n};addextension .csv",
        "compress;compresscmd {xz};compressext .xz",
        "compress;compresscmd {bzip2};compressext .bz2;extension .csv",
    ],
)
def test_three_rotations_by_logrotate_between_runs(directives, how, runs, tmp_path):
    append(runs.path, HEADER + rows(0, 5))
    runs.drain()
    for n in range(1, 4):
        append(runs.path, rows(10 * n - 5, 10 * n))
        age(runs.path, n)
        lines = directives.format(n=n, xz=program("xz"), bzip2=program("bzip2")).replace(";", "\n")
        (tmp_path / "conf").write_text(f"{runs.path} {{\nrotate 9\n{how}\n{lines}\n}}\n")
        (tmp_path / "conf").chmod(0o600)
        logrotate = [program("logrotate"), "-f", "-s", tmp_path / "status", tmp_path / "conf"]
        subprocess.run(logrotate, check=True)
        append(runs.path, HEADER + rows(10 * n, 10 * n + 5))
    assert runs.drain() == values((0, 35))
    assert not runs.told("gone") + runs.told("skipped")


@pytest.mark.parametrize(
    "name", ["feed-2.csv", "feed_b.csv", "feed.csv.1.md5", "feed-48151623.csv"]
)
def test_another_meters_file_is_no_rotated_one(name, runs):
    append(runs.path, HEADER + rows(0, 5))
    runs.drain()
    runs.path.rename(f"{runs.path}.1")
    append(runs.path.with_name(name), HEADER + rows(40, 50))
    append(runs.path, HEADER + rows(5, 10))
    assert runs.drain() == values((0, 10))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("feed.csv.1.gz", gzip.compress((HEADER + rows(5, 30)).encode())[:-30]),
        ("feed.csv.1.gz", b"not gzip"),
        ("feed.1.csv.zst", b"\x28\xb5\x2f\xfd..."),
    ],
    ids=["truncated", "damaged", "zstd"],
)
def test_a_rotated_file_that_cannot_be_read_is_named_once(name, content, runs):
    append(runs.path, HEADER + rows(0, 5))
    age(runs.path, 1)
    runs.drain()
    runs.path.rename(f"{runs.path}.2")
    append(runs.path.with_name(name), content)
    age(runs.path.with_name(name), 2)
    append(runs.path, HEADER + rows(30, 35))
    assert runs.drain() == values((0, 5), (30, 35))
    runs.path.rename(f"{runs.path}.0")
    append(runs.path, HEADER + rows(35, 40))
    assert runs.drain() == values((0, 5), (30, 40))
    assert len(runs.told(f"{name} cannot be read")) == 1


def test_a_file_rotated_to_an_unknown_kind_of_name_is_named(runs):
    append(runs.path, HEADER + rows(0, 5))
    runs.drain()
    age(runs.path.rename(runs.path.with_name("feed-monday.csv")), 1)
    append(runs.path.with_name("feed-tuesday.csv"), HEADER + rows(5, 10))
    append(runs.path, HEADER + rows(10, 15))
    runs.drain()
    assert runs.told("feed-tuesday.csv is not named like")


def test_a_file_moved_away_after_only_its_header_was_read_is_reported(runs, tmp_path):
    append(runs.path, HEADER)
    runs.drain()
    append(runs.path, rows(0, 5))
    (tmp_path / "old").mkdir()
    runs.path.rename(tmp_path / "old" / "feed.csv.1")
    append(runs.path, HEADER + rows(5, 10))
    runs.drain()
    assert len(runs.told("may be gone")) == 1


@pytest.mark.parametrize("header", ["", HEADER])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le"])
def test_a_line_cut_at_any_byte_is_rejoined(header, encoding, tmp_path):
    line = rows(5, 6).encode(encoding)
    for cut in range(1, len(line), 1 if encoding == "utf-8" else 7):
        runs = Runs(tmp_path / f"{cut}-feed.csv")
        append(runs.path, (HEADER + rows(0, 5)).encode(encoding) + line[:cut])
        runs.drain()
        runs.path.rename(f"{runs.path}.1")
        append(runs.path, header.encode(encoding) + line[cut : cut + 1])
        runs.drain()
        append(runs.path, line[cut + 1 :] + rows(6, 9).encode(encoding))
        assert runs.drain() == values((0, 9)), cut
        assert (runs.names.names, runs.told("Bad row")) == (["zähler"], [])


@pytest.mark.parametrize("header", ["", HEADER])
@pytest.mark.parametrize("half", ["zäh", "zähler,2024-01", "zähler,2024-01-01 00:05,5.2"])
def test_a_half_line_that_does_not_go_on_is_one_bad_row(half, header, runs):
    append(runs.path, HEADER + rows(0, 5) + half)
    runs.drain()
    runs.path.rename(f"{runs.path}.1")
    append(runs.path, header + rows(6, 9))
    assert runs.drain() == values((0, 5), (6, 9))
    assert (runs.names.names, len(runs.told("ends mid-line"))) == (["zähler"], 1)


def test_a_gzip_file_keeps_its_position(tmp_path):
    runs = Runs(tmp_path / "x.csv.gz", meter=None)
    append(runs.path, gzip.compress(b"kwh\n0.25\n1.25\n2.25\n"))
    runs.drain()
    assert runs.drain() == values((0, 3))
    append(runs.path, gzip.compress(b"3.25\n4.25"))
    assert runs.drain() == values((0, 5))
    runs.path.write_bytes(gzip.compress(b"kwh\n5.25\n6.25\n"))
    assert runs.drain() == values((0, 7))
    assert not runs.told("gone")
    runs.path.write_bytes(gzip.compress(b"kwh\n7.25\n8.25\n")[:-9])
    with pytest.raises(DataError, match="truncated gzip"):
        runs.drain()
