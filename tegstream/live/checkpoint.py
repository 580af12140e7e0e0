"""Saves a monitor's meters into a `Store`, and brings them back."""

import json
import zlib
from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np
import pyarrow as pa

from tegstream.common.arrays import Array, Ints
from tegstream.common.errors import DataError
from tegstream.common.text import counted
from tegstream.engine.model import Model
from tegstream.engine.monitor import Monitor
from tegstream.engine.table import Table, record_type
from tegstream.methods.levels import MISSING
from tegstream.storage.modelfile import decode_model, encode_model
from tegstream.storage.snapshot import loose_ends, memory_columns, open_columns, restore_loose_ends
from tegstream.storage.store import Store

_BATCH = 2000
_CODEC = pa.Codec("lz4_raw")  # open epochs are mostly zeros


class SavedMeters:
    """Call its methods inside a transaction of the store."""

    def __init__(self, store: Store, monitor: Monitor) -> None:
        self.store, self.monitor, self.engine = store, monitor, monitor.engine
        self._types: list[Any] = store.get("record_types") or []
        self._saved_epochs = Table(plus_one=np.int64)  # 0 where nothing is saved yet

    def save(self) -> None:
        """Write the meters that have changed."""
        monitor = self.monitor
        changed = monitor.rows[monitor.changed]
        changed = changed[changed >= 0]
        self._saved_epochs.reserve(len(self.engine.names))
        for start in range(0, len(changed), _BATCH):
            rows = changed[start : start + _BATCH]
            self.store.db.executemany(
                "INSERT INTO meters VALUES (?1, ?2, ?3, ?4) ON CONFLICT DO UPDATE"
                " SET record_type = ?2, record = ?3, loose_ends = ?4",
                self._open_rows(rows),
            )
            epochs = self.engine.open_epoch(rows) + 1
            moved = rows[epochs != self._saved_epochs["plus_one"][rows]]
            self._saved_epochs["plus_one"][rows] = epochs
            self.store.db.executemany(
                "INSERT OR REPLACE INTO learned VALUES (?, ?, ?, ?, ?)", self._learned_rows(moved)
            )
        self.store.put(record_types=self._types, clock=self.engine.grid.clock)
        monitor.changed[:] = False

    def restore(self, *, same_shaping: bool) -> None:
        """A meter whose model has changed keeps its place in time, but not its counts."""
        monitor, engine = self.monitor, self.engine
        engine.grid.clock = self.store.get("clock")
        found = self.store.db.execute(
            "SELECT name, meters.record_type, learned.record_type, meters.record, loose_ends,"
            " learned.record, model_check, model FROM meters JOIN learned USING (name)"
            " ORDER BY meters.rowid"
        )
        n_renewed = 0
        while batch := found.fetchmany(_BATCH):
            numbers = [monitor.names.number(json.loads(saved[0])) for saved in batch]
            monitor.enrol(quietly=True)
            known = [
                (*saved, row)
                for saved, row in zip(batch, monitor.rows[numbers].tolist(), strict=True)
                if row >= 0
            ]
            for _, alike in groupby(known, itemgetter(1, 2)):
                n_renewed += self._restore_alike(list(alike), same_shaping)
        if n_renewed:
            monitor.changed[:] = True
            monitor.notices.show(
                f"{counted(n_renewed, 'meter')} changed model. Readings counted under the old one "
                "are missing from the open epoch."
            )

    def _open_rows(self, rows: Ints) -> Iterator[tuple[Any, ...]]:
        engine, shaper = self.engine, self.monitor.shaper
        kind, records = self._packed(rows, open_columns(engine))
        for row, record in zip(rows.tolist(), records, strict=True):
            ends = loose_ends(engine, row)
            if (shaper.active or shaper.reorderers) and (shaping := shaper.state(row)):
                ends["shaping"] = shaping
            yield json.dumps(engine.names[row]), kind, record, json.dumps(ends) if ends else None

    def _learned_rows(self, rows: Ints) -> Iterator[tuple[Any, ...]]:
        kind, records = self._packed(rows, memory_columns(self.engine))
        for row, record in zip(rows.tolist(), records, strict=True):
            name, model = self.engine.names[row], self.engine.models[row]
            own = encode_model(name, model) if model and row in self.monitor.learners else None
            yield json.dumps(name), kind, record, _check(model), own

    def _packed(self, rows: Ints, names: list[str]) -> tuple[int, list[bytes]]:
        table = self.engine.table
        if (schema := table.schema(names)) not in self._types:
            self._types.append(schema)
        if not names or not len(rows):
            return self._types.index(schema), [b""] * len(rows)
        records = table.pack(rows, names).view(np.uint8).reshape(len(rows), -1)
        return self._types.index(schema), [_CODEC.compress(r, asbytes=True) for r in records]

    def _unpacked(self, kind: int, blobs: list[bytes]) -> Array:
        dtype = record_type(self._types[kind])
        data = b"".join(_CODEC.decompress(blob, dtype.itemsize, asbytes=True) for blob in blobs)
        return np.frombuffer(data, dtype)

    def _restore_alike(self, saved: list[tuple[Any, ...]], same_shaping: bool) -> int:
        engine = self.engine
        _, kinds, memory_kinds, records, ends, memories, checks, models, rows = zip(
            *saved, strict=True
        )
        same_settings = self.store.get("settings") == self.monitor.models.settings_record
        for row, line in zip(rows, models, strict=True):
            if line and row in engine.warmups and same_settings:
                del engine.warmups[row]
                engine.install(row, decode_model(line, engine.settings)[1])
        same = np.array(
            [_check(engine.models[row]) == check for row, check in zip(rows, checks, strict=True)]
        )
        numbers, state = np.array(rows), self._unpacked(kinds[0], list(records))
        if same.any():
            engine.table.unpack(numbers[same], state[same])
            if self._types[memory_kinds[0]]:
                engine.table.unpack(
                    numbers[same], self._unpacked(memory_kinds[0], list(memories))[same]
                )
        for row, record in zip(numbers[~same].tolist(), state[~same], strict=True):
            self._renew(row, record)
        for row, text in zip(rows, ends, strict=True):
            if text:
                restore_loose_ends(engine, row, loose := json.loads(text))
                self.monitor.shaper.restore(row, loose.get("shaping", []) if same_shaping else [])
        return int((~same).sum())

    def _renew(self, row: int, record: Array) -> None:
        table = self.engine.table
        for name in ("size", "interval"):
            if table[name][row] and record[name] and table[name][row] != record[name]:
                raise DataError(
                    f"The new model's epochs are of another length than those in "
                    f"{self.store.path}, so their numbers cannot carry on. Use a new --state."
                )
        for name in set(record.dtype.names or ()) - {"counts"}:
            table[name][row] = record[name]
        table["previous"][row] = MISSING
        if warmup := self.engine.warmups.get(row):
            warmup.until += int(record["position"] // max(record["size"], 1))


def _check(model: Model | None) -> int | None:
    if model is None:
        return None
    parts = model.edges.astype("<f8"), model.counts.astype("<u4"), model.baseline.astype("<f8")
    return zlib.crc32(b"".join(part.tobytes() for part in parts))
