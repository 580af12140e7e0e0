"""Cuts the values out of many JSON lines at once, where the lines differ in nothing else.

One line, parsed properly, becomes a pattern: fixed text with a hole for each value. A hole's
edges lie at fixed distances from the line's quotes. Another line fits if it has the same text
between the holes and a plain value in each, and is then valid JSON of the same shape. This is
several times faster than Arrow's JSON reader, and keeps numbers as they are written.
"""

import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tegstream.common.arrays import Bools, Ints
from tegstream.formats.columns.convert import Distinct, as_numpy
from tegstream.formats.io.lines import Lines
from tegstream.formats.parsers.records import leaves, parse_object
from tegstream.formats.rows import Column, Rows, as_column

_WORTH_IT = 64  # lines
_MODELS = (0.5, 0.25, 0.75, 0.125)  # where among the lines each pattern is taken from
_BARE = r"-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?(?:[eE][+-]?[0-9]+)?|true|false|null"
_TOKEN = re.compile(rf'"[^"]*" *:|"(?P<text>[^"]*)"|(?P<bare>{_BARE})'.encode())


class _Pattern(NamedTuple):
    """The fixed text and the holes of one shape of line.

    Each edge of a hole is at a fixed distance from an anchor: the line's start, one of its quotes,
    or its end.
    """

    n_quotes: int
    anchors: list[int]  # of each edge: a hole's start, its end, the next one's start...
    distances: list[int]
    fixed: list[bytes]  # before each hole, and after the last
    bare: list[bool]  # whether each hole is without quotes
    holes: dict[int, int]  # by column


def cut_alike(
    lines: Lines, paths: dict[int, list[str]]
) -> tuple[list[Rows], list[tuple[int, str]]]:
    """The rows of the lines that fit a pattern, and each other line with its number."""
    if lines.n_lines < _WORTH_IT:
        return [], list(enumerate(lines.texts(), lines.first))
    codes = np.frombuffer(lines.data, np.uint8)
    controls = np.flatnonzero(codes < ord(" "))
    breaks = codes[controls] == ord("\n")
    bounds = np.concatenate(([0], controls[breaks] + 1))
    quotes = np.flatnonzero(codes == ord('"'))
    first_quotes = quotes.searchsorted(bounds)
    n_quotes = np.diff(first_quotes)

    left = np.ones(lines.n_lines, np.bool_)
    untried = left.copy()
    untried[bounds.searchsorted(controls[~breaks], "right") - 1] = False
    if b"\\" in lines.data:
        untried[bounds.searchsorted(np.flatnonzero(codes == ord("\\")), "right") - 1] = False
    parts = []
    for place in _MODELS:
        if len(waiting := np.flatnonzero(untried)) < _WORTH_IT:
            break
        model = waiting[int(len(waiting) * place)]
        untried[model] = False
        if pattern := _pattern(lines.data[bounds[model] : bounds[model + 1]], paths):
            rows = waiting[n_quotes[waiting] == pattern.n_quotes]
            edges = _edges(pattern, rows, bounds, quotes, first_quotes)
            rows, columns = _cut(lines.data, pattern, rows, edges)
            parts.append(Rows(rows + lines.first, columns, {}))
            left[rows] = untried[rows] = False
    rest = np.flatnonzero(left).tolist()
    texts = (lines.data[bounds[row] : bounds[row + 1] - 1].decode() for row in rest)
    return parts, [(lines.first + row, text) for row, text in zip(rest, texts, strict=True)]


def _pattern(line: bytes, paths: dict[int, list[str]]) -> _Pattern | None:
    record = parse_object(line.decode())
    if isinstance(record, str):
        return None
    found = [list(path) for path, _ in leaves(record)]
    tokens = [token for token in _TOKEN.finditer(line) if token.lastgroup]
    # With a key that comes twice, or a NaN, tokens and values do not pair up.
    if len(tokens) != len(found) or b"NaN" in line or b"Infinity" in line:
        return None
    if not all(path in found for path in paths.values()):
        return None
    places = [0, *(quote.start() for quote in re.finditer(b'"', line)), len(line)]
    spans = [token.span(token.lastgroup or 0) for token in tokens]
    anchors: list[int] = []
    distances: list[int] = []
    for start, end in spans:
        before = line.count(b'"', 0, start)
        if anchors and anchors[-2] == before:
            return None  # two numbers with no quote between them, as in an array
        anchors += [before, before + 1]
        distances += [start - places[before], end - places[before + 1]]
    cuts = [0, *(edge for span in spans for edge in span), len(line)]
    fixed = [line[start:end] for start, end in pairwise(cuts)][::2]
    bare = [token.lastgroup == "bare" for token in tokens]
    holes = {column: found.index(path) for column, path in paths.items()}
    return _Pattern(len(places) - 2, anchors, distances, fixed, bare, holes)


def _edges(pattern: _Pattern, rows: Ints, bounds: Ints, quotes: Ints, first_quotes: Ints) -> Ints:
    """For each row: where its line starts, the edges of its holes, and where it ends."""
    edges = np.empty((len(pattern.anchors) + 2, len(rows)), np.int32)
    edges[0], edges[-1] = bounds[rows], bounds[rows + 1]
    firsts = first_quotes[rows]
    for k, (anchor, distance) in enumerate(zip(pattern.anchors, pattern.distances, strict=True), 1):
        at_end = anchor > pattern.n_quotes
        edges[k] = (edges[-1] if at_end else quotes[anchor - 1 :].take(firsts)) + distance
    return edges


def _cut(data: bytes, pattern: _Pattern, rows: Ints, edges: Ints) -> tuple[Ints, dict[int, Column]]:
    """The rows that fit, and their columns."""
    fits = (edges[2::2] >= edges[1:-1:2]).all(axis=0)
    for text, starts, ends in zip(pattern.fixed, edges[::2], edges[1::2], strict=True):
        fits &= (ends - starts == len(text)) & _has_at(data, starts, text)
    if not fits.all():
        rows, edges = rows[fits], edges[:, fits]
    holes = {
        hole: _slices(data, edges[2 * hole + 1], edges[2 * hole + 2])
        for hole, bare in enumerate(pattern.bare)
        if bare or hole in pattern.holes.values()
    }
    plain = np.ones(len(rows), np.bool_)
    for hole in (hole for hole in holes if pattern.bare[hole]):
        cells = Distinct.of(holes[hole])
        valid = pc.match_substring_regex(cells.cells, f"^(?:{_BARE})$")
        plain &= cells.per_row(as_numpy(valid.cast(pa.uint8()), np.bool_), np.bool_)
        without_nulls = pc.replace_substring(cells.cells, "null", "")
        if without_nulls != cells.cells:
            holes[hole] = without_nulls.take(as_column(cells.codes))
    columns = {column: holes[hole] for column, hole in pattern.holes.items()}
    if plain.all():
        return rows, columns
    kept = as_column(np.flatnonzero(plain))
    return rows[plain], {column: cells.take(kept) for column, cells in columns.items()}


def _has_at(data: bytes, starts: Ints, text: bytes) -> Bools:
    """Whether `text` stands at each place. It is compared up to eight bytes at a time."""
    size = min(8, 1 << (len(text).bit_length() - 1))
    words = np.ndarray((len(data) - size + 1,), f"<u{size}", data, strides=(1,))
    places = starts.clip(0, len(data) - len(text)).astype(np.intp)
    found = np.ones(len(starts), np.bool_)
    for at in {*range(0, len(text) - size, size), len(text) - size}:
        found &= words[at:][places] == int.from_bytes(text[at : at + size], "little")
    return found


def _slices(data: bytes, starts: Ints, ends: Ints) -> Column:
    """The text from each start to its end: every other string of an array over all the data."""
    offsets = np.append(np.column_stack((starts, ends)), np.int32(len(data)))
    both = pa.StringArray.from_buffers(len(offsets) - 1, pa.py_buffer(offsets), pa.py_buffer(data))
    return both.take(as_column(np.arange(0, len(both), 2, dtype=np.int32)))
