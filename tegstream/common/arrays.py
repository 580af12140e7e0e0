"""Array types, and tools for arrays in which each meter's items stand together."""

from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


class Cells(Protocol):
    """An array as a compiled loop takes it: its `data`, which needs an index for every axis."""

    @property
    def shape(self) -> Any: ...
    def __len__(self) -> int: ...
    def __getitem__(self, index: Any, /) -> Any: ...
    def __setitem__(self, index: Any, value: Any, /) -> None: ...


class Runs(NamedTuple):
    """The stretches of equal neighbours in an array."""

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
        """Each item's place in its run, from 0."""
        return np.arange(self.stops[-1]) - self.spread(self.starts)

    def slices(self) -> list[tuple[int, slice]]:
        spans = map(slice, self.starts.tolist(), self.stops.tolist())
        return list(zip(self.keys.tolist(), spans, strict=True))


def frozen(array: Array) -> Array:
    array.flags.writeable = False
    return array
