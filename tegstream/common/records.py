"""Copies objects' state to and from records, and records to and from bytes.

A record class lists what is saved of an object. `save` fills a record from the attributes that have
the same names as its fields, and `load` sets them again. `encode` and `decode` turn a record into
MessagePack and back.
"""

from collections.abc import Callable, Container
from functools import cache
from operator import attrgetter
from typing import Any, TypeVar

import msgspec
from msgspec import Struct

R = TypeVar("R", bound=Struct)
_CONTAINERS = (list, dict, bytearray)


class Record(Struct, array_like=True, forbid_unknown_fields=True):
    """The base of records whose fields are saved by position, and not by name.

    So a field may be renamed, but not moved. To decode a record that has too many fields is an
    error.
    """


def save(owner: object, kind: type[R], **given: Any) -> R:
    """Return a record of this `kind`, filled from the owner's attributes of the same names.

    Fields that are `given` are taken as they are. A field that is itself a record is filled from
    the attribute of that name, or from the owner itself if the owner has no such attribute.

    >>> class Place(Record):
    ...     seen: list[int]
    >>> class Walker:
    ...     seen = [1, 2]
    >>> other = Walker()
    >>> load(other, save(Walker(), Place))
    >>> other.seen, other.seen is Walker.seen
    ([1, 2], False)
    """
    if flat := _flat_getter(kind):
        return kind(*flat(owner))
    for name, inner in _fields(kind):
        if name not in given:
            part = getattr(owner, name, owner) if inner else getattr(owner, name)
            given[name] = save(part, inner) if inner else _unshared(part)
    return kind(**given)


def load(owner: object, record: Struct, without: Container[str] = ()) -> None:
    """Set the owner's attributes from the record's fields, except for those named in `without`."""
    for name, inner in _fields(type(record)):
        if name in without:
            continue
        if inner:
            load(getattr(owner, name, owner), getattr(record, name))
        else:
            setattr(owner, name, _unshared(getattr(record, name)))


def encode(record: Struct) -> bytes:
    return bytes(memoryview(_ENCODER.encode(record)))  # the copy has no room to spare


def decode(data: bytes, kind: type[R]) -> R:
    """Read a record of this `kind` from bytes. Raise a ValueError if they hold anything else."""
    return msgspec.msgpack.decode(data, type=kind)


def _unshared(value: Any) -> Any:
    return value.copy() if type(value) in _CONTAINERS else value


@cache
def _fields(kind: type[Struct]) -> list[tuple[str, type[Record] | None]]:
    return [
        (field.name, field.type if Record in getattr(field.type, "__mro__", ()) else None)
        for field in msgspec.structs.fields(kind)
    ]


@cache
def _flat_getter(kind: type[Struct]) -> Callable[[object], tuple[Any, ...]] | None:
    """Return a function that gets all of a record's fields at once, if all are plain numbers.

    Otherwise return None. This shortcut matters because a checkpoint saves every meter.
    """
    is_flat = all(field.type in (int, float, bool) for field in msgspec.structs.fields(kind))
    return attrgetter(*kind.__struct_fields__) if is_flat else None


_ENCODER = msgspec.msgpack.Encoder()
