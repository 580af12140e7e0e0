"""Reads CSV and its relatives: cells between separators, under any preamble.

The separator is the one that yields the most dates and numbers. Plain lines are split in bulk by
Arrow, and others one by one, so that a bad row costs only itself.
"""

import csv
import re
from collections.abc import Iterator
from typing import Self

import numpy as np
import pyarrow as pa
from msgspec import field
from pyarrow import csv as arrow_csv

from tegstream.formats.cells.kinds import TYPED, counts_up, kind_of
from tegstream.formats.cells.numbers import clean, readable_with
from tegstream.formats.detect.grid import find_header, is_reordered_header
from tegstream.formats.io.lines import MAX_LINE, OVERLONG, TOO_LONG, Lines
from tegstream.formats.layout import Layout
from tegstream.formats.options import ReadOptions
from tegstream.formats.rows import Column, LineFormat, Rows, Sample

BARE = "\x1f"  # the separator of a feed with one column: it never occurs
MAX_QUOTED_LINES = 8  # a stray quote must not swallow the feed
_SEP_HINT = re.compile(r'"?sep=(.)"?', re.IGNORECASE)
_SEPARATOR_WORDS = {BARE: "one column", "\t": "tabs", " ": "spaces"}

csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE * MAX_QUOTED_LINES))


class Delimited(LineFormat, tag="csv"):
    sep: str = field(name="sep")
    header: bool = field(name="header")
    first_line: int = field(name="first_line")  # of the data
    preamble: list[str] = field(name="preamble")  # skipped wherever these lines come again

    @classmethod
    def recognise(
        cls, texts: list[str], options: ReadOptions, usual_sep: str | None = None
    ) -> tuple[Self, Sample]:
        filled = [text.strip() for text in texts if text.strip()]
        hint = _SEP_HINT.fullmatch(filled[0])
        sep = options.sep or (hint[1] if hint and hint[1].isascii() and hint[1] != '"' else None)
        sep = sep or _separator(filled, options.decimal, usual_sep)
        rows = [
            (index + 1, [clean(cell) for cell in cells])
            for index, cells in split_cells(texts, sep, True)
            if isinstance(cells, list)
        ]
        sample, first_line = find_header(rows)
        sample.semicolons = sep == ";"
        above = [text for text in texts[: first_line - 1] if text.strip()]
        return cls(sep, sample.named, first_line, above[-50:]), sample

    def split(self, lines: Lines, layout: Layout, *, final: bool) -> Rows:
        if rows := _split_in_bulk(lines, layout, self.sep):
            return rows
        width, least, used = len(layout.names), max(layout.needed) + 1, layout.used
        found: list[tuple[int, list[str] | str]] = []
        for index, cells in split_cells(lines.texts(), self.sep, final):
            if cells is None:
                return Rows.of(found, used, lines.after(index))
            if isinstance(cells, list):
                if len(cells) < least or any(cell.strip() for cell in cells[width:]):
                    cells = f"it has {len(cells)} of {width} columns"
                else:
                    cells = [cells[column] if column < len(cells) else "" for column in used]
            found.append((lines.first + index, cells))
        return Rows.of(found, used)

    def describe(self) -> list[str]:
        parts = [_SEPARATOR_WORDS.get(self.sep, f"separator {self.sep!r}")]
        if not self.header:
            parts.append("no header")
        if self.first_line > 1 + self.header:
            parts.append(f"data from line {self.first_line}")
        return parts

    def head_length(self) -> int:
        return self.first_line - 1

    def heads(self, texts: list[str]) -> bool:
        above = [text for text in texts[: self.first_line - 1] if text.strip()]
        return self.header and above == self.preamble

    def repeats_head(self, text: str) -> bool:
        return text in self.preamble

    def reorders(self, text: str, layout: Layout) -> bool:
        if not self.header or layout.names[layout.values[0]] not in text:
            return False
        _, cells = next(split_cells([text], self.sep, True), (0, None))
        return isinstance(cells, list) and is_reordered_header(list(map(clean, cells)), layout)


def split_cells(
    texts: list[str], sep: str, final: bool
) -> Iterator[tuple[int, list[str] | str | None]]:
    """Split lines into rows, each with the number of its first line.

    In place of its cells, a bad row has what is wrong with it, and one that needs more lines has
    None.
    """
    index = 0
    while index < len(texts):
        text, start, index = texts[index], index, index + 1
        if text == OVERLONG:
            yield start, TOO_LONG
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


def _separator(filled: list[str], decimal: str | None, usual_sep: str | None) -> str:
    """The separator that yields the most dates and numbers."""
    tail = filled[len(filled) // 2 :][-20:]
    unquoted = [text for text in tail if '"' not in text and readable_with(text)]
    numbered = len(unquoted) > 5 and counts_up([text.split(",")[0] for text in unquoted])
    # One column with decimal commas looks like two columns, unless some line has no comma.
    one_column = decimal == "," or not all("," in text for text in filled)
    if 2 * len(unquoted) > len(tail) and one_column and not numbered:
        return BARE

    def typed_cells(sep: str) -> int:
        rows = (cells for _, cells in split_cells(tail, sep, True) if isinstance(cells, list))
        wide = [cells for cells in rows if len(cells) > 1]
        kinds = (kind_of(clean(cell)) for cells in wide for cell in cells[:50])
        return sum(kind in TYPED for kind in kinds)

    alone = sum(kind_of(clean(text)) in TYPED for text in tail)
    best = max([*(usual_sep or ""), "\t", ";", "|", ","], key=typed_cells)
    if typed_cells(best) and typed_cells(best) >= alone:
        return best
    return " " if typed_cells(" ") > 2 * alone else BARE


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


def _split_in_bulk(lines: Lines, layout: Layout, sep: str) -> Rows | None:
    """Split the lines with Arrow's parser, if every one is a plain row of the full width."""
    data = lines.data
    if sep in (" ", BARE) or len(data) < 4096 or OVERLONG.encode() in data:
        return None
    if b'"' in data and not _quotes_are_plain(data, sep):
        return None
    names = [str(column) for column in range(len(layout.names))]
    used = [str(column) for column in layout.used]
    try:
        table = arrow_csv.read_csv(
            pa.py_buffer(data),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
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
    table = table.combine_chunks()  # one block gives one chunk, so this seldom copies
    columns = {int(name): table[name].chunk(0) for name in used}
    if all(_may_have_blank(column) for column in columns.values()):
        return None  # there may be a row of empty cells, which is a blank row
    return Rows(np.arange(lines.first, lines.first + lines.n_lines), columns, {})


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


def _may_have_blank(column: Column) -> bool:
    """Whether some cell may be blank: empty, or starting with white space."""
    _, offsets, text = column.buffers()
    starts = np.frombuffer(offsets, np.int32, len(column) + 1)
    if (starts[1:] == starts[:-1]).any():
        return True
    return bool((np.frombuffer(text, np.uint8)[starts[:-1]] <= ord(" ")).any())
