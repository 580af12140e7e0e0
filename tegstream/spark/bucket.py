"""After the shuffle: one bucket's `Monitor`, brought back from its state for each batch."""

import json
import struct
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa

from tegstream.common.errors import DataError
from tegstream.common.notices import Notices
from tegstream.engine.model import Model
from tegstream.engine.monitor import UNKNOWN, Monitor, meter_title
from tegstream.engine.table import record_type
from tegstream.engine.verdict import Verdict
from tegstream.formats.meters import MeterNames
from tegstream.spark.parcels import Parcel, unpack
from tegstream.spark.plan import Plan
from tegstream.spark.tally import READINGS, Tally
from tegstream.storage.modelfile import ModelFile
from tegstream.storage.snapshot import loose_ends, restore_loose_ends

MAGIC, VERSION = b"TEGS", 1
_PREFIX = struct.Struct("<4sHQ")  # magic, version, size once decompressed
_CODEC = "zstd"
_DAMAGE = (ValueError, TypeError, LookupError, OSError, MemoryError, struct.error)


class Bucket:
    """Restoring moves whole columns. A model is decoded only for a new meter or a closing epoch."""

    def __init__(self, plan: Plan, number: int, state: bytes | None) -> None:
        self.plan, self.shelf, self.tally = plan, plan.shelf(number), Tally()
        self._model_at = cache(self.shelf.model)
        self._newcomers: dict[str | None, Model] = {}
        self.monitor = Monitor(
            ModelFile(plan.settings, self._newcomers),
            plan.options,
            MeterNames(),
            Notices(),
            origin=plan.origin,
            lateness=plan.lateness,
        )
        self.monitor.engine.grid.sees_whole_feed = False
        if state:
            self._restore(*self._decoded(state))

    def update(self, parcels: Iterable[Parcel]) -> list[Verdict]:
        """Take one batch. What it dropped is then in `tally`."""
        monitor, engine = self.monitor, self.monitor.engine
        block = unpack(parcels, monitor.names, engine.grid.clock, self.tally)
        self._enrol()
        verdicts = monitor.update(block)
        if unknown := monitor.drops.pop(UNKNOWN, 0):
            title = meter_title(monitor.names.names[monitor.rows.argmin()])
            self.tally.warn(
                f"{READINGS} {UNKNOWN}", f"{title} has no model and is skipped.", unknown
            )
        self.tally.dropped(monitor.drops, engine.names, utc=block.clock == "aware")
        self.tally.totals.update(verdict.status for verdict in verdicts)
        return verdicts

    def state(self) -> bytes:
        engine, shaper = self.monitor.engine, self.monitor.shaper
        rows, columns = range(len(engine.names)), list(engine.table)
        shaped = rows if shaper.active else shaper.reorderers
        header = {
            "terms": self.plan.terms,
            "clock": engine.grid.clock,
            "names": engine.names,
            "columns": engine.table.schema(columns),
            "loose_ends": [(row, ends) for row in rows if (ends := loose_ends(engine, row))],
            "shaping": [(row, shaper.state(row)) for row in shaped],
        }
        records = engine.table.pack(np.arange(len(rows)), columns)
        body = b"\n".join([json.dumps(header).encode(), records.tobytes()])
        packed: bytes = pa.compress(body, _CODEC, asbytes=True)
        return _PREFIX.pack(MAGIC, VERSION, len(body)) + packed

    def _enrol(self) -> None:
        monitor = self.monitor
        if new := monitor.names.names[len(monitor.rows) :]:
            places = self.shelf.places
            wanted = places if self.plan.n_models == 1 else places.keys() & new
            self._newcomers |= {name: self._model_at(places[name]) for name in wanted}
            monitor.enrol()

    def _model_of(self, row: int) -> Model:
        name = self.monitor.engine.names[row]
        return self._model_at(0 if self.plan.n_models == 1 else self.shelf.places[name])

    def _decoded(self, state: bytes) -> tuple[dict[str, Any], Any]:
        where = f"The state in {self.plan.checkpoint}"
        try:
            magic, version, size = _PREFIX.unpack_from(state)
            if magic != MAGIC:
                raise ValueError
            if version > VERSION:
                raise DataError(
                    f"{where} has format version {version}, from a newer tegstream; this one "
                    f"reads up to version {VERSION}. Upgrade tegstream on every worker."
                )
            body = pa.decompress(state[_PREFIX.size :], size, _CODEC, asbytes=True)
            end = body.index(b"\n")
            header = json.loads(body[:end])
            self.plan.refuse_changes(header["terms"])
            return header, np.frombuffer(body, record_type(header["columns"]), offset=end + 1)
        except DataError:
            raise
        except _DAMAGE:
            raise DataError(f"{where} is damaged. Restore the checkpoint from a copy.") from None

    def _restore(self, header: dict[str, Any], records: Any) -> None:
        monitor, engine, names = self.monitor, self.monitor.engine, header["names"]
        if not names:
            return
        monitor.rows = np.array([monitor.names.number(name) for name in names], np.int32)
        monitor.changed = np.zeros(len(names), np.bool_)
        engine.names, engine.models = names, _OnDemand(len(names), self._model_of)
        engine.grid.clock = header["clock"]
        engine.table.reserve(len(names))
        engine.table.unpack(monitor.rows, records)
        for row, ends in header["loose_ends"]:
            restore_loose_ends(engine, row, ends)
        for row, shaping in header["shaping"]:
            monitor.shaper.start(row, 0)
            monitor.shaper.restore(row, shaping)


class _OnDemand(list[Any]):
    """A list whose empty places are filled when they are read."""

    def __init__(self, length: int, fetch: Callable[[int], Model]) -> None:
        super().__init__([None] * length)
        self._fetch = fetch

    def __getitem__(self, row: Any) -> Any:
        return super().__getitem__(row) or self._fetch(row)
