"""Finds the columns of energy or volume among those that a layout passes over.

Trouble may hide in such a column, so nothing that was read without it gives an all-clear. They are
known by their names. Prices, ids, and the same readings in another form do not count.
"""

import re

from tegstream.formats.detect.channels import is_amount
from tegstream.formats.detect.naming import Columns
from tegstream.formats.detect.values import holds_ids, is_price, is_total_of
from tegstream.formats.layout import Layout
from tegstream.formats.rows import Sample
from tegstream.series.units import is_rate, unit_of

# Parts of words, so that "Flat1_energyHeat" and "Fernwärme" are found too.
_AMOUNT = re.compile(
    r"[eé]nerg|heat|cool|chill|steam|w[aä]e?rme|k[aä]e?lte|chaleur|calor|volum|consum|consom|usage"
    r"|verbr[au]|z[aä]e?hler|btu|therm(?![ao])|(?<![a-z])[gm]j(?![a-z])",
    re.IGNORECASE,
)
_WEATHER = re.compile(r"temp|degree|[°%]", re.IGNORECASE)


def names_an_amount(name: str) -> bool:
    """Whether a column's name is that of energy or volume.

    >>> [names_an_amount(name) for name in ("gas", "Wärme", "heat_kw", "Heating degree days")]
    [True, True, False, False]
    """
    if is_price(name):
        return False
    if unit_of(name):
        return True
    is_other = is_rate(name) or _WEATHER.search(name)
    return not is_other and (is_amount(name) or bool(_AMOUNT.search(name)))


def amounts_left_out(layout: Layout, sample: Sample) -> list[str]:
    """Return the names of the columns of energy or volume that the layout leaves out."""
    named = [k for k in layout.left if names_an_amount(layout.names[k])]
    if not named:
        return []
    columns = Columns.of(sample, sample.rows)

    def adds_nothing(column: int) -> bool:
        is_total = any(is_total_of(columns, column, taken) for taken in layout.values)
        return is_total or holds_ids(columns, column)

    return [layout.names[k] for k in named if not adds_nothing(k)]
