"""A generated household, for tests of detection and causes."""

import numpy as np
import pandas as pd

MONDAY = "2023-01-02"


def household(weeks, *, per_day=48, seed=0, zone=None):
    """A base load, a fridge, and appliances that run mostly at breakfast and in the evening."""
    rng = np.random.default_rng(seed)
    step = pd.Timedelta(days=1) / per_day
    times = pd.date_range(MONDAY, periods=weeks * 7 * per_day, freq=step, tz=zone)
    hours = times.hour.to_numpy()
    busy = np.select([hours < 6, hours < 8, hours < 17, hours < 22], [0.02, 0.6, 0.15, 0.85], 0.2)
    appliances = (rng.random(len(times)) < busy) * rng.lognormal(-1, 0.7, len(times))
    return pd.Series((0.06 + 0.04 * rng.random(len(times)) + appliances).round(3), times)
