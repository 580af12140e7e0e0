"""Decides what each column is for. It guesses only what is unambiguous."""

import unicodedata
from collections import Counter
from collections.abc import Container
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any

from tegstream.core.errors import DataError, suggest
from tegstream.feed.dialect import (
    BLANK,
    DATE,
    NUMBER,
    TEXT,
    Sample,
    column_kind,
    counts_up,
    find_table,
)
from tegstream.feed.layout import JSON, Layout, Undecided
from tegstream.feed.numbers import possible_decimals, readable_with, split_unit
from tegstream.feed.options import ReadOptions
from tegstream.feed.timing import choose_time, find_day_columns, settle_times
from tegstream.feed.vocabulary import FLAG, ID, METER, TIME, VALUE, names_any


def detect_layout(
    texts: list[str],
    flags: ReadOptions,
    remembered: dict[str, Any],
    known_meters: Container[str | None],
    *,
    final: bool,
) -> Layout:
    """The layout of a feed that begins with `texts`. With `final`, there is no more of it."""
    saved = ReadOptions.saved(remembered)
    layout, rows = sample = find_table(texts, flags, saved.sep)
    options = _with_memory(sample, flags, saved, remembered)
    familiar = options is not flags
    if not final and not _is_enough(sample, familiar):
        raise Undecided("there are too few rows")

    conditions = (condition.partition("=") for condition in options.where or ())
    layout.where = [(_column(layout, name, "--where"), glob) for name, _, glob in conditions]
    rows = [row for row in rows if all(matches(row[k], glob) for k, glob in layout.where)] or rows
    cells = [list(column) for column in zip(*rows, strict=True)]
    kinds = [column_kind(column) for column in cells]

    layout.meter = _columns(layout, options.meter, "--meter") or _known(cells, known_meters)
    layout.values = _columns(layout, options.value, "--value")
    layout.time = _columns(layout, options.time, "--time")
    layout.time_format = options.time_format
    if not layout.values and DATE in kinds:
        find_day_columns(layout)
    layout.time = layout.time or choose_time(layout, cells, kinds)
    layout.values = layout.values or [_choose_value(layout, cells, kinds)]
    _settle_numbers(layout, cells, options.decimal, remembered.get("decimal"))
    if layout.time:
        settle_times(layout, cells, remembered, final=final)
    _find_series(layout, cells, kinds)
    return layout


def matches(cell: str, glob: str) -> bool:
    return cell == glob or fnmatchcase(cell.casefold(), glob.strip().casefold())


def mixed_series(layout: Layout, columns: list[int]) -> str:
    names = " or ".join(repr(layout.names[column]) for column in columns[:5])
    name = layout.names[columns[0]]
    pick = f"pick one with --where '{name}=...'"
    way_out = pick if layout.meter else f"use --meter {name!r} for a model each, or {pick}"
    return f"several series are mixed, told apart by {names}: {way_out}"


def _with_memory(
    sample: Sample, flags: ReadOptions, saved: ReadOptions, remembered: dict[str, Any]
) -> ReadOptions:
    """Flags, completed by how a model's training data was read if this feed is laid out alike."""
    layout, rows = sample
    if not remembered.get("names"):
        return flags
    unnamed = layout.sep != JSON and not (layout.header and remembered["header"])
    if unnamed and len(layout.names) == len(remembered["names"]):
        dates = (column_kind(row[column] for row in rows) for column in remembered["dates"])
        if all(kind == DATE for kind in dates) and not layout.header:
            layout.names = list(remembered["names"])
    inherited = {"time": saved.time, "value": saved.value, "meter": saved.meter}
    wanted = [spec for name, spec in inherited.items() if spec and not getattr(flags, name)]
    wanted += [] if flags.where else [item.partition("=")[0] for item in saved.where or ()]
    if all(
        _find_all(
            layout,
            spec,
            numbers=not remembered["header"]
            and unnamed
            and len(layout.names) == len(remembered["names"]),
        )
        for spec in wanted
    ):
        inherited |= {"time_format": saved.time_format}
        kept: dict[str, Any] = {
            name: getattr(flags, name) or spec for name, spec in inherited.items()
        }
        return replace(flags, **kept, where=flags.where or saved.where)
    if saved.cumulative and flags.cumulative is None:
        raise Undecided(
            "the model was trained on a cumulative register, in a file with other columns than "
            "these. Say which this feed is, with --cumulative or --no-cumulative"
        )
    # What still applies must not be lost because one column was renamed.
    for name in ("value", "meter"):
        if not getattr(flags, name) and _find_all(layout, inherited[name] or "", numbers=False):
            flags = replace(flags, **{name: inherited[name]})  # type: ignore[arg-type]
    conditions = (
        item
        for item in saved.where or ()
        if _find(layout, item.partition("=")[0], False) is not None
    )
    return replace(flags, where=flags.where or tuple(conditions))


def _is_enough(sample: Sample, familiar: bool) -> bool:
    """Whether the rows so far are surely readings, and not lines of a preamble."""
    layout, rows = sample
    kinds = [column_kind(column) for column in zip(*rows, strict=True)]
    if NUMBER not in kinds:
        return False
    if layout.sep == JSON or DATE in kinds:
        return len(rows) >= 2 or familiar or len(kinds) > 24
    digits = all(any(char.isdigit() for char in row[0]) for row in rows[-2:])
    return len(rows) >= (2 if digits else 8)


def _fold(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _find(layout: Layout, spec: str, numbers: bool = True) -> int | None:
    found = [k for k, name in enumerate(layout.names) if name == spec]
    found = found or [k for k, name in enumerate(layout.names) if _fold(name) == _fold(spec)]
    if len(found) > 1 and numbers:
        places = " and ".join(str(k + 1) for k in found)
        raise DataError(f"columns {places} are all named {spec!r}. Give the one you mean by number")
    if not found and numbers and spec.isdecimal() and 0 < int(spec[:9]) <= len(layout.names):
        return int(spec) - 1
    return found[0] if len(found) == 1 else None


def _find_all(layout: Layout, spec: str, numbers: bool = True) -> list[int]:
    """The columns of `A+B`, where a name may itself contain a plus."""
    if (whole := _find(layout, spec, numbers)) is not None:
        return [whole]
    for cut in (k for k, char in enumerate(spec) if char == "+"):
        first = _find(layout, spec[:cut], numbers)
        if first is not None and (rest := _find_all(layout, spec[cut + 1 :], numbers)):
            return [first, *rest]
    return []


def _columns(layout: Layout, spec: str | None, flag: str) -> list[int]:
    if spec is None or (found := _find_all(layout, spec)):
        return [] if spec is None else found
    hint = suggest(spec, layout.names)
    # In JSON Lines, a later object may still bring the key.
    raise (Undecided if layout.sep == JSON else DataError)(
        f"there is no column {spec!r} for {flag}. The columns are "
        f"{_listed(layout, list(range(len(layout.names))))}.{hint}".rstrip(".")
    )


def _column(layout: Layout, spec: str, flag: str) -> int:
    return _columns(layout, spec, flag)[0]


def _listed(layout: Layout, columns: list[int]) -> str:
    shown = ", ".join(repr(layout.names[column][:60]) for column in columns[:12])
    return shown + ", …" * (len(columns) > 12)


def _known(cells: list[list[str]], known_meters: Container[str | None]) -> list[int]:
    """The one column that holds the names of a model file's meters, if there is one."""
    found = [k for k, column in enumerate(cells) if all(cell in known_meters for cell in column)]
    return found if len(found) == 1 and len(cells) > 2 else []


def _is_id(name: str, cells: list[str], vocabulary: frozenset[str]) -> bool:
    measured = any(readable_with(cell) and not cell.isdecimal() for cell in cells)
    return names_any(name, vocabulary) and not names_any(name, VALUE) and not measured


def _choose_value(layout: Layout, cells: list[list[str]], kinds: list[str]) -> int:
    free = [k for k in range(len(kinds)) if k not in layout.needed]
    numeric = [
        k
        for k in free
        if kinds[k] == NUMBER or (kinds[k] == BLANK and names_any(layout.names[k], VALUE))
    ]
    plausible = [
        k
        for k in numeric
        if not _is_id(layout.names[k], cells[k], METER | ID | FLAG | TIME)
        and not (k == 0 and layout.names[k] == "1" and counts_up(cells[k]))
    ]
    if not plausible and len(free) <= 1:
        plausible = numeric or [k for k, _ in layout.where if kinds[k] == NUMBER]
        plausible = [
            k for k in plausible if not (names_any(layout.names[k], TIME) and counts_up(cells[k]))
        ]
    if not plausible:
        raise Undecided(
            f"no column of readings was found among {_listed(layout, list(range(len(kinds))))}. "
            "Name it with --value, and see --sep and --decimal"
        )
    if len(plausible) > 1:
        commas = " For one column with decimal commas, use --decimal ,"
        raise DataError(
            f"several columns could be the readings: {_listed(layout, plausible)}. Choose one "
            f"with --value NAME, or sum them with --value A+B.{commas * (kinds == [NUMBER] * 2)}"
        )
    return plausible[0]


def _settle_numbers(
    layout: Layout, cells: list[list[str]], decimal: str | None, usual: str | None
) -> None:
    numbers = [
        cell for column in layout.values[:100] for cell in cells[column] if readable_with(cell)
    ]
    if not numbers and any(column_kind(cells[column]) != BLANK for column in layout.values):
        raise Undecided(
            f"the column {layout.joined(layout.values[:5])!r} holds no numbers. "
            "Name another with --value, or keep only the readings with --where"
        )
    layout.unit = max(
        units := Counter(split_unit(cell)[1] for cell in numbers), key=units.__getitem__, default=""
    )
    marks = decimal or possible_decimals(numbers, layout.sep)
    if len(marks) > 1 and not usual:
        example = next(cell for cell in numbers if "," in cell or "." in cell)
        raise Undecided(
            f"it is unclear whether the mark in {example!r} is a decimal mark or groups "
            "thousands. Give the decimal mark with --decimal . or --decimal ,"
        )
    layout.decimal = marks if len(marks) == 1 else usual if marks else None


def _find_series(layout: Layout, cells: list[list[str]], kinds: list[str]) -> None:
    """Refuse mixed series now if the sample shows them, and say which columns to keep an eye on."""
    merged = [column for column, glob in layout.where if glob == "*"]
    free = [
        k
        for k in range(len(kinds))
        if k not in (*layout.time, *layout.values, *layout.meter, *merged)
    ]
    for k in [] if layout.meter else free:
        name, repeats = layout.names[k], 2 * len(set(cells[k])) <= len(cells[k])
        named = _is_id(name, cells[k], METER) or (
            repeats and _is_id(name, cells[k], frozenset({"id"}))
        )
        if named and kinds[k] in (TEXT, NUMBER) and not names_any(name, FLAG):
            layout.ids.append(k)
    layout.others = [
        k
        for k in free
        if kinds[k] == TEXT
        or (kinds[k] == NUMBER and _is_id(layout.names[k], cells[k], METER | ID | FLAG))
    ]
    if not layout.dated:
        return
    keys = list(zip(*(cells[k] for k in layout.time + layout.meter), strict=True))
    distinct = len(set(keys))
    telling = [
        k for k in layout.others if len(set(zip(keys, cells[k], strict=True))) >= 1.3 * distinct
    ]
    if telling:
        raise DataError(mixed_series(layout, telling))
