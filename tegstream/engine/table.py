"""Per-meter state as columns, so that a whole fleet moves in one array operation."""

from typing import Any

import numpy as np

from tegstream.common.arrays import Array, Ints


class Table(dict[str, Array]):
    """Named arrays with a row per meter. Rows start as zeros."""

    def __init__(self, **dtypes: Any) -> None:
        super().__init__({name: np.zeros(0, dtype) for name, dtype in dtypes.items()})
        self.capacity = 0

    def add_column(self, name: str, like: Array) -> None:
        self[name] = np.zeros((self.capacity, *like.shape), like.dtype)

    def reserve(self, rows: int) -> None:
        if rows <= self.capacity:
            return
        self.capacity = max(rows, self.capacity * 3 // 2)
        for name, old in self.items():
            self[name] = np.zeros((self.capacity, *old.shape[1:]), old.dtype)
            self[name][: len(old)] = old

    def schema(self, names: list[str]) -> list[list[Any]]:
        """Each column's name, type and shape: all that is needed to read `pack`'s records."""
        return [[name, self[name].dtype.str, list(self[name].shape[1:])] for name in names]

    def pack(self, rows: Ints, names: list[str]) -> Array:
        records = np.empty(len(rows), record_type(self.schema(names)))
        for name in names:
            records[name] = self[name][rows]
        return records

    def unpack(self, rows: Ints, records: Array) -> None:
        for name in records.dtype.names or ():
            if name not in self:
                self.add_column(name, np.asarray(records[name][0]))
            wide_enough = np.promote_types(self[name].dtype, records[name].dtype)
            self[name] = self[name].astype(wide_enough, copy=False)
            self[name][rows] = records[name]


def record_type(schema: list[list[Any]]) -> np.dtype[Any]:
    return np.dtype([(name, kind, tuple(shape)) for name, kind, shape in schema])
