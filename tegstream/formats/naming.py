"""Finds the columns that a user names, or that a model remembers."""

import unicodedata
from dataclasses import replace
from typing import Any

from tegstream.common.errors import DataError, suggest
from tegstream.formats.dialect import DATE, Sample, column_kind
from tegstream.formats.layout import JSON, Layout, Undecided
from tegstream.formats.options import ReadOptions


def named_columns(layout: Layout, spec: str | None, flag: str) -> list[int]:
    if spec is None:
        return []
    if found := _find_all(layout, spec, by_number=True):
        return found
    choices = listed(layout, list(range(len(layout.names))))
    message = f"there is no column {spec!r} for {flag}. The columns are {choices}"
    hint = suggest(spec, layout.names)
    # In JSON Lines, a later object may still bring the key.
    raise (Undecided if layout.sep == JSON else DataError)(f"{message}.{hint}")


def listed(layout: Layout, columns: list[int]) -> str:
    shown = ", ".join(repr(layout.names[column][:60]) for column in columns[:12])
    return shown + ", …" * (len(columns) > 12)


def with_memory(
    sample: Sample, flags: ReadOptions, remembered: dict[str, Any]
) -> tuple[ReadOptions, bool]:
    """The flags, completed by the remembered columns that this feed has; and if it has them all."""
    layout, rows = sample
    if not remembered.get("names"):
        return flags, False
    if layout.sep != JSON and not layout.header and len(layout.names) == len(remembered["names"]):
        dates = (column_kind(row[column] for row in rows) for column in remembered["dates"])
        if all(kind == DATE for kind in dates):
            layout.names = list(remembered["names"])

    saved = ReadOptions.saved(remembered)
    unset = [name for name in ("time", "value", "meter") if not getattr(flags, name)]
    wanted: dict[str, Any] = {name: spec for name in unset if (spec := getattr(saved, name))}
    kept = {name: spec for name, spec in wanted.items() if _find_all(layout, spec)}
    conditions = () if flags.where else saved.where or ()
    where = tuple(item for item in conditions if _find_all(layout, item.partition("=")[0]))
    familiar = (kept, where) == (wanted, conditions)
    if not familiar and saved.cumulative and flags.cumulative is None:
        raise Undecided(
            "the model was trained on a cumulative register, in a file with other columns than "
            "these. Say which this feed is, with --cumulative or --no-cumulative"
        )
    if "time" in kept:
        kept["time_format"] = flags.time_format or saved.time_format
    return replace(flags, **kept, where=flags.where or where), familiar


def _find_all(layout: Layout, spec: str, *, by_number: bool = False) -> list[int]:
    """The columns of `A+B`, where a name may itself contain a plus."""
    if whole := _find(layout, spec, by_number):
        return whole
    for cut in (k for k, char in enumerate(spec) if char == "+"):
        first = _find(layout, spec[:cut], by_number)
        if first and (rest := _find_all(layout, spec[cut + 1 :], by_number=by_number)):
            return first + rest
    return []


def _find(layout: Layout, spec: str, by_number: bool) -> list[int]:
    found = [k for k, name in enumerate(layout.names) if name == spec]
    found = found or [k for k, name in enumerate(layout.names) if _fold(name) == _fold(spec)]
    if len(found) > 1:
        places = " and ".join(str(k + 1) for k in found)
        raise DataError(f"columns {places} are all named {spec!r}. Give the one you mean by number")
    if not found and by_number and spec.isdecimal() and 0 < int(spec[:9]) <= len(layout.names):
        return [int(spec) - 1]
    return found


def _fold(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
