"""Rewrites the records of state format 2, in which checks had fields of their own."""

from collections.abc import Iterable
from typing import Any

from msgspec.msgpack import decode, encode

_SILENT, _CHANGE = "silent 1", "change 1"
_CASE_LAST = 3  # the place of a case's `last`


def meter_records(state: bytes, learned: bytes) -> tuple[bytes, bytes]:
    fields, lessons = _meter(decode(state), decode(learned))
    return encode(fields), encode(lessons)


def feed_fields(fields: list[Any], never_sent: Iterable[str]) -> list[Any]:
    """`never_sent` names the meters that had its one case for all such."""
    clock, zone, front, began, case, accepted, beginnings, causes_told = fields
    missed = [[name, [case], False] for name in never_sent if case]
    missed += [[name, [], True] for name in accepted]
    return [
        clock,
        zone,
        front,
        {_SILENT: encode({"began": began})},
        missed,
        beginnings,
        causes_told,
    ]


def _meter(state: list[Any], learned: list[Any]) -> tuple[list[Any], list[Any]]:
    *kept, doubted, unread, unplaced = state
    check, own_model, memory, memory_format, use, warmup, parked = learned
    states = {}
    if use:
        states[_CHANGE] = encode(use)
    if doubted:
        states[_SILENT] = encode({"doubted": doubted, "doubted_until": doubted[_CASE_LAST]})
    if memory and memory_format == 1:
        states["memory 1"] = memory
        memory = b""
    parked = parked and encode(_meter(*decode(parked)))
    return [*kept, unread, unplaced], [check, own_model, memory, states, warmup, parked]
