"""Saved state: its records, and the one way in which objects are copied to and from them."""

from collections.abc import Callable, Container
from functools import cache
from operator import attrgetter
from typing import Any, TypeVar

import msgspec
from msgspec import Struct

R = TypeVar("R", bound=Struct)
_CONTAINERS = (list, dict, bytearray)


class Record(Struct, array_like=True, forbid_unknown_fields=True):
    """Fields are saved by position, never by name. An unknown one is an error."""


def save(owner: object, kind: type[R], **given: Any) -> R:
    """A record of the owner's attributes that have its fields' names, except for those `given`.

    A field that is itself a record is saved from that attribute, or with none from the owner.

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
    """The reverse of `save`."""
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
    """Raises a ValueError if `data` is anything else."""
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
    """A quicker way for a record of mere numbers, since a checkpoint saves every meter."""
    is_flat = all(field.type in (int, float, bool) for field in msgspec.structs.fields(kind))
    return attrgetter(*kind.__struct_fields__) if is_flat else None


_ENCODER = msgspec.msgpack.Encoder()
