"""What both detectors need from the rows that river gives them."""

from collections.abc import Hashable
from typing import Any

from tegstream.common.errors import DataError, UsageError
from tegstream.series.from_tables import as_name

Row = dict[Any, Any]


def meter_in(x: Row, key: Hashable) -> str | None:
    """Return the id of the row's meter, or None if the stream has no `key` for meters."""
    if type(x) is not dict and not hasattr(x, "get"):
        raise UsageError(f"x is a dict of features, such as {{'kwh': 0.3}}, not {x!r:.60}.")
    if key is None:
        return None
    if x.get(key) is None:
        raise DataError(f"x has no meter under {key!r}; {keys_of(x)}.")
    return as_name(x[key])


def keys_of(x: Row) -> str:
    """List the row's keys, for an error that says that one is absent."""
    return f"its keys are {list(x.keys())[:10]}"
