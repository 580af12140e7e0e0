"""Reads tables whose columns have types already: Arrow record batches, and Parquet files.

Only the sample is turned into text, for detection. The rest stays in its columns.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import IO, Any, TypeAlias

import numpy as np
import pyarrow as pa

from tegstream.common.errors import DataError
from tegstream.formats.cells.numbers import clean
from tegstream.formats.columns.convert import as_text
from tegstream.formats.io.files import limit_unpacking
from tegstream.formats.layout import Layout, NoRows
from tegstream.formats.rows import Column, Exact, Rows, Sample

Batch: TypeAlias = Any  # a pyarrow.RecordBatch

FREE_ROWS, MOST_ROWS_A_BYTE = 2_000_000, 4  # of Parquet
_ROWS_AT_ONCE = 1 << 18
_CELLS_AT_ONCE = 1 << 22


@dataclass
class Batches:
    """A table of record batches.

    Where the format says which column is the time, the value or the meter, `roles` is a sample with
    no rows that carries this.
    """

    batches: Iterator[Batch]
    words: list[str]
    roles: Sample | None = None
    _sampled: list[Batch] = field(default_factory=list)
    _readable: list[int] = field(default_factory=list)

    def sample(self, n_rows: int) -> tuple[Sample, bool]:
        while sum(map(len, self._sampled)) <= n_rows:
            if (batch := next(self.batches, None)) is None:
                break
            self._sampled.append(batch)
        if not sum(map(len, self._sampled)):
            raise NoRows("there are no rows")
        table = pa.Table.from_batches(self._sampled)
        head = table.slice(0, n_rows).combine_chunks().to_batches()[0]
        texts = {k: cells for k, column in enumerate(head.columns) if (cells := _cells(column))}
        if not texts:
            raise NoRows("no column holds numbers, times or text")
        self._readable = list(texts)
        names = [head.schema.names[k] for k in texts]
        rows = [list(row) for row in zip(*texts.values(), strict=True)]
        types = enumerate(head.schema.types[k] for k in texts)
        timestamps = {k: bool(kind.tz) for k, kind in types if pa.types.is_timestamp(kind)}
        sample = replace(
            self.roles or Sample([], []), names=names, rows=rows, timestamps=timestamps
        )
        return sample, len(table) <= n_rows

    def rows(self, layout: Layout) -> Iterator[Rows]:
        batches = chain(self._sampled, self.batches)
        return _rows(batches, {column: self._readable[column] for column in layout.used})

    def describe(self) -> list[str]:
        return self.words


class Parquet:
    """A Parquet file, of which only the columns that the layout uses are read."""

    def __init__(self, file: IO[bytes]) -> None:
        from pyarrow import parquet

        self._open: Callable[..., Any] = lambda **options: parquet.ParquetFile(
            file, coerce_int96_timestamp_unit="us", **options
        )
        with _readable_parquet():
            source = self._open()
            # Spark's old kind of timestamp is UTC, though it names no zone.
            self._utc = {leaf.name for leaf in source.schema if leaf.physical_type == "INT96"}
            self._types = {column.name: column.type for column in source.schema_arrow}
        size, metadata = file.seek(0, 2), source.metadata
        groups = [metadata.row_group(k) for k in range(metadata.num_row_groups)]
        if sum(group.num_rows for group in groups) > FREE_ROWS + MOST_ROWS_A_BYTE * size:
            raise DataError(
                f"it has more than {MOST_ROWS_A_BYTE} rows for each of its bytes, which is the "
                "limit. If they are readings, save them as CSV"
            )
        limit_unpacking("it", size, sum(group.total_byte_size for group in groups))
        if len(self._types) < len(source.schema_arrow):
            raise DataError("two of its columns have the same name. Rename one")
        flat = [name for name, kind in self._types.items() if not pa.types.is_nested(kind)]
        self._head = Batches(self._batches(source, flat, 2000), [])

    def sample(self, n_rows: int) -> tuple[Sample, bool]:
        return self._head.sample(n_rows)

    def rows(self, layout: Layout) -> Iterator[Rows]:
        names = [layout.names[column] for column in layout.used]
        # Text that repeats is stored once, and need not be spelt out.
        labels = {*layout.meter, *layout.ids, *(column for column, _ in layout.where)}
        with _readable_parquet():
            source = self._open(read_dictionary=[layout.names[column] for column in labels])
        size = min(_ROWS_AT_ONCE, _CELLS_AT_ONCE // len(names))
        columns = {column: layout.names[column] for column in layout.used}
        return _rows(self._batches(source, names, size), columns)

    def describe(self) -> list[str]:
        return ["Parquet"]

    def _batches(self, source: Any, names: list[str], size: int) -> Iterator[Batch]:
        with _readable_parquet():
            for batch in source.iter_batches(size, columns=names):
                for index, name in enumerate(batch.schema.names):
                    if name in self._utc:
                        zoned = batch[index].cast(pa.timestamp("us", "UTC"))
                        batch = batch.set_column(index, name, zoned)
                yield batch


@contextmanager
def _readable_parquet() -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise DataError(f"it is not a readable Parquet file ({error}). Get it again") from None


def _rows(batches: Iterable[Batch], columns: dict[int, int] | dict[int, str]) -> Iterator[Rows]:
    first = 1
    for batch in batches:
        numbers = np.arange(first, first + len(batch))
        yield Rows(numbers, {column: batch[key] for column, key in columns.items()}, {})
        first += len(batch)


def _cells(column: Column) -> list[str] | None:
    """Return a column's cells as text, or None if they cannot be text, as pictures and lists
    cannot.
    """
    if pa.types.is_nested(column.type):
        return None
    try:
        texts = as_text(column).to_pylist()
    except (pa.ArrowException, UnicodeError):
        return None
    exact = pa.types.is_floating(column.type) or pa.types.is_decimal(column.type)
    return [Exact(text) if exact else clean(text) for text in texts]
