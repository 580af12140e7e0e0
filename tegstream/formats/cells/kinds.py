"""Tells what kind of thing a cell holds, such as a number, a date or text.

Detection goes by these kinds to find a table's header, its times and its readings. Cells must have
been through `numbers.clean` first.
"""

import re
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache
from itertools import pairwise

from tegstream.formats.cells.numbers import MISSING_WORDS, readable_with
from tegstream.formats.cells.stamps import date_parts, is_time_of_day, unix_micros

DATE, CLOCK, NUMBER, BLANK, TEXT = "DCNBT"
TYPED = DATE + CLOCK + NUMBER
_LONG_NUMBER = re.compile(r"\d{10,19}(\.\d*)?|1\.\d{9,}[eE]\+?\d+")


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
    kind = max(TYPED + TEXT, key=kinds.__getitem__)
    return kind if kinds[kind] else BLANK


def counts_up(cells: list[str]) -> bool:
    """Whether cells number the rows."""
    numbers = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 19]
    steps = sum(b - a == 1 for a, b in pairwise(numbers))
    return steps > 0 and steps >= 0.6 * (len(cells) - 1)


def is_unix(cell: str) -> bool:
    return bool(_LONG_NUMBER.fullmatch(cell) and unix_micros(cell))


def is_time(cell: str) -> bool:
    """Whether a cell may well be a reading's date."""
    return kind_of(cell) == DATE or is_unix(cell)
