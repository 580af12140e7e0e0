"""One JSON document with an array of readings somewhere in it, or several such documents.

Arrays at the same place make one table, as when each of a list of meters has its own. A reading
takes along the labels of the objects around it, so that those can name its meter.
"""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import IO, NamedTuple

from tegstream.common.errors import DataError
from tegstream.formats.cells.kinds import CLOCK, NUMBER, is_time, kind_of
from tegstream.formats.cells.vocabulary import ID, METER, TIME, VALUE, ends_in_id, names_any
from tegstream.formats.detect.tables import choose_table
from tegstream.formats.io.lines import DEFAULT_CODE_PAGE, MAX_LINE
from tegstream.formats.layout import CutShort, Layout, NoRows
from tegstream.formats.options import ReadOptions
from tegstream.formats.parsers.records import (
    JSON,
    MAX_JSON_DEPTH,
    JsonObject,
    Node,
    Paths,
    leaves,
    parse_object,
    sample_records,
    split_records,
)
from tegstream.formats.rows import Rows, Sample, Table

MAX_BYTES = 1 << 26
MAX_VALUES = 4_000_000
_LOOKED_AT = 50  # elements of an array, to see what it holds
_MAX_LABELS = 50
_ROWS_AT_ONCE = 50_000
_NUMBERS = re.compile(r"\[ *[-\dn][-+\d.,eE nul]*(\]\s*)?")
_SPACE = re.compile(r"\s*")
_TO_LINES = "Make JSON Lines of it, with an object on each line, as jq -c '.[]' does"


class _Array(NamedTuple):
    place: tuple[str, ...]
    records: list[JsonObject]
    labels: JsonObject
    timed: bool


def opens(head: str, options: ReadOptions, *, final: bool) -> bool | None:
    if _NUMBERS.fullmatch(head):  # with more lines, it is not one array
        return True if final else None
    if head.startswith("["):
        return bool(re.match(r"\[\s*[\[\]{]|\[\s*\n", head)) if head[1:].strip() or final else None
    if not head.startswith("{"):
        return False
    first, ended, rest = head.partition("\n")
    record = parse_object(first)
    if isinstance(record, dict):
        return _is_document(record, options)
    if not ended:
        return True if final or len(first) > MAX_LINE else None
    if not first.rstrip().endswith((",", ":")):
        return first.rstrip().endswith(("{", "["))
    # It is the first line of a document, or a line of JSON Lines that was cut short.
    second, ended, _ = rest.partition("\n")
    return isinstance(parse_object(second), str) if ended or final else None


def is_closed(head: str, tail: str) -> bool:
    return tail.endswith(("}", "]"))


def read(file: IO[bytes], options: ReadOptions, usual_table: int | None) -> Table:
    tables: dict[tuple[str, ...], list[_Array]] = {}
    arrays = [array for node in _documents(file.read(), options) for array in _arrays(node, (), {})]
    for array in arrays:
        tables.setdefault(array.place, []).append(array)
    timed = {place: found for place, found in tables.items() if any(a.timed for a in found)}
    if not (tables := timed or tables):
        raise NoRows("this JSON holds no array of readings")
    titles = [f"the array {'.'.join(place)[:80]!r}" if place else "an array" for place in tables]
    index = choose_table(titles, options.table, usual_table, "arrays")
    return _Records(list(tables.values())[index], titles[index])


@dataclass
class _Records:
    arrays: list[_Array]
    title: str
    paths: Paths = field(default_factory=list)

    def sample(self, n_rows: int) -> tuple[Sample, bool]:
        records = list(islice(self._records(), n_rows))
        self.paths, sample = sample_records(records)
        # A label that differs between arrays tells their series apart.
        labels = [array.labels for array in self.arrays]
        sample.series = [
            k
            for k, (key, *_) in enumerate(self.paths)
            if key in labels[0]
            and not is_time(labels[0][key])
            and any(other.get(key) != labels[0][key] for other in labels)
        ]
        return sample, len(records) < n_rows

    def rows(self, layout: Layout) -> Iterator[Rows]:
        records = enumerate(self._records(), 1)
        while some := list(islice(records, _ROWS_AT_ONCE)):
            yield split_records(some, self.paths, layout)

    def describe(self) -> list[str]:
        return [f"a JSON document, {self.title}"]

    def _records(self) -> Iterator[JsonObject]:
        return (array.labels | record for array in self.arrays for record in array.records)


def _is_document(record: JsonObject, options: ReadOptions) -> bool:
    """Whether an object on one line holds readings, and is not itself one."""
    names = {".".join(path).casefold() for path, _ in leaves(record)}
    if options.value and options.value.partition("+")[0].casefold() in names:
        return False
    own_time = any(is_time(cell) for cell in record.values() if isinstance(cell, str))
    least = 2 if own_time else 1
    return any(array.timed and len(array.records) >= least for array in _arrays(record, (), {}))


def _documents(data: bytes, options: ReadOptions) -> Iterator[Node]:
    if sum(map(data.count, (b",", b"[", b"{"))) > MAX_VALUES:
        raise DataError(f"this JSON has more than {MAX_VALUES:,} values, the limit. {_TO_LINES}")
    try:
        text = data.decode(options.encoding or json.detect_encoding(data))
    except UnicodeError:
        text = data.decode(DEFAULT_CODE_PAGE, "replace")
    text, at = text.lstrip("\ufeff").strip(), 0
    try:
        while at < len(text):
            node, at = JSON.raw_decode(text, at)
            yield node
            at += len(space[0]) if (space := _SPACE.match(text, at)) else 0
    except RecursionError:
        raise DataError("its JSON is nested too deeply") from None
    except json.JSONDecodeError as error:
        if error.pos == len(text) or error.msg.startswith("Unterminated"):
            raise CutShort("its JSON is cut short. Get it again") from None
        raise DataError(
            f"its JSON is not valid at line {error.lineno}, column {error.colno} ({error.msg})"
        ) from None


def _arrays(
    node: Node, place: tuple[str, ...], labels: JsonObject, depth: int = 0
) -> Iterator[_Array]:
    if depth > MAX_JSON_DEPTH or not isinstance(node, dict | list) or not node:
        return
    if isinstance(node, list):
        yield from _in_list(node, place, labels, depth)
        return
    labels = dict(islice((labels | _labels(node, labels)).items(), _MAX_LABELS))
    if records := _by_column(node) or _by_index(node) or _by_time(node):
        yield _array(place, records, labels)
        return
    for key, child in node.items():
        yield from _arrays(child, (*place, key), labels, depth + 1)


def _in_list(
    items: list[Node], place: tuple[str, ...], labels: JsonObject, depth: int
) -> Iterator[_Array]:
    def inside(some: list[Node]) -> list[_Array]:
        return [array for item in some for array in _arrays(item, place, labels, depth + 1)]

    are_rows = all(isinstance(item, list) and _is_flat(item) for item in items[:_LOOKED_AT])
    nested = [] if are_rows else inside(items[:_LOOKED_AT])
    if are_rows:
        records = [_named(item, []) for item in items]
    elif any(array.timed for array in nested):
        yield from nested + inside(items[_LOOKED_AT:])
        return
    else:
        records = [item if isinstance(item, dict) else {"value": item} for item in items]
    cells = (cell for record in records[:_LOOKED_AT] for _, cell in leaves(record))
    if any(kind_of(cell) == NUMBER or is_time(cell) for cell in cells):
        yield _array(place, records, labels)


def _array(place: tuple[str, ...], records: list[JsonObject], labels: JsonObject) -> _Array:
    """Describe an array of records, with the labels of the objects around it.

    A date among those labels is kept only if the records have just a time of day.
    """
    cells = [cell for _, cell in leaves(records[0])]
    dated = any(map(is_time, cells))
    clocked = not dated and any(kind_of(cell) == CLOCK for cell in cells)
    labels = {
        f"parent_{key}" if key in records[0] else key: cell
        for key, cell in labels.items()
        if clocked or not is_time(cell)
    }
    return _Array(place, records, labels, (dated or clocked) and len(cells) > 1)


def _labels(node: JsonObject, outer: JsonObject) -> JsonObject:
    """The text and ids in an object, and in the flat objects that it holds."""
    found = {}
    for key, child in islice(node.items(), _MAX_LABELS):
        flat = isinstance(child, dict) and len(child) < 20 and _is_flat(list(child.values()))
        for name, cell in child.items() if flat else [(key, child)]:
            if isinstance(cell, str) and _is_label(name, cell):
                found[f"inner_{name}" if name in outer else name] = cell
    return found


def _is_label(name: str, cell: str) -> bool:
    if kind_of(cell) == NUMBER:
        return (names_any(name, METER | ID) or ends_in_id(name)) and not names_any(name, VALUE)
    return is_time(cell) or not names_any(name, TIME)


def _is_flat(items: list[Node]) -> bool:
    return not any(isinstance(item, dict | list) for item in items)


def _named(row: Node, names: list[Node]) -> JsonObject:
    cells = row if isinstance(row, list) else [row]
    return {str(names[k] if k < len(names) else k + 1): cell for k, cell in enumerate(cells)}


def _by_column(node: JsonObject) -> list[JsonObject]:
    """Find the records in rows under a list of `columns`, or in columns that are lists of one
    length.
    """
    rows, index = node.get("values", node.get("data")), node.get("index")
    if isinstance(names := node.get("columns"), list) and isinstance(rows, list):
        records = [_named(row, names) for row in rows]
        if isinstance(index, list) and len(index) == len(rows):
            return [{"index": key} | record for key, record in zip(index, records, strict=True)]
        return records
    lists = {key: item for key, item in node.items() if isinstance(item, list) and _is_flat(item)}
    longest = max(map(len, lists.values()), default=0)
    columns = {key: item for key, item in lists.items() if len(item) == longest}
    if len(columns) < 2 or longest < 2:
        return []
    records = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return records if any(is_time(cell) for _, cell in leaves(records[0])) else []


def _by_index(node: JsonObject) -> list[JsonObject]:
    """Columns that are objects, each keyed by the rows' numbers or times, as pandas writes them."""
    first = next(iter(node.values()))
    if not isinstance(first, dict) or len(first) < 2:
        return []
    if not all(isinstance(item, dict) and item.keys() == first.keys() for item in node.values()):
        return []
    if not all(key.isdecimal() or is_time(key) for key in islice(first, _LOOKED_AT)):
        return []
    return [{"index": key} | {name: item[key] for name, item in node.items()} for key in first]


def _by_time(node: JsonObject) -> list[JsonObject]:
    """Find the records in an object whose keys are the times."""
    if len(node) < 2 or not all(map(is_time, islice(node, _LOOKED_AT))):
        return []
    return [
        {"time": key} | (item if isinstance(item, dict) else {"value": item})
        for key, item in node.items()
    ]
