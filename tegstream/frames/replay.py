"""Verdicts for a whole history, as a DataFrame."""

import warnings
from collections.abc import Iterable
from datetime import datetime
from typing import Any

import pandas as pd

from tegstream.engine.engine import Engine
from tegstream.engine.model import Model
from tegstream.engine.training import as_origin
from tegstream.engine.verdict import FIELDS, Verdict
from tegstream.series.inputs import as_readings
from tegstream.series.order import without_strays

_COUNTS = dict.fromkeys(("epoch", "readings", "missing"), "int64")
_SCORES = dict.fromkeys(("score", "threshold", "p_value"), "float64")


def replay(
    model: Model, values: Any, *, times: Any = None, origin: datetime | str | None = None
) -> pd.DataFrame:
    """Judge a history: a row per epoch, with a column for each field of `Verdict`.

    Dated readings are sorted by time first, with a warning if any are dropped.
    A trailing partial epoch gets no row.
    """
    engine = Engine(model.settings, as_origin(origin), model.zone)
    engine.add(None, model)
    block = as_readings(values, times, engine.grid.zone).in_order()
    verdicts = engine.update(without_strays(block, engine.drops))
    for loss in engine.drops.sentences():
        warnings.warn(loss, stacklevel=2)
    return verdict_frame(verdicts)


def verdict_frame(verdicts: Iterable[Verdict]) -> pd.DataFrame:
    rows = [[getattr(verdict, name) for name in FIELDS] for verdict in verdicts]
    return pd.DataFrame(rows, columns=list(FIELDS)).astype(_COUNTS | _SCORES)
