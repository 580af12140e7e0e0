"""A transformer, T, and the homes under it."""

import numpy as np
import pandas as pd
from households import household

from tegstream.study.feeder import supply_of

WEEK = 168
TRAINING, ONSET = 8 * WEEK, 16 * WEEK
HOMES = [f"h{number}" for number in range(6)]
PARENTS = dict.fromkeys(HOMES, "T")


def homes(weeks=24, per_day=24):
    return pd.DataFrame(
        {name: household(weeks, per_day=per_day, seed=seed) for seed, name in enumerate(HOMES)}
    )


def with_parent(true):
    supply = supply_of(true.to_numpy().T, true.index.to_numpy(), np.random.default_rng(0))
    return true.assign(T=supply).round(4)


def street_of(weeks=24, thief=1.0):
    """From the onset, h1 records that share of its use."""
    frame = with_parent(homes(weeks))
    frame.loc[frame.index[ONSET:], "h1"] *= thief
    return frame


def long_rows(frame):
    rows = frame.rename_axis(index="time", columns="meter").stack().dropna()
    return rows.rename("value").reset_index()
