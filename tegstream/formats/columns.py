"""Decides what each column is for. It guesses only what is unambiguous."""

from collections import Counter
from collections.abc import Container
from fnmatch import fnmatchcase
from typing import Any

from tegstream.common.errors import DataError
from tegstream.formats.dialect import (
    BLANK,
    DATE,
    NUMBER,
    TEXT,
    Sample,
    column_kind,
    counts_up,
    find_table,
)
from tegstream.formats.layout import JSON, Layout, Undecided
from tegstream.formats.naming import listed, named_columns, with_memory
from tegstream.formats.numbers import possible_decimals, readable_with, split_unit
from tegstream.formats.options import ReadOptions
from tegstream.formats.timing import choose_time, find_day_columns, settle_times
from tegstream.formats.vocabulary import FLAG, ID, METER, STEP, TIME, VALUE, ends_in_id, names_any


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
    options, familiar = with_memory(sample, flags, remembered)
    if not final and not _is_enough(sample, familiar):
        raise Undecided("there are too few rows")

    conditions = (condition.partition("=") for condition in options.where or ())
    layout.where = [
        (named_columns(layout, name, "--where")[0], glob) for name, _, glob in conditions
    ]
    rows = [row for row in rows if all(matches(row[k], glob) for k, glob in layout.where)] or rows
    cells = [list(column) for column in zip(*rows, strict=True)]
    kinds = [column_kind(column) for column in cells]

    layout.meter = named_columns(layout, options.meter, "--meter") or _known(cells, known_meters)
    layout.values = named_columns(layout, options.value, "--value")
    layout.time = named_columns(layout, options.time, "--time")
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


def _known(cells: list[list[str]], known_meters: Container[str | None]) -> list[int]:
    """The one column that holds the names of a model file's meters, if there is one."""
    found = [k for k, column in enumerate(cells) if all(cell in known_meters for cell in column)]
    return found if len(found) == 1 and len(cells) > 2 else []


def _is_id(name: str, cells: list[str], vocabulary: frozenset[str]) -> bool:
    measured = any(readable_with(cell) and not cell.lstrip("'").isdecimal() for cell in cells)
    serial = cells[0].lstrip("'").isdecimal() and len(cells[0]) > 11 and len(set(cells)) == 1
    glued = "id" in vocabulary and ends_in_id(name)
    return (names_any(name, vocabulary) or serial or glued) and not (
        names_any(name, VALUE) or measured
    )


def _choose_value(layout: Layout, cells: list[list[str]], kinds: list[str]) -> int:
    free = [k for k in range(len(kinds)) if k not in layout.needed]
    promising = [names_any(name, VALUE) and not names_any(name, FLAG) for name in layout.names]
    numeric = [k for k in free if kinds[k] == NUMBER or (kinds[k] == BLANK and promising[k])]
    plausible = [
        k
        for k in numeric
        if not _is_id(layout.names[k], cells[k], METER | ID | FLAG | TIME | STEP)
        and not (k == 0 and layout.names[k] == "1" and counts_up(cells[k]))
    ]
    if not plausible and len(free) <= 1:
        plausible = numeric or [k for k, _ in layout.where if kinds[k] == NUMBER]
        plausible = [
            k for k in plausible if not (names_any(layout.names[k], TIME) and counts_up(cells[k]))
        ]
    if not plausible:
        raise Undecided(
            f"no column of readings was found among {listed(layout, list(range(len(kinds))))}. "
            "Name it with --value, and see --sep and --decimal"
        )
    if len(plausible) > 1:
        commas = " For one column with decimal commas, use --decimal ,"
        maybe_one = kinds == [NUMBER] * 2 and not layout.header
        raise DataError(
            f"several columns could be the readings: {listed(layout, plausible)}. Choose one "
            f"with --value NAME, or sum them with --value A+B.{commas * maybe_one}"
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
    units = Counter(split_unit(cell)[1] for cell in numbers)
    layout.unit = units.most_common(1)[0][0] if units else ""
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
