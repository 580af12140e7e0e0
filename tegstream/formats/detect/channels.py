"""Finds a meter's channels, such as import and export.

Channels are either several columns of numbers, or rows with a column of text that names them. They
are those that --channel gives or, for `check`, those that the file plainly names.
"""

import re
from typing import NamedTuple

from tegstream.common.errors import DataError
from tegstream.formats.cells.kinds import BLANK, NUMBER, TEXT
from tegstream.formats.cells.vocabulary import (
    AMOUNT,
    COMMODITIES,
    DIRECTIONS,
    FLAG,
    OBIS,
    TARIFFS,
    names_any,
)
from tegstream.formats.detect.naming import Columns, listed, named_columns
from tegstream.formats.detect.series import is_channel_name
from tegstream.formats.detect.values import (
    adds_nothing,
    is_price,
    likely_readings,
    value_candidates,
)
from tegstream.formats.options import ReadOptions
from tegstream.series.names import MAX_CHANNELS
from tegstream.series.units import is_rate, unit_of

_NO_AMOUNT = re.compile(r"temp|degree|[°%]|set.?point|mode\b|status", re.IGNORECASE)


class Channels(NamedTuple):
    """Either columns of numbers, or the columns of text that name each row's channel."""

    values: list[int]
    label: list[int]


def given_channels(columns: Columns, options: ReadOptions) -> Channels:
    specs = options.channel or ()
    found = [k for spec in specs for k in named_columns(columns.sample, spec, "--channel")]
    if not found:
        return Channels([], [])
    if options.wide:
        raise DataError("with --wide each column is a meter, so leave out --channel or --wide")
    has_values = bool(options.value) or columns.sample.value is not None
    texts = [k for k in found if columns.kinds[k] not in (NUMBER, BLANK)]
    if len(specs) == 1 and (texts or has_values or _is_code(columns, found[0])):
        return Channels([], found)
    names = [columns.names[k] for k in found]
    if texts:
        raise DataError(
            f"{columns.names[texts[0]]!r} holds no numbers. Give --channel either columns of "
            "readings, or the one column that names the channels"
        )
    if options.value or len(found) > len(specs):
        raise DataError("each column given to --channel is a series, so leave out --value and A+B")
    if len(set(names)) < len(names) or not all(names):
        raise DataError(f"each channel needs a name of its own, and these are {listed(names)}")
    if len(found) > MAX_CHANNELS:
        raise DataError(
            f"a meter may have {MAX_CHANNELS} channels. If these are meters, use --wide"
        )
    return Channels(found, [])


def stated_channels(columns: Columns, free: list[int]) -> Channels:
    """Find the channels of energy or volume that the file names by direction, tariff, unit or OBIS
    code.
    """
    if columns.sample.channel is not None:
        return Channels([], [columns.sample.channel] if columns.sample.channel in free else [])
    labels = [k for k in free if names_channels(columns, k)]
    if len(labels) == 1:
        return Channels([], labels)
    numbers = likely_readings(columns, value_candidates(columns, free))
    amounts = [k for k in numbers if is_amount(columns.names[k])]
    names = [columns.names[k] for k in amounts]
    units = {unit_of(name) for name in names}
    are_told_apart = len(units) == len(names) or sum(map(_names_a_channel, names)) >= len(names) - 1
    if amounts:  # heat and the like then come along, though their names state no unit
        rest = [k for k in numbers if k not in amounts and names_an_amount(columns.names[k])]
        rest = [k for k in rest if columns.varies(k) and not adds_nothing(columns, k, amounts)]
        amounts = sorted(amounts + rest)
    n_names = len({columns.names[k] for k in amounts})
    if len(numbers) > 1 and are_told_apart and n_names == len(amounts) <= MAX_CHANNELS:
        return Channels(amounts, [])
    return Channels([], [])


def names_channels(columns: Columns, column: int) -> bool:
    """Whether a column's cells are OBIS codes, or words such as import and export."""
    cells = set(columns.cells[column]) - {""}
    if columns.kinds[column] != TEXT or len(cells) > MAX_CHANNELS:
        return False
    is_flag = columns.is_named(column, FLAG - {"type"})
    return not is_flag and all(is_channel_name(columns.names[column], cell) for cell in cells)


def _is_code(columns: Columns, column: int) -> bool:
    """Whether a column holds the numbers of channels, such as 1 and 2, and not readings."""
    return columns.is_named(column, frozenset({"channel", "register", "phase"})) and all(
        cell.isdecimal() and len(cell) < 3 for cell in columns.cells[column]
    )


def is_amount(name: str) -> bool:
    return bool(unit_of(name)) or (_names_a_channel(name) and not is_rate(name))


def names_an_amount(name: str) -> bool:
    """Whether a column's name is that of energy or volume.

    >>> [names_an_amount(name) for name in ("gas", "Wärme", "heat_kw", "Heating degree days")]
    [True, True, False, False]
    """
    if is_price(name):
        return False
    if unit_of(name):
        return True
    is_other = is_rate(name) or _NO_AMOUNT.search(name)
    return not is_other and (is_amount(name) or bool(AMOUNT.search(name)))


def _names_a_channel(name: str) -> bool:
    return bool(OBIS.search(name)) or names_any(name, DIRECTIONS | TARIFFS | COMMODITIES)
