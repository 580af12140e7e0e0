"""Rewrites the records of state format 3 as format 4.

A record here is the plain list of its fields, as MessagePack gives it, so that this keeps working
when today's classes change. In format 3:

- A case that a parent's readings gave had "parent " and the parent's name as its detail.
- `silent` held one doubted gap, where it now has a list of gaps.
- `balance` kept a meter's readings as one record, where it now has a queue.
- `change` had another model of use: see `use3`.
"""

from collections.abc import Callable
from typing import Any

from msgspec import msgpack

from tegstream.cases.check import Queue
from tegstream.common.times import HOUR
from tegstream.series.stages.stage import NEVER
from tegstream.storage.old import use3

Fields = list[Any]

# Places of fields.
_DETAIL, _SINCE, _LAST = 1, 2, 3  # in a case
_CASES = 5  # in an open state
_STATES, _PARKED = 3, 5  # in a learned state
_FEED_STATES = 3  # in a feed state

_BY_PARENT = "parent "
_N_CASE_FIELDS = 14
_USUAL_SILENCE = 36 * HOUR


def open_state(fields: Fields) -> Fields:
    fields[_CASES] = list(map(_case, fields[_CASES]))
    return fields


def learned(fields: Fields) -> Fields:
    fields[_STATES] = _states(fields[_STATES])
    if len(fields) > _PARKED and fields[_PARKED]:
        state, lessons = msgpack.decode(fields[_PARKED])
        fields[_PARKED] = msgpack.encode([open_state(state), learned(lessons)])
    return fields


def feed(fields: Fields) -> Fields:
    """The feed's own record of `silent` has only a new key, and its cases never had a parent."""
    fields[_FEED_STATES] = {
        NEW_KEYS.get(key, key): kept for key, kept in fields[_FEED_STATES].items()
    }
    return fields


def _case(fields: Fields) -> Fields:
    """`parent` is a new last field, and its default suits every other case."""
    detail = str(fields[_DETAIL])
    if len(fields) == _N_CASE_FIELDS and detail.startswith(_BY_PARENT):
        fields[_DETAIL] = ""
        fields.append(detail.removeprefix(_BY_PARENT))
    return fields


def _states(states: dict[str, bytes]) -> dict[str, bytes]:
    """An empty state, in a record of an acceptance, means that the check had kept nothing."""
    found = {}
    for key, packed in dict(states).items():
        rewrite = _REWRITES.get(key)
        found[NEW_KEYS.get(key, key)] = (
            rewrite(msgpack.decode(packed)) if rewrite and packed else packed
        )
    return found


def _silent(record: dict[str, Any]) -> bytes:
    if not (case := dict(record).get("doubted")):
        return msgpack.encode({"dismissed_until": dict(record).get("doubted_until", NEVER)})
    known = min(case[_SINCE] + _USUAL_SILENCE, case[_LAST])
    return msgpack.encode({"gaps": [[case, known, case[_LAST]]]})


def _undo(record: dict[str, Any]) -> bytes:
    for before in record["latest"]:
        before["cases"] = list(map(_case, before["cases"]))
        before["states"] = _states(before["states"])
    return msgpack.encode(record)


def _balance_readings(record: Fields) -> bytes:
    """The end of the latest epoch becomes an empty last piece."""
    pieces, stop = record
    return Queue.packed(map(msgpack.encode, [*pieces, [stop, HOUR, 1.0, b""]]))


_REWRITES: dict[str, Callable[[Any], bytes]] = {
    "silent 1": _silent,
    "undo 1": _undo,
    "balance readings 1": _balance_readings,
    "change 1": use3.use,
    "change together 1": use3.together,
    "change waiting 1": use3.waiting,
}
NEW_KEYS = {key: f"{key.removesuffix('1')}2" for key in _REWRITES}
