"""The work before the shuffle: reading files and rows, and splitting the readings by bucket.

The reader is that of every other command. Each bucket's readings travel as one packed row, since
Spark's cost is by the row, and `unpack` puts them in order again on the other side.
"""

import json
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from tegstream.common.arrays import Runs
from tegstream.common.errors import DataError
from tegstream.formats import batch
from tegstream.formats.columns.meters import MeterNames
from tegstream.formats.history import lone_name
from tegstream.formats.io.files import meter_name
from tegstream.formats.options import ReadOptions
from tegstream.formats.reader import Reader
from tegstream.series.batch.order import in_time_order, tidied
from tegstream.series.readings import Clock, Drops, Readings, check_same_clock
from tegstream.spark.plan import BucketOf, QueryPlan
from tegstream.spark.tally import READINGS, CountedNotices

SCHEMA = "bucket int, source string, part int, clock string, names string, data binary"
REPORTS = -1  # the bucket whose parts hold a report each
_ROWS_AT_ONCE = 1_000_000
_RECORD = np.dtype([("meters", "<i4"), ("values", "<f8"), ("times", "<i8"), ("offsets", "<i4")])
_TYPES = pa.int32(), pa.string(), pa.int32(), pa.string(), pa.string(), pa.binary()


class BucketPart(NamedTuple):
    bucket: int
    source: str
    part: int  # with `source`, it orders readings of the same time
    clock: Clock
    names: str  # a JSON list, which the records' `meters` index
    data: bytes


def read_file(path: str, plan: QueryPlan, *, strict: bool = False) -> Iterator[BucketPart]:
    # With one model, files that name no meter are parts of one feed.
    name = lone_name(path, plan) if plan.is_lone else meter_name(path)
    reader = Reader(
        path,
        plan.flags,
        CountedNotices(strict=strict),
        MeterNames(),
        lone_name=name,
        remembered=plan.remembered,
        known_meters=plan,
    )
    try:
        yield from _parts(reader, batch.read_file(path, reader), plan.bucket_of)
    except (DataError, OSError) as error:
        problem = f"{path}: {error.strerror}." if isinstance(error, OSError) else error
        raise DataError(
            f"{problem} Nothing of this batch was kept: mend or remove the file, or change the "
            "options, and run again."
        ) from None


def read_rows(
    batches: Iterable[Any], options: ReadOptions, bucket_of: BucketOf
) -> Iterator[BucketPart]:
    """`options` name the columns of the Arrow batches."""
    reader = Reader("The DataFrame", options, CountedNotices(), MeterNames())
    return _parts(reader, batch.read_batches(map(_in_utc, batches), reader), bucket_of)


def read_messages(
    batches: Iterable[Any], plan: QueryPlan, options: ReadOptions
) -> Iterator[BucketPart]:
    """Arrow batches of one column, in which each row is a message: a JSON object or a CSV row."""
    tally = CountedNotices()
    reader = Reader(
        "The messages", options, tally, MeterNames(), remembered=plan.remembered, known_meters=plan
    )

    def blocks() -> Iterator[Readings]:
        n_messages = 0
        try:
            for rows in batches:
                messages = [b" ".join((text or b"").splitlines()) for text in rows[0].to_pylist()]
                n_messages += len(messages)
                yield from reader.feed(b"\n".join([*messages, b""]))
            yield from reader.finish()
        except DataError as error:
            # A stream cannot be mended as a file can, so a task's worth of junk must not stop it.
            tally.warn("messages in tasks that could not be read", str(error), n_messages)

    return _parts(reader, blocks(), plan.bucket_of)


def as_batches(parts: Iterable[BucketPart], most: int = 64) -> Iterator[Any]:
    parts = iter(parts)
    while chunk := list(islice(parts, most)):
        columns = map(pa.array, zip(*chunk, strict=True), _TYPES)
        yield pa.record_batch(list(columns), names=BucketPart._fields)


def unpack(
    parts: Iterable[BucketPart],
    names: MeterNames,
    clock: Clock | None,
    tally: CountedNotices,
    keep: str | None,
) -> Readings:
    """A bucket's readings in order. `clock` is that of its earlier readings, if any."""
    blocks = []
    for part in sorted(parts, key=lambda part: (part.source, part.part)):
        check_same_clock(part.source, part.clock, clock)
        clock = part.clock
        numbers = np.array([names.number(name) for name in json.loads(part.names)], np.int32)
        records = np.frombuffer(part.data, _RECORD)
        columns = (records[name].copy() for name in ("values", "times", "offsets"))
        blocks.append(Readings(clock, numbers[records["meters"]], *columns))
    drops = Drops()
    block = tidied(in_time_order(Readings.join(blocks), drops), drops, keep or "first")
    tally.dropped(drops, names.names, utc=clock == "aware")
    return block


def _parts(reader: Reader, blocks: Iterable[Readings], bucket_of: BucketOf) -> Iterator[BucketPart]:
    tally = reader.notices
    assert isinstance(tally, CountedNotices)
    for part, block in enumerate(_gathered(blocks)):
        if not block.dated:
            raise DataError(
                f"{reader.source} has no dates, and a cluster needs them to put readings in "
                "order. See --time and --time-format."
            )
        tally.totals[READINGS] += len(block)
        for bucket, names, data in _split(block, reader.meters.names, bucket_of):
            yield BucketPart(bucket, reader.source, part, block.clock, names, data)
    if not tally.totals[READINGS]:
        hint = " Check --where." if reader.memory().get("options", {}).get("where") else ""
        tally.warn("inputs with no readings", f"{reader.source} has no readings.{hint}")
    for report in tally.encoded():
        yield BucketPart(REPORTS, reader.source, 0, "count", "[]", report.encode())


def _gathered(blocks: Iterable[Readings]) -> Iterator[Readings]:
    held: list[Readings] = []
    for block in blocks:
        held.append(block)
        if sum(map(len, held)) >= _ROWS_AT_ONCE:
            yield Readings.join(held)
            held = []
    if held:
        yield Readings.join(held)


def _split(
    block: Readings, names: list[str | None], bucket_of: BucketOf
) -> Iterator[tuple[int, str, bytes]]:
    homes = np.array([bucket_of(name) for name in names])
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


def _in_utc(rows: Any) -> Any:
    """The session's zone must not decide the time of day."""
    if not rows.schema[0].type.tz:
        return rows
    return rows.set_column(0, "time", rows[0].cast(pa.timestamp("us", "UTC")))
