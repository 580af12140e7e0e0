"""Finds the columns of energy or volume among those that a layout passes over.

Trouble may hide in such a column, so nothing that was read without it gives an all-clear. They are
known by their names. Prices, ids, and the same readings in another form do not count.
"""

from tegstream.formats.detect.channels import names_an_amount
from tegstream.formats.detect.naming import Columns
from tegstream.formats.detect.values import adds_nothing
from tegstream.formats.layout import Layout
from tegstream.formats.rows import Sample


def amounts_left_out(layout: Layout, sample: Sample) -> list[str]:
    """Return the names of the columns of energy or volume that the layout leaves out."""
    named = [k for k in layout.left if names_an_amount(layout.names[k])]
    if not named:
        return []
    columns = Columns.of(sample, sample.rows)

    return [layout.names[k] for k in named if not adds_nothing(columns, k, layout.values)]
