"""Spark's state for one bucket of meters: a prefix, then the records of `schema`, compressed."""

import json
import struct

import numpy as np
import pyarrow as pa

from tegstream.common.errors import DataError
from tegstream.common.records import Record
from tegstream.storage import format1
from tegstream.storage.schema import FeedState, decode, encode

MAGIC, VERSION = b"TEGS", 3
DAMAGE = (ValueError, TypeError, LookupError, OSError, MemoryError, struct.error)
_PREFIX = struct.Struct("<4sHQ")  # magic, version, size once decompressed
_CODEC = "zstd"

Terms = dict[str, str | int | bool | None]


class BucketState(Record):
    terms: Terms  # what the state has no meaning without
    batches: int
    feed: FeedState
    meters: list[tuple[str | None, bytes, bytes]]  # a name, its OpenState and its LearnedState


def pack_bucket(state: BucketState) -> bytes:
    body = encode(state)
    packed: bytes = pa.compress(body, _CODEC, asbytes=True)
    return _PREFIX.pack(MAGIC, VERSION, len(body)) + packed


def unpack_bucket(data: bytes, where: str) -> BucketState:
    try:
        magic, version, size = _PREFIX.unpack_from(data)
        if magic != MAGIC:
            raise ValueError(magic)
        if version > VERSION:
            raise DataError(
                f"{where} has format version {version}, from a newer tegstream; this one "
                f"reads up to version {VERSION}. Upgrade tegstream on every worker."
            )
        body = pa.decompress(data[_PREFIX.size :], size, _CODEC, asbytes=True)
        return _from_format_1(body) if version == 1 else decode(body, BucketState)
    except DataError:
        raise
    except DAMAGE:
        raise DataError(f"{where} is damaged. Restore the checkpoint from a copy.") from None


def _from_format_1(body: bytes) -> BucketState:
    """A line of JSON, then a record per meter."""
    text, _, packed = body.partition(b"\n")
    header = json.loads(text)
    records = np.frombuffer(packed, format1.record_type(header["columns"]))
    loose_ends = dict(header["loose_ends"])
    shaping = dict(header["shaping"])
    clock, cumulative = header["clock"], bool(header["terms"]["cumulative"])
    meters = []
    for row, (name, record) in enumerate(zip(header["names"], records, strict=True)):
        loose = loose_ends.get(row, {}) | {"shaping": shaping.get(row, [])}
        state = format1.open_state(record, loose, clock, cumulative)
        learned = format1.learned_state(record, loose, state.epochs.first, None, None)
        meters.append((name, encode(state), encode(learned)))
    return BucketState(header["terms"], 0, format1.feed_state(clock), meters)
