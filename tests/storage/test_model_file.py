import json
import os
import pickle

import pytest
from feeds import noise, series

import tegstream
from tegstream.models.fleet import Fleet


@pytest.fixture
def saved(tmp_path):
    tegstream.train(noise(500), epoch_size=10).save(path := tmp_path / "m.json")
    return path


@pytest.mark.parametrize("options", [{"metric": "KL"}, {"method": "adaptive"}])
def test_a_loaded_model_gives_the_same_verdicts(options, tmp_path):
    model = tegstream.train(series(48 * 40, tz="Asia/Tokyo"), epoch_size="1d", **options)
    model.save(tmp_path / "m.json")
    feed = series(500, seed=1, tz="UTC") * 1.5
    loaded = tegstream.replay(tegstream.load(tmp_path / "m.json"), feed)
    assert loaded.equals(tegstream.replay(model, feed))
    assert str(loaded.start[0].tzinfo) == "Asia/Tokyo"


def test_a_file_cut_anywhere_is_refused(saved):
    whole = saved.read_bytes()
    for length in [*range(0, len(whole) - 1, 37), whole.index(b"\n") + 1]:
        saved.write_bytes(whole[:length])
        with pytest.raises(tegstream.DataError, match="truncated"):
            tegstream.load(saved)


@pytest.mark.parametrize("content", [b"DT,Usage\n1,2\n", b"[1]", b"[" * 10**5, pickle.dumps({})])
def test_a_foreign_file_is_refused(content, saved):
    saved.write_bytes(content)
    with pytest.raises(tegstream.DataError, match="not a tegstream model"):
        tegstream.load(saved)


def test_a_newer_file_asks_for_an_upgrade(saved):
    saved.write_text(saved.read_text().replace('"version":4', '"version":99'))
    with pytest.raises(tegstream.DataError, match=r"version 99.*Upgrade"):
        tegstream.load(saved)


@pytest.mark.parametrize(
    "change",
    [{"edges": [1]}, {"cells": [10**9]}, {"threshold": None}, {"epoch_size": 0}, {"zone": "Mars"}],
)
def test_a_damaged_line_is_named(change, saved):
    header, line = saved.read_text().splitlines()
    saved.write_text(f"{header}\n{json.dumps(json.loads(line) | change)}\n")
    with pytest.raises(tegstream.DataError, match="line 2"):
        tegstream.load(saved)


def test_a_failed_save_leaves_the_old_file(saved, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"m\.json"):
        tegstream.train(noise(500, seed=1), epoch_size=10).save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_a_fleets_file_needs_a_meter(saved):
    model = tegstream.load(saved)
    Fleet(model.settings, {"007": model, "7": model}).save(saved)
    assert tegstream.load(saved, meter="007").threshold == model.threshold
    with pytest.raises(tegstream.UsageError, match="holds 2 meters"):
        tegstream.load(saved)


def test_damaged_adaptive_memory_is_refused(saved):
    tegstream.train(noise(500), epoch_size=10, method="adaptive").save(saved)
    saved.write_text(saved.read_text().replace('"memory":"', '"memory":"AAAAAAAAAAAAAAAA'))
    with pytest.raises(tegstream.DataError, match="line 2"):
        tegstream.load(saved)
