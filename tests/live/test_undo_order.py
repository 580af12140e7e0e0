"""`accept --undo` takes back a meter's latest request first."""

import json

import pandas as pd
import pytest

DAY = 24


def rows(meter, first_day, values):
    times = pd.date_range("2024-01-01", periods=len(values), freq="h") + pd.Timedelta(
        days=first_day
    )
    return pd.DataFrame({"meter": meter, "time": times, "kwh": values})


def well(days):
    return [0.2, 0.5, 0.9, 0.4] * (DAY // 4 * days)


class Service:
    """A `watch` in which meter a has two open cases: it read zero, and then it fell silent."""

    def __init__(self, cli, folder):
        self.cli = cli
        past = pd.concat([rows(meter, 0, well(30)) for meter in "ab"])
        past.to_csv(folder / "past.csv", index=False)
        cli("train", "past.csv", "--meter", "meter", "--epoch", "1d", "--output", "m.teg")
        feed = pd.concat([rows("a", 30, well(1) + [0] * 5 * DAY), rows("b", 30, well(10))])
        feed.sort_values("time").to_csv(folder / "feed.csv", index=False)
        self.watch()

    def watch(self):
        self.cli("watch", "feed.csv", "--model", "m.teg", "--state", "s.db", "--no-follow")

    def accept(self, *arguments, code=0):
        return self.cli("accept", "a", *arguments, "--state", "s.db", code=code)

    def open_cases(self):
        """Each open case's id, by its kind."""
        cases = map(json.loads, self.cli("status", "--state", "s.db").stdout.splitlines())
        return {case["kind"]: case["id"] for case in cases}


@pytest.fixture
def service(cli, tmp_path):
    return Service(cli, tmp_path)


def test_before_watch_has_carried_them_out(service):
    ids = service.open_cases()
    service.accept("--case", ids["zero"])
    service.accept("--case", ids["silent"])
    assert service.open_cases() == {}
    service.accept("--undo")
    assert service.open_cases() == {"silent": ids["silent"]}
    service.accept("--undo")
    assert service.open_cases() == ids


def test_after_watch_has_carried_them_out(service):
    ids = service.open_cases()
    service.accept("--case", ids["silent"])
    service.accept("--case", ids["zero"])
    service.watch()
    refusal = service.accept("--undo", "--case", ids["silent"], code=1).stderr
    assert "latest is taken back first" in refusal
    for accepted, reopened in ("zero", {"zero"}), ("silent", {"zero", "silent"}):
        service.accept("--undo", "--case", ids[accepted])
        service.watch()
        assert service.open_cases().keys() == reopened
