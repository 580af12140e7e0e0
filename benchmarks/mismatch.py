"""Measures `mismatch` on real meters with one channel scaled. See docs/evaluation.md.

python benchmarks/mismatch.py ../shared/fleet/related
"""

import sys
import warnings
from pathlib import Path

import pandas as pd

import tegstream

WEEK = pd.Timedelta("7D")
N_ONSETS = 20
FOUND_WITHIN = 4 * WEEK
LOSSES = {
    "house": {"kwh": 0.9},
    "transformer": {"amps_a": 0.5, "amps_b": 0.5, "amps_c": 0.5},
}


def as_rows(frame):
    return frame.rename_axis(columns="channel").stack().rename("value").reset_index()


def watched(fleet, frame):
    monitor = tegstream.Monitor(fleet)
    monitor._engine.keep_events()
    monitor.update_many(as_rows(frame))
    monitor._engine.review()
    return monitor


def measure(folder, name, training_weeks):
    """The cases in the untouched file, and for each channel the share of onsets that are found."""
    frame = pd.read_parquet(folder / f"{name}.parquet").set_index("time")
    frame = frame[[c for c in frame if c.startswith(("kwh", "kvarh", "volts", "amps"))]]
    cut = frame.index[0] + training_weeks * WEEK
    fleet = tegstream.train_fleet(as_rows(frame[frame.index < cut]), method="adaptive")
    n_false = sum(
        case.kind == "mismatch" for case in watched(fleet, frame[cut:])._engine.all_cases()
    )
    onsets = pd.date_range(cut + WEEK, frame.index[-1] - FOUND_WITHIN, periods=N_ONSETS).floor("D")
    found = dict.fromkeys(LOSSES[name], 0)
    for channel, factor in LOSSES[name].items():
        for onset in onsets:
            feed = frame[cut : onset + FOUND_WITHIN].copy()
            feed.loc[onset:, channel] *= factor
            named = [case.channel for case in watched(fleet, feed).cases if case.kind == "mismatch"]
            found[channel] += named == [channel]
    return n_false, {channel: count / N_ONSETS for channel, count in found.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", tegstream.TrainingWarning)
    for name in LOSSES:
        for weeks in 8, 26, 52:
            n_false, found = measure(Path(sys.argv[1]), name, weeks)
            print(f"{name}, trained on {weeks} weeks: {n_false} false; found {found}")
