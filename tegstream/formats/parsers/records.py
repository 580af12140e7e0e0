"""Turns records that name their own cells, as JSON objects do, into columns.

Nested objects are flattened, so a column is a path of keys such as ENERGY.Total. Numbers stay as
they were written. Every format of such records uses this.
"""

import json
from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

from tegstream.formats.cells.numbers import clean
from tegstream.formats.detect.series import matches
from tegstream.formats.io.lines import OVERLONG, TOO_LONG
from tegstream.formats.layout import Layout, Undecided
from tegstream.formats.rows import Exact, Rows, Sample, check_width

MAX_JSON_DEPTH = 20
JSON = json.JSONDecoder(parse_float=Exact, parse_int=Exact, parse_constant=str)

Node: TypeAlias = Any  # decoded JSON, with its numbers as text
JsonObject = dict[str, Node]
Paths = list[list[str]]  # the keys that lead to each column


def parse_object(text: str) -> JsonObject | str:
    """A JSON object, or what is wrong."""
    if text == OVERLONG:
        return TOO_LONG
    try:
        record = JSON.decode(text)
    except RecursionError:
        return "its JSON is nested too deeply"
    except ValueError:
        return "it is not valid JSON"
    return record if isinstance(record, dict) else "it is not a JSON object"


def leaves(node: Node, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], str]]:
    if not isinstance(node, dict | list):
        yield path, _text(node)
    elif len(path) < MAX_JSON_DEPTH:
        for key, child in node.items() if isinstance(node, dict) else enumerate(node):
            yield from leaves(child, (*path, str(key).encode(errors="replace").decode()))


def sample_records(records: Iterable[JsonObject | str]) -> tuple[Paths, Sample]:
    flat = [dict(leaves(record)) for record in records if isinstance(record, dict)]
    paths = list(dict.fromkeys(path for record in flat for path in record))
    if not paths:
        raise Undecided("no line is a JSON object with values")
    check_width(len(paths))
    rows = [[_clean(record.get(path, "")) for path in paths] for record in flat]
    sample = Sample([".".join(path) for path in paths], rows, keyed=True)
    return [list(path) for path in paths], sample


def split_records(
    records: Iterable[tuple[int, JsonObject | str]], paths: Paths, layout: Layout
) -> Rows:
    """Pick out the columns that the layout uses.

    Each item is a line's number, with its record or with what is wrong with it.
    """
    used = layout.used
    required = {*layout.timing.columns, *layout.needed_values, *layout.meter}
    filters = [(used.index(column), glob) for column, glob in layout.where]

    def cells_of(record: JsonObject) -> list[str] | str:
        cells = [follow(record, paths[column]) for column in used]
        # A record that --where leaves out may be of another kind, and is no bad row.
        if None in cells and all(_is_kept(cells[k], glob) for k, glob in filters):
            for column, cell in zip(used, cells, strict=True):
                if cell is None and column in required:
                    return f"it has no {layout.names[column]!r}"
        return [cell or "" for cell in cells]

    found = [(line, item if isinstance(item, str) else cells_of(item)) for line, item in records]
    return Rows.of(found, used)


def follow(node: Node, path: list[str]) -> str | None:
    try:
        for key in path:
            node = node[int(key)] if isinstance(node, list) else node[key]
    except (LookupError, TypeError, ValueError):
        return None
    return _text(node)


def _is_kept(cell: str | None, glob: str) -> bool:
    return cell is not None and matches(clean(cell), glob)


def _text(leaf: object) -> str:
    if isinstance(leaf, str):
        return leaf if leaf.isascii() else leaf.encode(errors="replace").decode()
    if isinstance(leaf, dict | list):
        return "{…}"
    return "" if leaf is None else str(leaf).lower()


def _clean(cell: str) -> str:
    return cell if isinstance(cell, Exact) else clean(cell)
