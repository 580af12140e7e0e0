"""Reads the file of `--parents`, a table that says which meter is under which.

It finds the header and the separator, and makes `Parents` of the two columns.
"""

import codecs
import csv
import io
from collections.abc import Iterator
from pathlib import Path

from tegstream.common.errors import DataError
from tegstream.series.parents import NO_PARENTS, Parents

MAX_BYTES = 64 << 20
_SEPARATORS = ",;\t|"
_HEADER_WITHIN = 10  # lines
_WANTED = "meter", "parent"


def read_parents(path: str | None) -> Parents:
    if path is None:
        return NO_PARENTS
    parents = Parents(_pairs(_text_of(path), path), path)
    if not parents:
        raise DataError(f"{path} puts no meter under a parent. Add rows, or leave out --parents.")
    return parents


def _text_of(path: str) -> str:
    with Path(path).open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise DataError(f"{path} is over {MAX_BYTES >> 20} MiB, the limit for --parents.")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def _pairs(text: str, path: str) -> Iterator[tuple[str, str]]:
    separator, n_above, places = _header(text, path)
    rows = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    try:
        for row in rows:
            child, parent = (row[k].strip() if k < len(row) else "" for k in places)
            if rows.line_num <= n_above or not parent or _places(row):
                continue
            if not child:
                raise DataError(f"{path}, line {rows.line_num}: name the meter under {parent!r}.")
            yield child, parent
    except csv.Error as error:
        raise DataError(f"{path}, line {rows.line_num}: {error}. Check its quotes.") from None


def _header(text: str, path: str) -> tuple[str, int, list[int]]:
    """The separator, the number of the header's line, and the places of the two columns."""
    for number, line in enumerate(text[:100_000].splitlines()[:_HEADER_WITHIN], 1):
        for separator in _SEPARATORS:
            if places := _places(line.split(separator)):
                return separator, number, places
    raise DataError(f"{path} needs the columns meter and parent. Save it as CSV, with that header.")


def _places(row: list[str]) -> list[int]:
    names = [cell.strip(' "').casefold() for cell in row]
    return [names.index(name) for name in _WANTED] if set(_WANTED) <= set(names) else []
