"""An engine's meters as plain data, for whoever keeps state: `watch --state` and Spark.

A meter is a fixed-size record of the engine's columns (see `Table.pack`), plus a few loose ends
that most meters do not have.
"""

import base64
from typing import Any

import numpy as np

from tegstream.engine.engine import Engine
from tegstream.engine.warmup import Warmup

_BUFFERS = {"values": "<f8", "slots": "<i8", "local_times": "<i8"}


def open_columns(engine: Engine) -> list[str]:
    """The columns that change with each reading."""
    return [name for name in engine.table if name != "edges" and not name.startswith("memory.")]


def memory_columns(engine: Engine) -> list[str]:
    """The columns that change only when an epoch ends."""
    return [name for name in engine.table if name.startswith("memory.")]


def loose_ends(engine: Engine, row: int) -> dict[str, Any]:
    """What a meter has outside the columns, fit for `json.dumps`. Usually nothing."""
    ends: dict[str, Any] = {}
    if row in engine.grid.held:
        ends["held"] = engine.grid.held[row]
    if row in engine.first_labels:
        ends["label"] = engine.first_labels[row]
    if warmup := engine.warmups.get(row):
        ends["warmup"] = {"until": warmup.until, "blocked": warmup.blocked} | {
            name: base64.b64encode(np.array(getattr(warmup, name), kind).tobytes()).decode()
            for name, kind in _BUFFERS.items()
        }
    return ends


def restore_loose_ends(engine: Engine, row: int, ends: dict[str, Any]) -> None:
    if "held" in ends:
        engine.grid.held[row] = [tuple(reading) for reading in ends["held"]]
    if "label" in ends:
        engine.first_labels[row] = ends["label"]
    if (saved := ends.get("warmup")) and row in engine.warmups:
        warmup: Warmup = engine.warmups[row]
        warmup.until, warmup.blocked = saved["until"], saved["blocked"]
        buffers = (
            np.frombuffer(base64.b64decode(saved[name]), kind) for name, kind in _BUFFERS.items()
        )
        warmup.add(*(buffer.tolist() for buffer in buffers))
