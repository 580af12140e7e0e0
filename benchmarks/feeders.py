"""The feeder trial: real homes under a computed parent. See docs/parents.md.

python benchmarks/feeders.py [--homes tuning|held-out|all] [--feeders N] [--children N]
"""

import argparse
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

import tegstream
from tegstream.study.attacks import tamper
from tegstream.study.feeder import supply_of
from tegstream.study.synthetic import household

FLEETS = Path(__file__).resolve().parents[2] / "shared" / "fleet"
WEEK = 336
ONSET, END = 30 * WEEK, 43 * WEEK
HALVES = {"tuning": slice(0, None, 2), "held-out": slice(1, None, 2), "all": slice(None)}
TIMES = pd.date_range("2013-01-07", periods=END, freq="30min")
TRIALS = ["none", "0.7", "0.9", "first", "above-half", "two", "tap", "empty"]


@cache
def homes_of(half):
    paths = sorted((FLEETS / "steady").glob("*.csv.gz"))[HALVES[half]]
    homes = (pd.read_csv(path, index_col=0, parse_dates=True).kwh for path in paths)
    return [kwh[~kwh.index.duplicated()].reindex(TIMES).to_numpy() for kwh in homes]


def feeder(half, n_children, seed, trial, is_messy):
    """The readings, and what is missing from each tampered child. Home 0 is tampered with."""
    rng = np.random.default_rng(seed)
    homes = rng.permutation(homes_of(half))[: n_children + 2]
    true = pd.DataFrame(homes.T).interpolate(limit_direction="both").to_numpy().T.copy()
    *_, unlisted, tapped = true
    if trial == "empty":
        true[0, ONSET:] = np.minimum(true[0, ONSET:], np.quantile(true[0], 0.2))
    recorded = true[:n_children] * rng.normal(1, 0.005, (n_children, 1))
    honest = recorded.copy()
    if trial in ("0.7", "0.9", "first", "two"):
        recorded[: 1 + (trial == "two"), ONSET * (trial != "first") :] *= (
            0.9 if trial == "0.9" else 0.7
        )
    if trial == "above-half":
        recorded[0, ONSET:] = tamper(recorded[0, ONSET:], trial)
    missing = (honest - recorded).sum(axis=1)
    supplied = list(true[:n_children])
    if is_messy:
        recorded[2] = np.roll(recorded[2], 1)
        supplied[3] = unlisted
    supply = supply_of(supplied, TIMES.to_numpy(), rng)
    if trial == "tap":
        supply[ONSET:] += tapped[ONSET:]
    is_lost = (rng.random((n_children, END // 48)) < 0.005).repeat(48, axis=1)
    is_lost |= np.isnan(homes[:n_children]) | (rng.random(recorded.shape) < 0.002)
    frame = pd.DataFrame(np.where(is_lost, np.nan, recorded).T, TIMES).rename(columns=str)
    return frame.assign(T=supply).round(3), missing


def run(half, n_children, trial, is_messy, seed):
    warnings.simplefilter("ignore")
    frame, missing = feeder(half, n_children, seed, trial, is_messy)
    cases = tegstream.check(frame, parents=dict.fromkeys(frame.columns[:-1], "T"))
    now = cases[cases.until.isna()]
    balance = now[now.kind == "balance"].set_index("meter")
    thieves = [str(child) for child in np.flatnonzero(missing)]
    named = set(thieves or ["T" if trial == "tap" else "0"]) <= set(balance.index)
    found = (balance.expected - balance.used).get("0", np.nan)
    falls = now[(now.kind == "change") & (now.meter == "0")].parent_fell
    ever = cases[cases.kind == "balance"].meter
    pairs = set(zip(now.meter, now.kind, strict=True))
    wrong_records = cases[cases.kind.isin(["clock", "misplaced"])].meter
    per_year = 52 * WEEK / END
    return {
        "named": named,
        "error": abs(found / missing[0] - 1) if missing[0] else np.nan,
        "honest named": per_year * (~ever.isin([*thieves, "T"])).sum(),
        "parent named": per_year * (ever == "T").sum(),
        "cleared": falls.eq(True).any() if len(falls) else np.nan,
        "clock": ("2", "clock") in pairs,
        "misplaced": ("3", "misplaced") in pairs,
        "wrong records": per_year * (~wrong_records.isin(["2", "3"] * is_messy)).sum(),
    }


def house():
    frame = pd.read_parquet(FLEETS / "related" / "house.parquet").set_index("time")
    parents = dict.fromkeys(["kitchen", "laundry", "heater"], "kwh")
    frame = frame[["kwh", *parents]]
    for onset in None, *frame.index[2000:-2200:2500]:
        feed = frame[: onset and onset + pd.Timedelta(weeks=13)].copy()
        if onset:
            feed.loc[onset:, "heater"] *= 0.7
        cases = tegstream.check(feed, parents=parents)
        cases = cases[cases.kind.isin(["balance", "misplaced", "clock"])]
        print(
            f"house, heater × 0.7 from {onset}:", cases[["meter", "kind", "until"]].values.tolist()
        )


def speed():
    """CPU time with parents, over that without; then with ten times the feeders."""
    homes = [household(END // WEEK, seed) for seed in range(30)]
    supply = supply_of(homes, TIMES.to_numpy(), np.random.default_rng(0))
    homes[0][ONSET:] *= 0.7
    frame = pd.DataFrame(np.transpose(homes), TIMES).rename(columns=str).assign(T=supply)
    seconds = {}
    for n_feeders, is_given in (1, True), (3, False), (3, True), (30, True):
        wide = pd.concat([frame.add_prefix(f"{k} ") for k in range(n_feeders)], axis=1)
        parents = {name: f"{name.split()[0]} T" for name in wide if "T" not in name}
        began = time.process_time()
        tegstream.check(wide, parents=parents if is_given else None)
        seconds[n_feeders, is_given] = time.process_time() - began
    print(f"check with parents over without: {seconds[3, True] / seconds[3, False]:.2f}")
    print(f"ten times the feeders: {seconds[30, True] / seconds[3, True]:.1f}")


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--homes", choices=HALVES, default="all")
    parser.add_argument("--feeders", type=int, default=40)
    parser.add_argument("--children", type=int, default=30)
    parser.add_argument("--speed", action="store_true", help="Measure only that.")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    if given.speed:
        speed()
        return
    rows = {}
    with ProcessPoolExecutor(2) as pool:
        for is_messy in False, True:
            for trial in TRIALS:
                one = partial(run, given.homes, given.children, trial, is_messy)
                runs = pd.DataFrame(pool.map(one, range(given.feeders))).astype(float)
                rows["messy" if is_messy else "tidy", trial] = runs.mean().to_dict() | {
                    "error": runs.error.median()
                }
    print(pd.DataFrame(rows).T.round(2).to_string())
    house()


if __name__ == "__main__":
    main()
