"""Chooses the columns of readings, by their values as well as their names.

Prices, ids, times, constants and the running total of another column are ruled out. If several
candidates remain, the user is asked to choose with --value.
"""

from collections.abc import Sequence

import numpy as np

from tegstream.common.arrays import Floats
from tegstream.common.errors import DataError
from tegstream.formats.cells.kinds import BLANK, DATE, NUMBER, counts_up, is_unix, kind_of
from tegstream.formats.cells.numbers import parse_number, readable_with
from tegstream.formats.cells.vocabulary import (
    AMOUNT,
    BOOKKEEPING,
    END,
    FLAG,
    ID,
    METER,
    MONEY,
    START,
    STEP,
    TIME,
    TOTALS,
    VALUE,
    names_any,
)
from tegstream.formats.detect.naming import Columns, listed
from tegstream.formats.detect.series import is_id, quoted
from tegstream.formats.layout import Undecided
from tegstream.series.units import is_rate, unit_of

ENOUGH_ROWS = 12  # before a column's values say more than its name
_ID_DIGITS = 7
_LONG_ID_DIGITS = 11  # more than a register has


def value_candidates(columns: Columns, free: list[int], filtered: Sequence[int] = ()) -> list[int]:
    names, kinds, cells = columns.names, columns.kinds, columns.cells

    def is_promising(k: int) -> bool:
        return kinds[k] == BLANK and columns.is_named(k, VALUE) and not columns.is_named(k, FLAG)

    numeric = [k for k in free if kinds[k] == NUMBER or is_promising(k)]
    plausible = [
        k
        for k in numeric
        if not is_id(columns, k, METER | ID | FLAG | TIME | STEP)
        and not (k == 0 and names[k] == "1" and counts_up(cells[k]))
    ]
    if not plausible and len(free) <= 1:
        last_resort = numeric or [k for k in filtered if kinds[k] == NUMBER]
        plausible = [
            k for k in last_resort if not (columns.is_named(k, TIME) and counts_up(cells[k]))
        ]
    return plausible


def likely_readings(columns: Columns, candidates: list[int]) -> list[int]:
    """Leave prices, ids and times out of the candidates, unless there is nothing else."""
    likely = [k for k in candidates if not (is_price(columns.names[k]) or holds_ids(columns, k))]
    likely = [k for k in likely if not _holds_times(columns, k)]
    return likely or candidates


def choose_value(columns: Columns, free: list[int], filtered: list[int]) -> int:
    candidates = value_candidates(columns, free, filtered)
    if not candidates:
        raise Undecided(
            f"no column of readings was found among {listed(columns.names)}. "
            "Name it with --value, and see --sep and --decimal"
        )
    likely = likely_readings(columns, candidates)
    if len(columns.cells[0]) >= ENOUGH_ROWS:
        likely = [k for k in likely if not _says_nothing(columns, k, likely)] or likely
    if len(likely) > 1:
        raise DataError(_advice(columns, likely))
    return likely[0]


def tables_side_by_side(columns: Columns, free: list[int]) -> list[list[int]]:
    """Return the columns of each table, if several stand side by side.

    Each begins with dates, and has readings.
    """
    readings = likely_readings(columns, value_candidates(columns, free))
    tables: list[list[int]] = [[]]
    for column in free:
        if columns.kinds[column] == DATE and any(k in readings for k in tables[-1]):
            tables.append([])
        tables[-1].append(column)
    if not any(k in readings for k in tables[-1]):
        tables[-2:] = [[k for table in tables[-2:] for k in table]]
    are_dated = all(any(columns.kinds[k] == DATE for k in table) for table in tables)
    return tables if len(tables) > 1 and are_dated else []


def is_price(name: str) -> bool:
    if any(sign in name for sign in "$€£¢"):
        return True
    is_per_unit = any(mark in name.lower().replace("_", " ") for mark in ("/", " per "))
    return names_any(name, MONEY) and (is_per_unit or not unit_of(name))


def holds_ids(columns: Columns, column: int) -> bool:
    """Whether a column is of long whole numbers that are named as ids, or never change, or are
    very long and keep coming again.
    """
    cells = columns.cells[column]
    filled = [cell for cell in cells if cell]
    if not filled or not all(cell.isdecimal() and len(cell) >= _ID_DIGITS for cell in filled):
        return False
    n_distinct = len(set(filled))
    are_few = 2 * n_distinct <= len(filled) and min(map(len, filled)) >= _LONG_ID_DIGITS
    repeats = (n_distinct == 1 or are_few) and len(cells) >= ENOUGH_ROWS
    return columns.is_named(column, ID) or (repeats and not _fitness(columns, column))


def adds_nothing(columns: Columns, column: int, taken: list[int]) -> bool:
    """Whether a column holds ids, or the running total of one of those `taken`."""
    return holds_ids(columns, column) or any(is_total_of(columns, column, k) for k in taken)


def _holds_times(columns: Columns, column: int) -> bool:
    filled = [cell for cell in columns.cells[column] if cell]
    is_named = columns.is_named(column, TIME | START | END | BOOKKEEPING)
    return is_named and not _fitness(columns, column) and any(map(is_unix, filled[:1]))


def _says_nothing(columns: Columns, column: int, rivals: list[int]) -> bool:
    """Whether a column can be passed over for one of its `rivals` that is at least as well named:
    it is empty or constant, or it is that rival's running total.
    """
    others = [
        k for k in rivals if k != column and _fitness(columns, k) >= _fitness(columns, column)
    ]
    others = [k for k in others if len(set(columns.cells[k])) > 1]
    if len(set(columns.cells[column])) == 1:
        return bool(others)
    return any(is_total_of(columns, column, k) for k in others[:10])


def is_total_of(columns: Columns, column: int, other: int) -> bool:
    """Whether a column is the running total of the other."""
    totals, amounts = numbers_of(columns, column), numbers_of(columns, other)
    steps = np.abs(np.diff(totals))
    if not any(np.diff(totals) > 0) ^ any(np.diff(totals) < 0):
        return False
    return any(np.isclose(steps, part, 1e-3).mean() > 0.9 for part in (amounts[1:], amounts[:-1]))


def numbers_of(columns: Columns, column: int) -> Floats:
    """The numbers in a column's first rows, with NaN for other cells."""
    marks = ((cell, readable_with(cell)) for cell in columns.cells[column][:100])
    return np.array([parse_number(cell, mark[0]) if mark else np.nan for cell, mark in marks])


def _fitness(columns: Columns, column: int) -> bool:
    return columns.is_named(column, VALUE) or bool(unit_of(columns.names[column]))


def _advice(columns: Columns, likely: list[int]) -> str:
    names = columns.names

    def spec(k: int) -> str:
        return quoted(names[k] if names.count(names[k]) == 1 else str(k + 1))

    def promise(k: int) -> tuple[int, ...]:
        is_energy = bool(AMOUNT.search(names[k])) and not is_rate(names[k]) and columns.varies(k)
        filled = sum(kind_of(cell) == NUMBER for cell in columns.cells[k])
        return (
            bool(unit_of(names[k])),
            is_energy,
            is_energy and not unit_of(names[k]) and columns.is_named(k, TOTALS),
            _fitness(columns, k),
            columns.varies(k),
            4 * filled // len(columns.cells[k]),
        )

    best, second, *_ = sorted(likely, key=promise, reverse=True)
    advice = (
        f"several columns could be the readings: {listed(names[k] for k in likely)}. Choose "
        f"one, such as --value {spec(best)}, or sum them with --value A+B."
    )
    if len({names[k] for k in likely}) == len(likely):
        advice += (
            f" If they are one meter's channels, use --channel {spec(best)} --channel "
            f"{spec(second)}. If each is a meter, use --wide."
        )
    if columns.kinds == [NUMBER] * 2 and not columns.sample.named:
        advice += " For one column with decimal commas, use --decimal ,"
    return advice
