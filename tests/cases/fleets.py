"""Random fleets with troubles, and the ways to run them that must give the same cases."""

import json
import pickle
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

import tegstream
from tegstream.output.cases import event_json

DAY, WEEK = 24, 168
PAST = 8 * WEEK
QUIET_END = 3 * WEEK  # a live feed never ends, so it needs time to give up on a dead meter


class Fleet(NamedTuple):
    """`use` has an hourly column for each meter, or each "meter/channel". NaN is not sent."""

    use: pd.DataFrame
    parents: dict | None = None
    cumulative: bool = False
    epoch: str = "7d"
    method: str = "paper"
    sends_blanks: bool = False  # a row with no value, in place of no row


def plain_use(names, weeks, seed=0):
    rng = np.random.default_rng(seed)
    times = pd.date_range("2023-01-02", periods=weeks * WEEK, freq="h", name="time")
    day = 0.6 + 0.4 * np.sin(np.arange(len(times)) * np.pi / 12)
    return pd.DataFrame({name: day * rng.lognormal(0, 0.4, len(times)) for name in names}, times)


def random_fleet(seed):
    """Meters that share their weather, so that they are peers. Some have channels."""
    rng = np.random.default_rng(seed)
    weeks = int(rng.integers(24, 34))
    homes = plain_use([f"h{number}" for number in range(rng.integers(3, 8))], weeks, seed)
    homes = homes.mul(np.repeat(rng.lognormal(0, rng.choice([0.02, 0.35]), weeks * 7), DAY), axis=0)
    parents = dict.fromkeys(homes, "T") if rng.random() < 0.6 else None
    if parents:
        homes["T"] = homes.sum(axis=1) * rng.lognormal(0.03, 0.005, len(homes))
    shares = {"/L1": 0.5, "/L2": 0.3, "/L3": 0.2} if rng.random() < 0.5 else {"": 1}
    use = pd.DataFrame(
        {name + channel: homes[name] * share for name in homes for channel, share in shares.items()}
    )
    unsent = pd.DataFrame(False, use.index, use.columns)
    for _ in range(rng.integers(2, 7)):
        meter = rng.choice(homes.columns)
        own = [name for name in use if name.partition("/")[0] == meter]
        _add_trouble(rng, use, unsent, own)
    cumulative = bool(rng.random() < 0.3)
    use = (use.round(3).cumsum() if cumulative else use).mask(unsent)
    epoch, method = rng.choice(["1d", "7d"]), rng.choice(["paper", "adaptive"])
    return Fleet(use, parents, cumulative, epoch, method, bool(rng.random() < 0.25))


def _add_trouble(rng, use, unsent, own):
    end = len(use) - QUIET_END
    start = int(rng.integers(PAST + DAY, end - WEEK))
    kind = rng.choice(
        ["gap", "gaps", "death", "step", "zero", "stuck"], p=[0.25, 0.25, 0.1, 0.2, 0.1, 0.1]
    )
    longest = {"gaps": 3 * DAY, "step": end}.get(kind, 4 * WEEK)
    for _ in range(rng.integers(3, 6) if kind == "gaps" else 1):
        stop = min(start + int(rng.integers(30, longest)), end)
        hit = own if rng.random() < 0.6 else [rng.choice(own)]
        level = rng.choice([0.3, 0.6, 0.8, 1.8])
        for column in map(use.columns.get_loc, hit):
            early, late = rng.choice([0, 0, 3, 40], 2)  # channels seldom fail at the same moment
            hours = slice(start + early, None if kind == "death" else stop + late)
            if kind in ("gap", "gaps", "death"):
                unsent.iloc[hours, column] = True
            elif kind == "step":
                use.iloc[hours, column] *= level
            else:
                use.iloc[hours, column] = 0.0 if kind == "zero" else 0.25
        start = min(stop + int(rng.integers(3 * DAY, 2 * WEEK)), end)


def rows(use, rng=None, blanks=False):
    """In order of time. With `rng`, the series come in another order each hour."""
    frame = use.round(3).reset_index().melt("time", var_name="meter")
    frame = frame if blanks else frame.dropna()
    if "/" in use.columns[0]:
        parts = {name: name.split("/") for name in use}
        frame["channel"] = frame.meter.map({name: part[1] for name, part in parts.items()})
        frame["meter"] = frame.meter.map({name: part[0] for name, part in parts.items()})
    frame = frame if rng is None else frame.sample(frac=1, random_state=rng)
    return frame.sort_values("time", kind="stable")


def pieces(feed, rng, count):
    """Cut between hours, where a live feed pauses."""
    times = feed.time.to_numpy()
    cuts = np.unique(times.searchsorted(rng.choice(times, count - 1))).tolist()
    return [feed[start:stop] for start, stop in zip([0, *cuts], [*cuts, None], strict=True)]


class Runs:
    """Each method gives the fleet's events, as records."""

    def __init__(self, fleet, cli, folder):
        self.fleet, self.cli, self.folder = fleet, cli, folder
        options = {"epoch_size": fleet.epoch, "method": fleet.method, "n_bins": 8}
        with warnings.catch_warnings(action="ignore"):
            past = rows(fleet.use[:PAST])
            self.models = tegstream.train_fleet(past, cumulative=fleet.cumulative, **options)
        self.models.save(folder / "model.json")
        self.flags = ["-m", folder / "model.json", "--meter", "meter", "--value", "value"]
        self.flags += ["--channel", "channel"] if "channel" in past else []
        if fleet.parents:
            table = "".join(f"{child},{parent}\n" for child, parent in fleet.parents.items())
            (folder / "parents.csv").write_text(f"meter,parent\n{table}")
            self.flags += ["--parents", folder / "parents.csv"]

    def feed(self, rng=None):
        return rows(self.fleet.use[PAST:], rng, self.fleet.sends_blanks)

    def replay(self, feed):
        feed.to_csv(self.folder / "all.csv", index=False)
        self.cli("replay", self.folder / "all.csv", *self.flags, "--events", self.folder / "replay")
        return self._events("replay")

    def watch(self, parts):
        """It is started anew for each part."""
        path = self.folder / "feed.csv"
        saved = "--state", self.folder / "state.db", "--events", self.folder / "watch"
        for part in parts:
            part.to_csv(path, index=False, mode="a", header=not path.exists())
            self.cli("watch", path, "--no-follow", *self.flags, *saved)
        return self._events("watch")

    def monitor(self, parts):
        """It is asked for its cases after each part, and is pickled now and then."""
        options = {"parents": self.fleet.parents, "cumulative": self.fleet.cumulative}
        monitor, events = tegstream.Monitor(self.models, **options), []
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            for number, part in enumerate(parts):
                monitor = monitor if number % 5 else pickle.loads(pickle.dumps(monitor))
                monitor._engine.keep_events()
                monitor.update_many(part)
                monitor.cases  # noqa: B018
                events += monitor._engine.take_events()
        return [json.loads(event_json(event)) for event in events]

    def settled(self, events):
        """Less the last epochs, which a live run holds back while it waits for a dead peer."""
        end = self.fleet.use.index[-2 * WEEK].isoformat()
        return story([event for event in events if event["time"] < end])

    def _events(self, name):
        path = self.folder / name
        return list(map(json.loads, path.read_text().splitlines())) if path.exists() else []


def story(events, *more):
    """All that must agree: see "Batch and live" in docs/case-rules.md."""
    fields = "id", "event", "meter", "kind", "since", "until", "reason", "count", "used", *more
    told = [{name: event[name] for name in fields} for event in events]
    return sorted(told, key=lambda event: (event["since"], event["id"], event["event"]))
