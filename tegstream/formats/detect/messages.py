"""Chooses the time and the value among the fields of a single MQTT message.

A broker carries other devices' messages too, and one message shows no pattern. So only fields that
are named for a time or a reading are candidates.
"""

from contextlib import suppress

from tegstream.common.errors import DataError
from tegstream.formats.cells.kinds import BLANK, CLOCK, is_time, kind_of
from tegstream.formats.cells.vocabulary import NOT_NOW, TIME, VALUE, names_any
from tegstream.formats.detect.naming import Columns, find_all
from tegstream.formats.detect.times import choose_time
from tegstream.formats.detect.values import value_candidates
from tegstream.formats.rows import MAX_COLUMNS, Sample

Fields = dict[str, str]


def named_keys(fields: Fields, spec: str | None) -> list[str]:
    """The keys that `A` or `A+B` names: all of them, or none."""
    keys = list(fields)
    with suppress(DataError):  # two of them differ only in case
        return [keys[k] for k in find_all(keys, spec)] if spec else []
    return []


def time_keys(fields: Fields, *, any_form: bool) -> list[str]:
    """Return the keys of the message's time.

    The least nested are preferred: Tasmota's Time, and not its ENERGY.TotalStartTime.
    """

    def holds_time(key: str) -> bool:
        name = key.rpartition(".")[2]
        if not (names_any(name, TIME | {"seen"}) or key.isdecimal()) or names_any(name, NOT_NOW):
            return False
        is_clock = kind_of(fields[key]) == CLOCK
        return is_time(fields[key]) or is_clock or (any_form and not key.isdecimal())

    keys = sorted(filter(holds_time, fields), key=lambda key: key.count("."))
    if len(keys) > 1:
        with suppress(DataError):
            columns = _columns(fields, [k for k in keys if k.count(".") == keys[0].count(".")])
            found = choose_time(columns, columns.besides([]), None, has_values=True, daily=False)
            return [keys[k] for k in found] or keys[:1]
    return [key for key in keys[:1] if any_form or is_time(fields[key])]


def value_keys(fields: Fields, taken: list[str]) -> list[str]:
    """Return the keys of the fields that could be the reading."""
    free = [key for key in fields if key not in taken]
    has_header = not all(key.isdecimal() for key in fields)
    keys = [key for key in free if names_any(key, VALUE) or not has_header]
    columns = _columns(fields, keys)
    found = [k for k in value_candidates(columns, columns.besides([])) if columns.kinds[k] != BLANK]
    if not (found or has_header):
        return [key for key in free[-1:] if columns.kinds[-1] == BLANK]
    return [keys[k] for k in found]


def _columns(fields: Fields, keys: list[str]) -> Columns:
    rows = [[fields[key] for key in keys[:MAX_COLUMNS]]]
    return Columns.of(Sample(keys[:MAX_COLUMNS], rows, keyed=True), rows)
