"""From lines to columns of text cells."""

import csv
import json
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from tegstream.common.arrays import Ints
from tegstream.formats.layout import BARE, JSON, Layout
from tegstream.formats.lines import MAX_LINE, OVERLONG, Lines

MAX_QUOTED_LINES = 8  # a stray quote must not swallow the feed
MAX_JSON_DEPTH = 20
_PIECE = 1 << 20  # what Arrow parses on one thread; more than any line
_JSON = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)

csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE * MAX_QUOTED_LINES))


class Rows(NamedTuple):
    numbers: Ints  # each row's line
    columns: dict[int, Any]  # Arrow string arrays
    problems: dict[int, str]  # by line: why it gave no row
    unfinished: Lines | None  # the lines of a row whose quote is still open


def split_rows(lines: Lines, layout: Layout, *, final: bool) -> Rows:
    if layout.sep != JSON and (rows := _split_in_bulk(lines, layout)):
        return rows
    texts, used = lines.texts(), layout.used
    numbers, kept, problems, unfinished = [], [], {}, None
    parsed = _json_rows(texts, layout) if layout.sep == JSON else _csv_rows(texts, layout, final)
    for index, cells in parsed:
        if cells is None:
            rest = "".join(f"{text}\n" for text in texts[index:]).encode()
            unfinished = Lines(lines.first + index, len(texts) - index, rest)
        elif isinstance(cells, str):
            problems[lines.first + index] = cells
        else:
            numbers.append(lines.first + index)
            kept.append(cells)
    columns = {column: as_strings([cells[k] for cells in kept]) for k, column in enumerate(used)}
    return Rows(np.array(numbers, np.int64), columns, problems, unfinished)


def split_cells(
    texts: list[str], sep: str, final: bool
) -> Iterator[tuple[int, list[str] | str | None]]:
    """Each row's first line and its cells: or what is wrong, or None if it needs more lines."""
    index = 0
    while index < len(texts):
        text, start, index = texts[index], index, index + 1
        if text == OVERLONG:
            yield start, f"the line is longer than {MAX_LINE:,} bytes"
        elif '"' not in text:
            if text.strip(f"{sep} \t\x1a"):
                yield start, text.split(None if sep == " " else sep)
        else:
            for stop in range(index, start + MAX_QUOTED_LINES + 1):
                if stop > len(texts) and not final:
                    yield start, None
                    return
                if (cells := _quoted(texts[start:stop], sep)) is not None:
                    break
            index = stop if cells else index
            if not cells or any(cells) or sep == BARE:
                yield start, cells or "its quotes do not pair up"


def parse_object(text: str) -> dict[str, Any] | str:
    """A JSON object with its numbers as text, or what is wrong."""
    if text == OVERLONG:
        return f"the line is longer than {MAX_LINE:,} bytes"
    try:
        record = _JSON.decode(text)
    except RecursionError:
        return "its JSON is nested too deeply"
    except ValueError:
        return "it is not valid JSON"
    return record if isinstance(record, dict) else "it is not a JSON object"


def leaves(node: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], str]]:
    if not isinstance(node, dict | list):
        yield path, _text(node)
    elif len(path) < MAX_JSON_DEPTH:
        for key, child in node.items() if isinstance(node, dict) else enumerate(node):
            yield from leaves(child, (*path, str(key).encode(errors="replace").decode()))


def _quoted(texts: list[str], sep: str) -> list[str] | None:
    """The cells of one row: empty if it is malformed, None if a quote is still open."""
    spaced = [text.strip().replace(f'" {sep}', f'"{sep}') + " " for text in texts]
    spaced[-1] = spaced[-1][:-1]
    if sep == "\t":  # stripping must not take empty cells away
        spaced = [" ".join(texts)]
    try:
        return next(csv.reader(spaced, delimiter=sep, strict=True, skipinitialspace=True), [])
    except csv.Error as error:
        return None if "end of data" in str(error) else []


def _csv_rows(texts: list[str], layout: Layout, final: bool) -> Iterator[tuple[int, Any]]:
    width, least, used = len(layout.names), max(layout.needed) + 1, layout.used
    for index, cells in split_cells(texts, layout.sep, final):
        if not isinstance(cells, list):
            yield index, cells
        elif len(cells) < least or any(cell.strip() for cell in cells[width:]):
            yield index, f"it has {len(cells)} of {width} columns"
        else:
            yield index, [cells[column] if column < len(cells) else "" for column in used]


def _json_rows(texts: list[str], layout: Layout) -> Iterator[tuple[int, Any]]:
    used, required = layout.used, {*layout.time, *layout.values, *layout.meter}
    for index, text in enumerate(texts):
        if not text.strip():
            continue
        record = parse_object(text)
        if isinstance(record, str):
            yield index, record
            continue
        cells = [_follow(record, layout.paths[column]) for column in used]
        if None in cells:
            absent = [
                c for c, cell in zip(used, cells, strict=True) if cell is None and c in required
            ]
            filtered = any(cells[used.index(column)] is None for column, _ in layout.where)
            if absent and not filtered:
                yield index, f"it has no {layout.names[absent[0]]!r}"
                continue
        yield index, [cell or "" for cell in cells]


def _follow(node: Any, path: list[str]) -> str | None:
    try:
        for key in path:
            node = node[int(key)] if isinstance(node, list) else node[key]
    except (LookupError, TypeError, ValueError):
        return None
    return _text(node)


def _text(leaf: object) -> str:
    if isinstance(leaf, str):
        return leaf if leaf.isascii() else leaf.encode(errors="replace").decode()
    if isinstance(leaf, dict | list):
        return "{…}"
    return "" if leaf is None else str(leaf).lower()


def as_strings(cells: list[str]) -> Any:
    """An Arrow array, built from buffers because `pyarrow.array` would import pandas."""
    encoded = [cell.encode() for cell in cells]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    buffers = pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))
    return pa.StringArray.from_buffers(len(cells), *buffers)


def _split_in_bulk(lines: Lines, layout: Layout) -> Rows | None:
    """Arrow's parser, if every line is one plain row of the full width."""
    data, sep = lines.data, layout.sep
    if sep in (" ", BARE) or len(data) < 4096 or OVERLONG.encode() in data:
        return None
    if b'"' in data and not _quotes_are_plain(data, sep):
        return None
    names = [str(column) for column in range(len(layout.names))]
    used = [str(column) for column in layout.used]
    try:
        table = arrow_csv.read_csv(
            pa.py_buffer(data),
            arrow_csv.ReadOptions(
                column_names=names, use_threads=len(data) > _PIECE, block_size=_PIECE
            ),
            arrow_csv.ParseOptions(delimiter=sep),
            arrow_csv.ConvertOptions(
                include_columns=used,
                column_types=dict.fromkeys(used, pa.string()),
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != lines.n_lines:
        return None
    columns = {int(name): pa.concat_arrays(table[name].chunks) for name in used}
    if all(_may_have_blank(column) for column in columns.values()):
        return None  # there may be a row of empty cells, which is a blank row
    return Rows(np.arange(lines.first, lines.first + lines.n_lines), columns, {}, None)


def _quotes_are_plain(data: bytes, sep: str) -> bool:
    """Whether quotes only ever open at a cell's start and close at its end."""
    codes = np.frombuffer(data, np.uint8)
    quotes, borders = np.flatnonzero(codes == ord('"')), (ord(sep), ord("\n"))
    opening, closing = quotes[::2], quotes[1::2]
    return bool(
        len(opening) == len(closing)
        and np.isin(codes[opening - 1], borders).all()
        and np.isin(codes[closing + 1], borders).all()
    )


def _may_have_blank(column: Any) -> bool:
    """Whether some cell may be blank: empty, or starting with white space."""
    _, offsets, text = column.buffers()
    starts = np.frombuffer(offsets, np.int32, len(column) + 1)
    if (starts[1:] == starts[:-1]).any():
        return True
    return bool((np.frombuffer(text, np.uint8)[starts[:-1]] <= ord(" ")).any())
