"""Finds the columns that tell series apart, so that two series are never read as one.

A column does so if the same times come under several of its values, or if a register only rises
within each of them. The refusal then names the column, and the flags that would separate the
series.
"""

import glob
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from itertools import combinations, pairwise

from tegstream.common.errors import DataError
from tegstream.formats.cells.kinds import CLOCK, DATE, NUMBER, TEXT
from tegstream.formats.cells.numbers import parse_number, readable_with
from tegstream.formats.cells.vocabulary import (
    DIRECTIONS,
    FLAG,
    ID,
    METER,
    OBIS,
    QUALITIES,
    REVISION,
    TIME,
    VALUE,
    ends_in_id,
    names_any,
)
from tegstream.formats.detect.naming import Columns, listed
from tegstream.formats.layout import Layout
from tegstream.formats.options import ReadOptions
from tegstream.formats.rows import Sample

_CHANNEL = frozenset({"channel", "obis", "obiscode", "register", "phase", "direction"})
_MOST_TRIED = 6
_SHARED = 1.3  # rows for each time, from which many times are shared
_ID_DIGITS = 6
_QUALITY_LETTERS = frozenset("AEFS")
_DEVICE_NAMES = ("name", "friendly_name")
_ZONE_NAME = re.compile(r"[A-Z]{2,4}[TZ]|(UTC|GMT)?[+-]\d\d?(:?\d\d)?")


def matches(cell: str, pattern: str) -> bool:
    return cell == pattern or fnmatchcase(cell.casefold(), pattern.strip().casefold())


def quoted(argument: str) -> str:
    """Quote text so that it can be pasted into a shell as one argument."""
    return "'" + argument.replace("'", "'\\''") + "'"


def mixed_series(
    layout: Layout, columns: list[int], seen: Iterable[str] = (), *, together: bool = False
) -> str:
    """Return the clause which says that `columns` tell several series apart, and which flags help.

    `seen` are values of the first column, for an example. With `together`, all the columns are
    needed to tell the series apart, and otherwise any one may do.
    """
    names = [layout.names[column] for column in columns[:5]]
    joined = (" and " if together else " or ").join(map(repr, names))
    told = f"several series are mixed, told apart by {joined}"
    meter = [layout.names[column] for column in layout.meter]
    if together and len(names) > 1:
        return f"{told}: use --meter {quoted('+'.join(meter + names))} for a model each"
    name, choices = names[0], [cell for cell in dict.fromkeys(seen) if cell]
    example = glob.escape(choices[0][:200]) if choices else "..."
    pick = f"pick one with --where {quoted(f'{name}={example}')}"
    if choices:
        pick += f" (it holds {listed(choices)})"
    as_channels = f"use --channel {quoted(name)} if they are a meter's channels"
    as_meters = f"use --meter {quoted('+'.join([*meter, name]))} for a model each"
    if layout.channel_names:
        return f"{told}: {as_meters}, or {pick}"
    if names_any(name, _CHANNEL) or any(is_channel_name(name, cell) for cell in choices):
        return f"{told}: {as_channels}, or {pick}"
    return f"{told}: {as_meters}, or {pick}, or {as_channels}"


def is_channel_name(column_name: str, cell: str) -> bool:
    """Whether a cell names a channel: an OBIS code, or a word such as import that is not part of a
    device's name.
    """
    is_direction = names_any(cell, DIRECTIONS) and not names_any(column_name, METER)
    return is_direction or bool(OBIS.search(cell))


def is_id(columns: Columns, column: int, vocabulary: frozenset[str]) -> bool:
    name, cells = columns.names[column], columns.cells[column]
    serial = cells[0].lstrip("'").isdecimal() and len(cells[0]) > 11 and not columns.varies(column)
    glued = "id" in vocabulary and ends_in_id(name)
    if not (names_any(name, vocabulary) or serial or glued) or names_any(name, VALUE):
        return False
    return not any(readable_with(cell) and not cell.lstrip("'").isdecimal() for cell in cells)


def watch_series(layout: Layout, columns: Columns, options: ReadOptions) -> None:
    """Refuse a sample in which series are mixed.

    Also note in `layout` the columns that may tell series apart later in the feed.
    """
    sample = columns.sample
    merged = [column for column, pattern in layout.where if pattern == "*"]
    free = columns.besides(
        [*layout.timing.columns, *layout.values, *layout.meter, *layout.channel, *merged]
    )
    if sample.channel is not None:  # the format itself says what tells its series apart
        free = [k for k in free if k in sample.series or not columns.is_named(k, REVISION)]
    layout.others = [k for k in free if k in sample.series or _may_label(columns, k)]
    # Meters that the user names are taken at their word.
    if layout.meter in ([], [sample.meter]):
        layout.ids = [k for k in free if k in sample.series or _names_a_meter(columns, k)]
    if not layout.timing.dated or not layout.others:
        return
    key_columns = layout.timing.columns + layout.meter + layout.channel
    keys = columns.joined(key_columns) if key_columns else [""] * len(columns.cells[0])
    telling = [k for k in layout.others if _splits_times(keys, columns.cells[k])]
    advice = ""
    if not telling and not options.keep:
        candidates = [k for k in layout.others if not columns.is_named(k, REVISION)]
        telling = [k for k in candidates if _explains_conflicts(keys, columns, k, layout)]
        advice = ". If the later rows are corrections, use --keep last" if telling else ""
    if len(keys) >= _SHARED * len(set(keys)):  # what never changes here cannot be the reason
        layout.others = [k for k in layout.others if columns.varies(k) or k in layout.ids]
    if not telling and not (layout.meter or layout.channel):
        telling = [k for k in layout.others if _splits_registers(columns, k, layout)]
    if telling:
        needed = _fewest_that_tell(keys, columns, telling)
        raise DataError(
            mixed_series(
                layout,
                needed or telling,
                columns.cells[(needed or telling)[0]],
                together=bool(needed),
            )
            + advice
        )


def _fewest_that_tell(keys: list[str], columns: Columns, telling: list[int]) -> list[int]:
    """Return the fewest of the `telling` columns that separate rows of one time about as well as
    all of them do.

    Ids are tried first.
    """

    def count(chosen: Sequence[int]) -> int:
        return len(set(zip(keys, *(columns.cells[k] for k in chosen), strict=True)))

    ranked = sorted(
        telling,
        key=lambda k: (columns.is_named(k, FLAG), len(set(columns.cells[k])) > len(keys) / 2),
    )
    ranked = ranked[:_MOST_TRIED]
    most = count(ranked)
    choices = (chosen for size in (1, 2, 3) for chosen in combinations(ranked, size))
    return sorted(next((chosen for chosen in choices if count(chosen) >= 0.99 * most), ()))


def plain_meter_column(columns: Columns, free: list[int]) -> list[int]:
    """The column that is named for meters, if just one is, or just one of those that vary."""
    dates = [k for k, kind in enumerate(columns.kinds) if kind == DATE]
    shared_times = any(2 * len(set(columns.cells[k])) <= len(columns.cells[k]) for k in dates)
    found = [k for k in free if _names_a_meter(columns, k)]
    if not found and shared_times and CLOCK not in columns.kinds:  # `id` then numbers no rows
        found = [k for k in free if columns.names[k].lower() == "id"]
    found = [k for k in found if columns.varies(k)] or found
    found = [k for k in found if columns.is_named(k, frozenset({"meter"}))] or found
    return found if len(found) == 1 else []


def alternating_label(layout: Layout, sample: Sample) -> int | None:
    """A column of a few words that take turns from row to row, as devices' names would."""
    if layout.meter or layout.where or layout.channel or len(sample.rows) < 20:
        return None
    for column in layout.others:
        labels = [row[column] for row in sample.rows]
        changes = sum(a != b for a, b in pairwise(labels))
        # Seven would be the weekdays of daily readings.
        few = len(set(labels)) < 7 and not names_any(layout.names[column], FLAG | TIME)
        if few and changes >= 0.8 * len(labels):
            return column
    return None


def _may_label(columns: Columns, column: int) -> bool:
    kind, cells = columns.kinds[column], set(columns.cells[column]) - {""}
    if kind == TEXT:
        return not _states_quality(columns, column, cells)
    are_long = all(cell.isdecimal() and len(cell) >= _ID_DIGITS for cell in cells)
    are_ids = are_long and 2 * len(cells) <= len(columns.cells[column])
    return kind == NUMBER and (are_ids or is_id(columns, column, METER | ID | FLAG))


def _states_quality(columns: Columns, column: int, cells: set[str]) -> bool:
    """Whether a column's `cells` only say such things as "measured" and "estimated"."""
    if columns.is_named(column, FLAG) and cells <= _QUALITY_LETTERS:
        return True
    name = columns.names[column]
    return not names_any(name, METER) and all(
        names_any(cell, QUALITIES) and not is_channel_name(name, cell) and len(cell.split()) <= 2
        for cell in cells
    )


def _names_a_meter(columns: Columns, column: int) -> bool:
    if columns.kinds[column] not in (TEXT, NUMBER) or columns.is_named(column, FLAG):
        return False
    cells = columns.cells[column]
    repeats = 2 * len(set(cells)) <= len(cells)
    device = columns.sample.keyed and columns.names[column].lower() in _DEVICE_NAMES
    numbered = repeats and is_id(columns, column, frozenset({"id"}))
    return device or numbered or is_id(columns, column, METER)


def _splits_times(keys: list[str], labels: list[str]) -> bool:
    """Whether many times come under several labels."""
    return len(set(zip(keys, labels, strict=True))) >= _SHARED * len(set(keys))


def _explains_conflicts(keys: list[str], columns: Columns, column: int, layout: Layout) -> bool:
    """Whether a few times have two values, and those always differ in this column."""
    labels = columns.cells[column]
    if 2 * len(set(labels)) > len(labels) or _ZONE_NAME.fullmatch(labels[0]):
        return False
    found: dict[str, dict[str, str]] = defaultdict(dict)
    for key, value, label in zip(keys, columns.cells[layout.values[0]], labels, strict=True):
        found[key][value] = label
    conflicts = [by_value for by_value in found.values() if len(by_value) > 1]
    # The hour that comes twice has up to four quarters.
    return len(conflicts) > 4 and all(len(set(told.values())) > 1 for told in conflicts)


def _splits_registers(columns: Columns, column: int, layout: Layout) -> bool:
    """Whether values that keep falling only ever rise under each label."""
    values: list[float] = []
    tracks = defaultdict(list)
    for label, cell in zip(columns.cells[column], columns.cells[layout.values[0]], strict=True):
        with suppress(ValueError):
            values.append(parse_number(cell, layout.decimal, layout.unit))
            tracks[label].append(values[-1])
    steps = [b - a for track in tracks.values() for a, b in pairwise(track)]
    rises = sum(step > 0 for step in steps)
    falls = sum(b < a for a, b in pairwise(values))
    return min(rises, falls) >= 10 and not any(step < 0 for step in steps) and len(tracks) <= 50
