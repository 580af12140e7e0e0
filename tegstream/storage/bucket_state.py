"""Spark's state for one bucket of meters, as a single binary value.

A short prefix gives the version, and the records of `schema.py` follow, compressed. Each meter's
records stay encoded, so that a batch decodes only the meters that it has readings for.
"""

import struct

import pyarrow as pa

from tegstream.common.errors import DataError
from tegstream.common.records import Record, decode, encode
from tegstream.storage.old.upgrade import bucket_from
from tegstream.storage.schema import FeedState

MAGIC, VERSION = b"TEGS", 4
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
        return decode(bucket_from(version, body) if version < VERSION else body, BucketState)
    except DataError:
        raise
    except DAMAGE:
        raise DataError(f"{where} is damaged. Restore the checkpoint from a copy.") from None
