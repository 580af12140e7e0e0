"""Meters with several channels."""

import numpy as np
import pandas as pd
from households import household

WEEK = 168
CHANNELS = ["import_kwh", "export_kwh", "volts", "amps"]


def home(weeks, seed=0):
    """Hourly. It exports by day, its voltage never moves, and its amps go with its use."""
    kwh = household(weeks, per_day=24, seed=seed)
    rng, hours = np.random.default_rng(seed), kwh.index.hour
    kwh *= np.repeat(rng.uniform(0.8, 1.2, weeks * 7), 24)
    sun = np.where((hours >= 10) & (hours < 15), rng.uniform(0.2, 1, len(kwh)), 0)
    amps = kwh / 0.23 * rng.normal(1, 0.02, len(kwh))
    columns = zip(CHANNELS, [kwh, sun, 230.0, amps], strict=True)
    return pd.DataFrame(dict(columns)).round(3).rename_axis("time")


def street(weeks, names="ab"):
    homes = [home(weeks, seed).assign(meter=name) for seed, name in enumerate(names)]
    return pd.concat(homes).reset_index().sort_values("time", kind="stable")


def as_rows(frame):
    frame = frame if "time" in frame else frame.reset_index()
    keys = [key for key in ("meter", "time") if key in frame]
    return frame.melt(keys, var_name="channel").sort_values("time", kind="stable")


def flags(channels=CHANNELS):
    return [word for channel in channels for word in ("--channel", channel)]
