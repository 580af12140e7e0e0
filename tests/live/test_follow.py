"""The follower against real files, one step at a time."""

import gzip
import json
import os
import shutil

import pytest
from watching import append

from tegstream.common.notices import Notices
from tegstream.live.sources.follow import Follower
from tegstream.live.sources.source import SourceEvent

HEADER = b"time,kwh\n"


class Feed:
    def __init__(self, folder, rows):
        self.path, self.rows, self.said, self.serial = folder / "feed.csv", rows, [], 0
        self.follower = Follower(str(self.path), Notices(self.said.append), follow=False)
        self.written, self.seen = [], [b""]

    def write(self, *, header=False):
        self.serial += 1
        data = b"".join(b"%d,%d\n" % (self.serial, n) for n in range(self.rows))
        self.written += [HEADER] * header
        self.written[-1] += data
        append(self.path, HEADER * header + data)

    def rotate(self, how):
        older = sorted(self.path.parent.glob("feed.csv.[0-9]*"), reverse=True)
        for path in older:
            number = int(path.name.split(".")[2])
            path.rename(path.with_name(path.name.replace(f".{number}", f".{number + 1}")))
        target = self.path.with_name("feed.csv.1")
        if how == "rename":
            self.path.rename(target)
        elif how == "copytruncate":
            shutil.copyfile(self.path, target)
            os.truncate(self.path, 0)
        else:
            target.with_suffix(".1.gz").write_bytes(gzip.compress(self.path.read_bytes()))
            self.path.unlink()

    def drain(self):
        while (event := self.follower.read()) is not SourceEvent.END:
            if event is SourceEvent.NEW_FILE:
                self.seen.append(b"")
            else:
                self.seen[-1] += event

    def restart(self):
        position = json.loads(json.dumps(self.follower.position(0)))
        self.follower.close()
        self.follower = Follower(str(self.path), Notices(self.said.append), follow=False)
        self.follower.seek(position)


@pytest.fixture(params=[3, 1500], ids=["short", "long"])
def feed(request, tmp_path):
    feed = Feed(tmp_path, request.param)
    yield feed
    feed.follower.close()


@pytest.mark.parametrize("how", ["rename", "copytruncate", "compress"])
@pytest.mark.parametrize("rotations", [1, 3])
@pytest.mark.parametrize("down", [False, True])
@pytest.mark.parametrize("only_header_read", [False, True])
def test_each_generation_is_finished_before_the_next(feed, how, rotations, down, only_header_read):
    append(feed.path, HEADER)
    feed.written.append(HEADER)
    if not only_header_read:
        feed.write()
    feed.drain()
    if down:
        feed.restart()
    feed.write()
    for _ in range(rotations):
        feed.rotate(how)
        feed.write(header=True)
        feed.write()
        feed.write()  # so the new file is longer than the old offset
    feed.drain()
    assert feed.seen == feed.written
    assert not any("gone" in line for line in feed.said)


def test_files_rotated_before_the_first_run_are_left_alone(tmp_path):
    (tmp_path / "feed.csv.1").write_bytes(HEADER + b"0,0\n")
    feed = Feed(tmp_path, 3)
    feed.write(header=True)
    feed.drain()
    feed.follower.close()
    assert feed.seen == feed.written


@pytest.mark.parametrize("down", [False, True])
def test_a_file_rewritten_with_no_copy_starts_over_and_says_so(feed, down):
    feed.write(header=True)
    feed.drain()
    if down:
        feed.restart()
    os.truncate(feed.path, 0)
    feed.write(header=True)
    feed.write()
    feed.drain()
    assert feed.seen == feed.written
    assert any("may be gone" in line for line in feed.said)


def test_a_deleted_file_is_finished_and_its_successor_found(feed):
    feed.write(header=True)
    feed.drain()
    feed.write()
    feed.path.unlink()
    feed.drain()
    feed.write(header=True)
    feed.drain()
    assert feed.seen == feed.written


def test_a_copy_without_truncation_is_not_read(feed):
    feed.write(header=True)
    feed.drain()
    shutil.copyfile(feed.path, feed.path.with_name("feed.csv.1"))
    feed.write()
    feed.drain()
    assert feed.seen == feed.written


def test_a_finished_file_is_not_missed_for_being_compressed_beyond_reading(feed):
    feed.write(header=True)
    feed.drain()
    modified, packed = feed.path.stat().st_mtime_ns, feed.path.with_name("feed.csv.1.zst")
    packed.write_bytes(b"\x28\xb5\x2f\xfd...")
    os.utime(packed, ns=(modified, modified))
    feed.path.unlink()
    feed.write(header=True)
    feed.drain()
    assert feed.seen == feed.written
    assert not any("skipped" in line for line in feed.said)
