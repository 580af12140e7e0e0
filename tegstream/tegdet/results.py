"""Confusion matrices, and a detector's results as tegdet prints and stores them.

`as_row` gathers the settings, times and counts into one row, which `print_row` and `append_row`
write out. Versions 1.0 and 1.1 differ in which times the row has.
"""

import csv
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tegstream.common.errors import DataError, UsageError


class Field(NamedTuple):
    """The three names that tegdet has for one figure."""

    key: str  # in the caller's dictionary
    column: str  # in the CSV file
    label: str  # in print


_SETTINGS = [
    Field("metric", "detector", "Detector:\t\t\t"),
    Field("n_bins", "n_bins", "N_bins:\t\t\t\t"),
    Field("n_obs_per_period", "n_obs_per_period", "N_obs_per_period:\t\t"),
    Field("alpha", "alpha", "Alpha:\t\t\t\t"),
]
_BUILD = Field("tmc", "time2build", "Time to build the model:\t")
_BUILD_STAGES = [
    Field("tmg", "time2graphs", "Time to generate all TEG:\t"),
    Field("tmgl", "time2global", "Time to compute global graph:\t"),
    Field("tmm", "time2metrics", "Time to compute all metrics:\t"),
]
_PREDICT = Field("tmp", "time2predict", "Time to make prediction:\t")
_TIMES = {"1.0": [_BUILD, _PREDICT], "1.1": [_BUILD, *_BUILD_STAGES, _PREDICT]}
_CELLS = ["tp", "tn", "fp", "fn"]

Row = dict[str, Any]


def confusion_matrix(ground_true: ArrayLike, predictions: ArrayLike) -> dict[str, int]:
    """Count tp, tn, fp and fn from two arrays in which 1 is anomalous and 0 is normal."""
    truth, flags = np.asarray(ground_true), np.asarray(predictions)
    if truth.shape != flags.shape:
        raise UsageError(
            f"ground_true has shape {truth.shape} and predictions {flags.shape}. "
            "Give each one value per period."
        )
    outcomes = [(1, 1), (0, 0), (0, 1), (1, 0)]
    counts = [int(np.count_nonzero((truth == t) & (flags == f))) for t, f in outcomes]
    if sum(counts) != truth.size:
        raise UsageError("ground_true and predictions may hold only 0 (normal) and 1 (anomalous).")
    return dict(zip(_CELLS, counts, strict=True))


def as_row(
    version: str,
    detector: Mapping[str, Any],
    testing_set: str,
    perf: Mapping[str, float],
    cm: Mapping[str, int],
) -> Row:
    """Merge the caller's dicts into one row, by CSV column.

    Raise a UsageError if a key is absent.
    """

    def pick(name: str, given: Mapping[str, Any], columns: dict[str, str]) -> Row:
        if absent := [key for key in columns if key not in given]:
            raise UsageError(
                f"{name} lacks {', '.join(absent)}. "
                f"Version {version} needs the keys {', '.join(columns)}."
            )
        return {column: given[key] for key, column in columns.items()}

    return (
        pick("detector", detector, {field.key: field.column for field in _SETTINGS})
        | {"testing_set": testing_set}
        | pick("perf", perf, {field.key: field.column for field in _TIMES[version]})
        | pick("cm", cm, {cell: cell for cell in _CELLS})
    )


def print_row(version: str, row: Row) -> None:
    for field in _SETTINGS:
        print(field.label, row[field.column])
    print("Testing set:\t\t\t", row["testing_set"])
    for field in _TIMES[version]:
        print(field.label, row[field.column], "seconds")
    print("Confusion matrix:\t\n\n", {cell: row[cell] for cell in _CELLS})


def append_row(path: str | os.PathLike[str], row: Row) -> None:
    """Append the row to a CSV file, with a header if it is new. Refuse a file of other columns."""
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with open(path, "a+", newline="", encoding="utf-8", errors="replace") as file:
        file.seek(0)
        header = file.readline().strip()
        if header not in ("", ",".join(row)):
            raise DataError(
                f"{path} has other columns than {','.join(row)}. "
                "Versions 1.0 and 1.1 differ in theirs: write to a new file."
            )
        file.seek(0, os.SEEK_END)
        lines = [list(row.values())] if header else [list(row), list(row.values())]
        csv.writer(file, lineterminator="\n").writerows(lines)
