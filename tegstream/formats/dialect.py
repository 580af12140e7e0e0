"""Finds the table in a feed's first lines: its separator, its header and its data rows."""

import re
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache
from itertools import groupby, pairwise
from typing import NamedTuple, TypeVar

from tegstream.common.errors import DataError
from tegstream.formats.layout import BARE, JSON, Layout, NoRows, Undecided
from tegstream.formats.numbers import MISSING_WORDS, clean, readable_with
from tegstream.formats.options import ReadOptions
from tegstream.formats.rows import leaves, parse_object, split_cells
from tegstream.formats.stamps import date_parts, is_time_of_day
from tegstream.formats.vocabulary import TIME, VALUE, names_any

MAX_COLUMNS = 2000
DATE, CLOCK, NUMBER, BLANK, TEXT = "DCNBT"
_TYPED = DATE + CLOCK + NUMBER
_SEP_HINT = re.compile(r'"?sep=(.)"?', re.IGNORECASE)
_NEM12 = re.compile(r"100,NEM1[23],|300,\d{8},")

T = TypeVar("T")


class Sample(NamedTuple):
    """A layout whose columns are not chosen yet, and the clean rows under its header."""

    layout: Layout
    rows: list[list[str]]


@lru_cache(maxsize=4096)
def kind_of(cell: str) -> str:
    if cell.lower() in MISSING_WORDS:
        return BLANK
    if readable_with(cell):
        return NUMBER
    return DATE if date_parts(cell) else CLOCK if is_time_of_day(cell) else TEXT


def column_kind(cells: Iterable[str]) -> str:
    """The usual kind of the cells that are not blank. A tie goes against text."""
    kinds = Counter(map(kind_of, cells))
    kind = max(_TYPED + TEXT, key=kinds.__getitem__)
    return kind if kinds[kind] else BLANK


def counts_up(cells: list[str]) -> bool:
    """Whether cells number the rows."""
    numbers = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 19]
    steps = sum(b - a == 1 for a, b in pairwise(numbers))
    return steps > 0 and steps >= 0.6 * (len(cells) - 1)


def find_table(texts: list[str], options: ReadOptions, usual_sep: str | None) -> Sample:
    filled = [text.strip() for text in texts if text.strip()]
    if not filled:
        raise NoRows("there are no rows")
    if any(_NEM12.match(text) for text in filled[:5]) and any(t[:4] == "200," for t in filled[:5]):
        raise DataError(
            "this is a NEM12 file, which is not supported. Convert it to rows of time and value"
        )
    if re.match(r"\[\s*(\{|$)", filled[0]) or filled[0] == "{":
        raise DataError(
            "this is one JSON document, not JSON Lines. Put one object on each line, "
            "for example with jq -c '.[]'"
        )
    if not options.sep and 2 * sum(text[0] == "{" for text in filled[:50]) >= len(filled[:50]):
        return _json_table(texts)
    hint = _SEP_HINT.fullmatch(filled[0])
    sep = options.sep or (hint[1] if hint and hint[1].isascii() and hint[1] != '"' else None)
    return _csv_table(texts, sep or _separator(filled, options.decimal, usual_sep))


def _json_table(texts: list[str]) -> Sample:
    objects = (parse_object(text) for text in texts)
    records = [dict(leaves(record)) for record in objects if isinstance(record, dict)]
    paths = list(dict.fromkeys(path for record in records for path in record))
    if not paths:
        raise Undecided("no line is a JSON object with values")
    _check_width(len(paths))
    names = [".".join(path) for path in paths]
    layout = Layout(JSON, names, [list(path) for path in paths], False, 1, [])
    return Sample(layout, [[clean(record.get(path, "")) for path in paths] for record in records])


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
        return sum(kind in _TYPED for kind in kinds)

    alone = sum(kind_of(clean(text)) in _TYPED for text in tail)
    best = max([*(usual_sep or ""), "\t", ";", "|", ","], key=typed_cells)
    if typed_cells(best) and typed_cells(best) >= alone:
        return best
    return " " if typed_cells(" ") > 2 * alone else BARE


def _csv_table(texts: list[str], sep: str) -> Sample:
    found = [
        (index, [clean(cell) for cell in cells])
        for index, cells in split_cells(texts, sep, True)
        if isinstance(cells, list)
    ]
    rows = [cells for _, cells in found]
    _check_width(max(map(len, rows), default=0))
    shape = _data_shape(rows)
    fits = [_fits(cells, shape) for cells in rows]
    start = next((k for k in range(len(rows)) if all(fits[k : k + 3])), None)
    if start is None:
        start = fits.index(True) if any(fits) else 0
    if rows[0] == ["", "0"]:  # how pandas heads a Series that has no name
        start, heading = max(start, 1), 0
    else:
        headings = [k for k in range(start) if _may_head(rows[k], shape)]
        heading = max(headings, key=lambda k: (_heading_rank(rows[k], len(shape)), k), default=-1)
    if heading < 0:  # data starts with the first row that fits, whatever follows it
        start = fits.index(True) if any(fits) else start
    body = [cells for cells, fit in zip(rows[start:], fits[start:], strict=True) if fit]
    if not body:
        raise NoRows("no rows of readings were found")
    width = max(_usual(map(_filled_width, body)), len(shape.rstrip(BLANK)))
    if heading < 0:
        names = [str(number) for number in range(1, max(width, _usual(map(len, body))) + 1)]
    else:
        names = [" ".join(name.split()) or str(k + 1) for k, name in enumerate(rows[heading])]
        if width > len(names):
            raise DataError(
                f"the header on line {found[heading][0] + 1} has {len(names)} columns, but the "
                f"rows have {width}. If numbers have decimal commas, quote them or export with "
                "semicolons; otherwise see --sep"
            )
    first = start if heading < 0 else heading + 1
    if first < start and not any(kind_of(cell) in _TYPED for cell in rows[first]):
        first += len(names) > 1  # a line of units
    first_line = found[first][0] + 1
    if _holds_a_table(rows[:first]):
        raise DataError(
            f"line {found[first - 1][0] + 1}: the columns change order or kind here, after rows "
            "that look like readings too. Read the parts as separate files"
        )
    above = [text for text in texts[: first_line - 1] if text.strip()][-50:]
    layout = Layout(sep, names, [], heading >= 0, first_line, above)
    kept = (cells for cells in rows[first:] if heading < 0 or cells != rows[heading])
    return Sample(layout, [(cells + [""] * len(names))[: len(names)] for cells in kept])


def _holds_a_table(preamble: list[list[str]]) -> bool:
    shapes = ("".join(map(kind_of, cells)) for cells in preamble)
    runs = ((shape, len(list(run))) for shape, run in groupby(shapes))
    return any(NUMBER in shape and count >= (5 if DATE in shape else 30) for shape, count in runs)


def _data_shape(rows: list[list[str]]) -> str:
    """Each column's kind, judged from the later rows, which are past any preamble."""
    typed = [cells for cells in rows if any(kind_of(cell) in _TYPED for cell in cells)]
    if not typed:
        raise NoRows("no dates or numbers were found. See --sep and --encoding")
    tail = typed[len(typed) // 2 :][-100:]
    width = _usual(map(_filled_width, reversed(tail)))
    return "".join(column_kind(cells[k] for cells in tail if k < len(cells)) for k in range(width))


def _fits(cells: list[str], shape: str) -> bool:
    found = [kind_of(cell) for cell in cells[: len(shape)]]
    wanted = [k for k, kind in enumerate(shape) if kind in _TYPED]
    if not wanted or len(found) < min(len(shape), 2) or len(found) <= wanted[0]:
        return False
    if len(shape) > 1 and not any(kind in _TYPED for kind in found):
        return False
    return all(
        found[k] == shape[k] or (found[k], shape[k]) == (BLANK, NUMBER)
        for k in wanted
        if k < len(found)
    )


def _may_head(cells: list[str], shape: str) -> bool:
    pairs = [(kind_of(cell), kind) for cell, kind in zip(cells, shape, strict=False)]
    if len(cells) < min(len(shape), 2) or any(found == DATE for found, _ in pairs):
        return False
    named = any(found == TEXT and kind in _TYPED for found, kind in pairs)
    return named and (DATE in shape or (NUMBER, NUMBER) not in pairs)


def _heading_rank(cells: list[str], width: int) -> tuple[int, bool, int]:
    """A title has fewer cells than a header, a comment a #, and units fewer known words."""
    known = sum(names_any(cell, TIME) + names_any(cell, VALUE) for cell in cells[:width])
    words = sum(map(bool, cells[:width])) + min(known, width)
    return min(_filled_width(cells), width), not re.match(r"#.", cells[0]), words


def _filled_width(cells: list[str]) -> int:
    return max((k + 1 for k, cell in enumerate(cells) if cell), default=0)


def _usual(items: Iterable[T]) -> T:
    return Counter(items).most_common(1)[0][0]


def _check_width(width: int) -> None:
    if width > MAX_COLUMNS:
        raise DataError(f"it has {width:,} columns, and the limit is {MAX_COLUMNS:,}")
