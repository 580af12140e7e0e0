"""Finds the meter, the time and the reading in the rows that river gives a detector.

A row is a dict, which river calls `x`. Both detectors find its meter with `meter_in`. The epoch
detector reads the rest through `RowKeys`.
"""

import warnings
from collections.abc import Hashable
from numbers import Real
from typing import Any

from tegstream.common.errors import DataError, UsageError
from tegstream.series.from_tables import as_name

Row = dict[Any, Any]

_ID_WORDS = ("meter", "id", "device", "sensor", "customer", "house", "site")
_ROWS_LOOKED_AT = 50  # for signs that they are several meters'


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


class RowKeys:
    """The keys under which a row has its reading, time and meter. It refuses rows that lack them.

    A `value_key` of None is not known yet. `expects_repeats` says that the user has chosen what to
    do with repeated times, so that they are no sign of several meters.
    """

    def __init__(
        self, value_key: Hashable, time_key: Hashable, meter_key: Hashable, *, expects_repeats: bool
    ) -> None:
        self.value_key = value_key
        self.time_key = time_key
        self.meter_key = meter_key
        self.expects_repeats = expects_repeats
        self.is_looking_for_meters = meter_key is None
        self._first_rows: list[tuple[str, ...]] = []

    def time_in(self, x: Row) -> Any:
        """Return the row's time, or None if the detector has no key for times."""
        if self.time_key is not None and self.time_key not in x:
            raise DataError(f"x has no time under {self.time_key!r}; {keys_of(x)}.")
        return x.get(self.time_key)

    def value_key_in(self, x: Row, *, is_first: bool) -> Hashable:
        """Return the key of the row's reading: the one that was chosen, or its only numeric one.

        A chosen key that the first row lacks is taken for a mistake. In a later row, it is a
        missing reading.
        """
        key = self.value_key
        if key is None:
            return self._only_numeric_key(x)
        if is_first and key not in x and x.keys() - {self.time_key, self.meter_key}:
            raise UsageError(f"The first x has no {key!r}; {keys_of(x)}.")
        return key

    def look_for_meters(self, x: Row) -> None:
        """Warn if the first rows repeat their times, or take turns between a few ids."""
        rows = self._first_rows
        ids = [value for key, value in x.items() if str(key).lower().endswith(_ID_WORDS)]
        rows.append((str(x.get(self.time_key)), *map(str, ids)))
        n_repeats = len(rows) - len({row[0] for row in rows})
        n_ids = len({row[1:] for row in rows})
        repeats_times = self.time_key is not None and n_repeats >= 6 + len(rows) // 4
        are_several = (repeats_times and not self.expects_repeats) or 1 < n_ids <= len(rows) // 3
        if are_several or len(rows) >= _ROWS_LOOKED_AT:
            self.is_looking_for_meters = False
            rows.clear()
        if are_several:
            warnings.warn(
                "These rows look like several meters', and are being taken as one. For a fleet, "
                "give meter=, the key of each row's meter.",
                stacklevel=4,
            )

    def _only_numeric_key(self, x: Row) -> Hashable:
        others = {key: x[key] for key in x if key not in (self.time_key, self.meter_key)}
        numeric: list[Hashable] = [key for key in others if isinstance(others[key], Real)]
        if len(numeric) > 1:
            raise UsageError(f"x has several numeric values, {numeric[:10]}. Set feature=.")
        if others and all(isinstance(value, str) and value for value in others.values()):
            raise UsageError(f"x has no numeric value among {list(x)[:10]}. Set feature=.")
        return numeric[0] if numeric else None
