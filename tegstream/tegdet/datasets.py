"""Reads and checks data sets in tegdet's form.

Such a file has a header, and then a time stamp and a reading on each line. The time stamps are not
used, so a missing reading is refused.
"""

import os

import numpy as np
import pandas as pd

from tegstream.common.arrays import Floats
from tegstream.common.errors import DataError, UsageError
from tegstream.models.fitting import MAX_MAGNITUDE

_LAYOUT = "It must be comma-separated text with a header and two columns: time stamp and reading."


def read_dataset(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read a CSV file of two columns, and name them TS and DP, as tegdet does."""
    try:
        dataset = pd.read_csv(path, low_memory=False)
    except ValueError as error:
        raise DataError(f"{path} cannot be read ({str(error).strip()}). {_LAYOUT}") from None
    if dataset.shape[1] != 2:
        raise DataError(f"{path} has {dataset.shape[1]} column(s). {_LAYOUT}")
    return dataset.set_axis(["TS", "DP"], axis="columns")


def readings(dataset: pd.DataFrame, name: str, size: int, min_epochs: int) -> Floats:
    """Return a data set's values, which must all be numbers and fill `min_epochs` of `size`.

    Otherwise raise an error, which calls the data set `name`.
    """
    if not isinstance(dataset, pd.DataFrame) or "DP" not in dataset:
        raise UsageError(
            f"{name} must be a DataFrame with its readings in a column DP, as get_dataset returns."
        )
    values = pd.to_numeric(dataset["DP"], errors="coerce").to_numpy(np.float64, na_value=np.nan)
    unusable = np.flatnonzero(~(np.abs(values) <= MAX_MAGNITUDE))
    if len(unusable):
        first = unusable[0]
        raise DataError(
            f"{name} has {len(unusable):,} missing or unusable reading(s); the first is "
            f"{str(dataset['DP'].iloc[first])[:40]!r}, in data row {first + 1:,}. Fill or remove "
            "them, or use tegstream.train and tegstream.replay, which allow for gaps."
        )
    if len(values) < min_epochs * size:
        raise DataError(
            f"{name} is too short: it has {len(values):,} readings, and needs "
            f"{min_epochs * size:,} for {min_epochs} period(s) of {size:,}. "
            "Give more data, or use shorter periods (n_obs_per_period)."
        )
    return values
