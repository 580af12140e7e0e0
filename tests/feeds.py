"""Small seeded feeds for tests."""

import json

import numpy as np
import pandas as pd

START = pd.Timestamp("2024-01-01")


def noise(count, seed=0):
    return np.random.default_rng(seed).gamma(2, 0.2, count).round(3)


def series(count, seed=0, start=START, freq="30min", tz=None):
    return pd.Series(noise(count, seed), pd.date_range(start, periods=count, freq=freq, tz=tz))


def dated_csv(count, seed=0, **options):
    rows = (f"{time.isoformat()},{kwh}\n" for time, kwh in series(count, seed, **options).items())
    return "timestamp,kwh\n" + "".join(rows)


def fleet_rows(names, count, seed=0, start=START):
    """CSV rows `meter,time,kwh`, interleaved by time."""
    values = noise(count * len(names), seed).reshape(count, -1)
    times = pd.date_range(start, periods=count, freq="30min")
    return [
        f"{name},{time},{kwh}\n"
        for time, row in zip(times, values, strict=True)
        for name, kwh in zip(names, row, strict=True)
    ]


def parsed(lines):
    """Verdicts from JSON Lines, in a fixed order."""
    records = [json.loads(line) for line in lines.splitlines()]
    return sorted(records, key=lambda record: (record["meter"] or "", record["epoch"]))


def as_tuples(block):
    return list(
        zip(block.times.tolist(), block.offsets.tolist(), block.values.tolist(), strict=True)
    )
