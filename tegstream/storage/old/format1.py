"""Reads what format 1 of the model file, the state file and Spark's state kept. It never changes.

A meter was a record of named columns, with JSON for what few meters had. Its open epoch was kept
as counts, which are carried until that epoch closes.
"""

import math
from base64 import b64decode
from types import SimpleNamespace
from typing import Any

import numpy as np

from tegstream.common.records import save
from tegstream.common.times import HOUR, SECOND
from tegstream.series.readings import Clock, Reading
from tegstream.series.stages import state
from tegstream.series.stages.stage import FOREVER, NEVER
from tegstream.storage import schema
from tegstream.storage.old.adaptive1 import MEMORY_FIELDS, STATE_KEY

Json = dict[str, Any]

_COLUMNS = {"interval", "size", "last", "proven", "odd_steps", "odd_step", "settled", "origin"}
_COLUMNS |= {"position", "previous", "counts"}
_UNKNOWN_OFFSET = 2**30
_NO_SCAN = schema.ScanState(schema.no_run(), schema.no_run(), schema.no_run())


def model_memory(saved: dict[str, str]) -> bytes:
    return b"".join(b64decode(saved[name]) for name in MEMORY_FIELDS)


def record_type(columns: list[list[Any]]) -> np.dtype[np.void]:
    return np.dtype([(name, kind, tuple(shape)) for name, kind, shape in columns])


def feed_state(clock: Clock | None) -> schema.FeedState:
    return schema.FeedState(clock, None, NEVER, {}, [], [], [])


def learned_state(
    record: np.void | None, loose: Json, first: int, check: int | None, model: bytes | None
) -> schema.LearnedState:
    """`record` has the columns `memory.*`, if any. `first` is the open epoch's first slot."""
    states = {}
    if record is not None and "memory.last" in (record.dtype.names or ()):
        states[STATE_KEY] = b"".join(record[f"memory.{name}"].tobytes() for name in MEMORY_FIELDS)
    warmup = None
    if saved := loose.get("warmup"):
        values, slots, local_times = _warmup_columns(saved)
        closed = (slots < first) & ~np.isnan(values)
        columns = (bytearray(column[closed].tobytes()) for column in (values, slots, local_times))
        warmup = schema.WarmupState(saved["until"], saved["blocked"], *columns)
    return schema.LearnedState(check, model, b"", {} if warmup else states, warmup)


def open_state(
    record: np.void, loose: Json, clock: Clock | None, cumulative: bool
) -> schema.OpenState:
    names = {name for name in record.dtype.names or () if not name.startswith("memory.")}
    if names - {"edges"} != _COLUMNS:
        raise ValueError("unknown or absent columns")
    reorderer, stage, order, order_held = [*loose.get("shaping", []), None, None, None, None][:4]
    held = _readings(loose.get("held"))
    position = int(record["position"])
    grid = _grid(record, clock, order)
    if clock == "count":
        taken = stage[1]["taken"] if stage else position
        newest = (taken - 1) * HOUR if taken else NEVER
    else:
        newest = order["last"] if order else grid.last
    epochs = _epochs(record, grid, loose, clock)
    labels = {epochs.first: loose["label"]} if "label" in loose else {}
    first = grid.origin if grid.origin != NEVER else newest
    presence = state.PresenceState(
        first, newest, newest, NEVER, 0, NEVER, 0, NEVER, 0, 0, NEVER, 0, NEVER, False
    )
    sorter = None
    if stage:
        sorter = state.SorterState([], newest, newest, 0, 0, [], NEVER, _shaper(*stage))
    return schema.OpenState(
        state.GateState(newest, _readings(order_held) if order else held, 0, labels, presence),
        cumulative,
        [],
        sorter,
        epochs,
        [],
        {},
        tuple(_readings(reorderer[1]["waiting"]) if reorderer else []),
        tuple(held if order else []),
    )


def _grid(record: np.void, clock: Clock | None, order: Json | None) -> state.GridState:
    interval = int(record["interval"]) or (order["interval"] if order else 0)
    origin, last = int(record["origin"]), int(record["last"])
    if clock == "count":
        position = int(record["position"])
        interval = HOUR
        origin, last = (0, (position - 1) * HOUR) if position else (NEVER, NEVER)
    steps = int(record["odd_steps"]), int(record["odd_step"])
    return state.GridState(
        interval, int(record["size"]), origin, 0, last, bool(record["proven"]), *steps
    )


def _epochs(
    record: np.void, grid: state.GridState, loose: Json, clock: Clock | None
) -> schema.EpochsState:
    position = int(record["position"])
    taken = position % max(grid.size, 1)
    first = position - taken
    values = np.full(taken, np.nan)
    offsets = np.full(taken, 128, np.uint8)
    carried = None
    if saved := loose.get("warmup"):
        kept, slots, local_times = _warmup_columns(saved)
        is_open = slots >= first
        values[slots[is_open] - first] = kept[is_open]
        if clock != "count":
            shifts = local_times - grid.origin - slots * grid.interval
            offsets[slots[is_open] - first] = shifts[is_open] // (900 * SECOND) + 128
    elif taken:
        counts = record["counts"].astype("<u4").tobytes()
        carried = schema.CarriedGraph(counts, taken, int(record["previous"]))
    return schema.EpochsState(
        grid,
        first,
        position - 1,
        position if position else FOREVER,
        values.tobytes(),
        offsets.tobytes(),
        position,
        False,
        False,
        _NO_SCAN,
        _NO_SCAN,
        None,
        carried,
    )


def _shaper(kind: str, saved: Json) -> state.RegisterState | state.ResamplerState | None:
    start, interval = saved["start"], saved["interval"]
    if start is None:
        return None
    offset = saved["offset"] if kind == "Resampler" else _UNKNOWN_OFFSET
    intervals = state.IntervalsState(interval, start, start + interval, offset, start % interval)
    known = {name: math.nan if value is None else value for name, value in saved.items()}
    known |= {"intervals": intervals, "time_offset": offset}
    if kind == "Resampler":
        known |= {} if saved["votes"] > 1 else {"step": 0, "votes": 0}
        known |= {"at_step": saved["present"], "spoilt": bool(saved["absent"]), "told": False}
        known |= {"covered": 0, "empty_at": NEVER, "odd_step": 0, "held": []}
        return save(SimpleNamespace(**known), state.ResamplerState)
    if kind not in ("Register", "CountedRegister"):
        raise ValueError(kind)
    known |= {"left": math.nan, "left_at": 0, "left_top": 0.0, "jump": 0.0, "factor": 1.0}
    known |= {"step": 0, "doubted": _readings([saved["doubted"]] if saved["doubted"] else [])}
    return save(SimpleNamespace(**known), state.RegisterState)


def _warmup_columns(saved: Json) -> tuple[Any, Any, Any]:
    return (
        np.frombuffer(b64decode(saved["values"]), "<f8"),
        np.frombuffer(b64decode(saved["slots"]), "<i8"),
        np.frombuffer(b64decode(saved["local_times"]), "<i8"),
    )


def _readings(saved: list[list[Any]] | None) -> list[Reading]:
    return [(int(time), int(offset), float(value)) for time, offset, value in saved or ()]
