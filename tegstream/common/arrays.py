"""Short names for numpy's array types, and a tool for arrays in which equal keys stand together.

When a fleet's readings are sorted by meter, each meter's are one run of equal keys. `Runs` finds
those runs, so that all meters can be worked on at once, without a loop in Python.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


class Cells(Protocol):
    """The type of an array's `data`, which is the form in which a compiled loop takes an array.

    Unlike the array itself, it must be indexed on every axis at once, as in `cells[row, column]`.
    """

    @property
    def shape(self) -> Any: ...
    def __len__(self) -> int: ...
    def __getitem__(self, index: Any, /) -> Any: ...
    def __setitem__(self, index: Any, value: Any, /) -> None: ...


class Runs(NamedTuple):
    """The runs of equal neighbours in an array: each run's key, and where it starts and stops."""

    keys: Ints
    starts: Ints
    stops: Ints

    @classmethod
    def of(cls, keys: Ints) -> "Runs":
        """Find the runs of an array that is not empty."""
        cuts = np.flatnonzero(keys[1:] != keys[:-1]) + 1
        starts = np.concatenate(([0], cuts))
        return cls(keys[starts], starts, np.concatenate((cuts, [len(keys)])))

    def spread(self, per_run: Array) -> Array:
        """Repeat one value per run for each of its items."""
        return np.repeat(per_run, self.stops - self.starts)

    def ranks(self) -> Ints:
        """Return each item's place in its run, counted from 0."""
        return np.arange(self.stops[-1]) - self.spread(self.starts)

    def slices(self) -> list[tuple[int, slice]]:
        """Return each run's key, with the slice of the array that the run covers."""
        spans = map(slice, self.starts.tolist(), self.stops.tolist())
        return list(zip(self.keys.tolist(), spans, strict=True))


def frozen(array: Array) -> Array:
    """Make the array read-only, and return it."""
    array.flags.writeable = False
    return array
