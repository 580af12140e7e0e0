"""tegdet's data sets: a header, then a time stamp and a reading on each line, with no gaps."""

import os

import numpy as np
import pandas as pd

from tegstream.common.arrays import Floats
from tegstream.common.errors import DataError, UsageError
from tegstream.models.fitting import MAX_MAGNITUDE

_LAYOUT = "It must be comma-separated text with a header and two columns: time stamp and reading."


def read_dataset(path: str | os.PathLike[str]) -> pd.DataFrame:
    try:
        dataset = pd.read_csv(path, low_memory=False)
    except ValueError as error:
        raise DataError(f"{path} cannot be read ({str(error).strip()}). {_LAYOUT}") from None
    if dataset.shape[1] != 2:
        raise DataError(f"{path} has {dataset.shape[1]} column(s). {_LAYOUT}")
    return dataset.set_axis(["TS", "DP"], axis="columns")


def readings(dataset: pd.DataFrame, name: str, size: int, min_epochs: int) -> Floats:
    """The data set's values, once they are known to be usable. Errors call it `name`."""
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
