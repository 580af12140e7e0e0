"""Before the shuffle: the one reader turns files and rows into a parcel of readings per bucket."""

import io
import json
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from tegstream.common.arrays import Runs
from tegstream.common.errors import DataError
from tegstream.formats.files import meter_name, read_chunks
from tegstream.formats.history import lone_name
from tegstream.formats.layout import Layout
from tegstream.formats.meters import MeterNames
from tegstream.formats.options import ReadOptions
from tegstream.formats.reader import Reader
from tegstream.series.order import without_strays
from tegstream.series.readings import CLOCK_WORDS, Clock, Drops, Readings
from tegstream.spark.plan import Plan, bucket_of
from tegstream.spark.tally import READINGS, Tally

SCHEMA = "bucket int, source string, part int, clock string, names string, data binary"
REPORTS = -1  # the bucket whose parcels hold a report each
_ROWS_AT_ONCE = 1_000_000
_RECORD = np.dtype([("meters", "<i4"), ("values", "<f8"), ("times", "<i8"), ("offsets", "<i4")])
_TYPES = pa.int32(), pa.string(), pa.int32(), pa.string(), pa.string(), pa.binary()


class Parcel(NamedTuple):
    bucket: int
    source: str
    part: int  # with `source`, it orders readings of the same time
    clock: Clock
    names: str  # a JSON list, which the records' `meters` index
    data: bytes


def read_file(path: str, plan: Plan, *, strict: bool = False) -> Iterator[Parcel]:
    # With one model, files that name no meter are parts of one feed.
    name = meter_name(path) if plan.n_models > 1 else lone_name(path, plan)
    reader = Reader(
        path,
        plan.flags,
        Tally(strict=strict),
        MeterNames(),
        lone_name=name,
        remembered=plan.remembered,
        known_meters=plan,
    )
    try:
        yield from _parcels(reader, read_chunks(path), plan.buckets)
    except (DataError, OSError) as error:
        problem = f"{path}: {error.strerror}." if isinstance(error, OSError) else error
        raise DataError(
            f"{problem} Nothing of this batch was kept: mend or remove the file, or change the "
            "options, and run again."
        ) from None


def read_rows(
    batches: Iterable[Any], layout: Layout, options: ReadOptions, buckets: int
) -> Iterator[Parcel]:
    """Arrow batches go through the reader as text, just as a Parquet file does."""
    reader = Reader("The DataFrame", replace(options, encoding="utf-8"), Tally(), MeterNames())
    reader.layout = layout
    return _parcels(reader, map(_as_text, batches), buckets)


def as_batches(parcels: Iterable[Parcel], most: int = 64) -> Iterator[Any]:
    parcels = iter(parcels)
    while chunk := list(islice(parcels, most)):
        columns = map(pa.array, zip(*chunk, strict=True), _TYPES)
        yield pa.record_batch(list(columns), names=Parcel._fields)


def unpack(
    parcels: Iterable[Parcel], names: MeterNames, clock: Clock | None, tally: Tally
) -> Readings:
    """A bucket's readings in order. `clock` is that of its earlier readings, if any."""
    blocks = []
    for parcel in sorted(parcels, key=lambda parcel: (parcel.source, parcel.part)):
        clock = clock or parcel.clock
        if parcel.clock != clock:
            raise DataError(
                f"{parcel.source} has {CLOCK_WORDS[parcel.clock]}, but the readings before it have "
                f"{CLOCK_WORDS[clock]}. Give all times in one form, or a zone with --tz."
            )
        numbers = np.array([names.number(name) for name in json.loads(parcel.names)], np.int32)
        records = np.frombuffer(parcel.data, _RECORD)
        columns = (records[name].copy() for name in ("values", "times", "offsets"))
        blocks.append(Readings(clock, numbers[records["meters"]], *columns))
    block = without_strays(Readings.join(blocks).in_order(), strays := Drops())
    tally.dropped(strays, names.names, utc=clock == "aware")
    return block


def _parcels(reader: Reader, chunks: Iterable[bytes], buckets: int) -> Iterator[Parcel]:
    tally = reader.notices
    assert isinstance(tally, Tally)
    for part, block in enumerate(_blocks(reader, chunks)):
        if not block.dated:
            raise DataError(
                f"{reader.source} has no dates, and a cluster needs them to put readings in "
                "order. See --time and --time-format."
            )
        tally.totals[READINGS] += len(block)
        for bucket, names, data in _split(block, reader.decoder.meters.names, buckets):
            yield Parcel(bucket, reader.source, part, block.clock, names, data)
    if not tally.totals[READINGS]:
        hint = " Check --where." * bool(reader.layout and reader.layout.where)
        tally.warn("inputs with no readings", f"{reader.source} has no readings.{hint}")
    for report in tally.encoded():
        yield Parcel(REPORTS, reader.source, 0, "count", "[]", report.encode())


def _blocks(reader: Reader, chunks: Iterable[bytes]) -> Iterator[Readings]:
    held: list[Readings] = []
    for chunk in chunks:
        held += reader.feed(chunk)
        if sum(map(len, held)) >= _ROWS_AT_ONCE:
            yield Readings.join(held)
            held = []
    if held := [*held, *reader.finish()]:
        yield Readings.join(held)


def _split(
    block: Readings, names: list[str | None], buckets: int
) -> Iterator[tuple[int, str, bytes]]:
    homes = np.array([bucket_of(name, buckets) for name in names])
    by_home = homes.argsort(kind="stable")
    # With meters renumbered by bucket, one sort groups the readings by both.
    block = replace(block, meters=by_home.argsort().astype(np.int32)[block.meters]).by_meter()
    runs = Runs.of(block.meters)
    numbers = by_home[runs.keys]
    records = np.empty(len(block), _RECORD)
    records["meters"] = runs.spread(Runs.of(homes[numbers]).ranks())
    for name in ("values", "times", "offsets"):
        records[name] = getattr(block, name)
    for bucket, meters in Runs.of(homes[numbers]).slices():
        data = records[runs.starts[meters.start] : runs.stops[meters.stop - 1]].tobytes()
        yield bucket, json.dumps([names[number] for number in numbers[meters].tolist()]), data


def _as_text(batch: Any) -> bytes:
    if batch.schema[0].type.tz:  # the session's zone must not decide the time of day
        batch = batch.set_column(0, "time", batch[0].cast(pa.timestamp("us", "UTC")))
    text = io.BytesIO()
    arrow_csv.write_csv(batch, text, arrow_csv.WriteOptions(include_header=False))
    return text.getvalue()
