"""Reads a whole file, of any format."""

import io
from collections.abc import Iterable, Iterator
from typing import Any

from pyarrow import csv as arrow_csv

from tegstream.formats.files import read_chunks
from tegstream.formats.reader import Reader
from tegstream.series.readings import Readings


def read_file(path: str, reader: Reader) -> Iterator[Readings]:
    """The file's readings, in the order in which they stand. `-` is stdin."""
    pending = bytearray()
    for chunk in read_chunks(path):
        pending += chunk
        if len(pending) >= 1 << 20:  # a workbook comes row by row
            yield from reader.feed(bytes(pending))
            pending.clear()
    yield from reader.feed(bytes(pending))
    yield from reader.finish()


def read_batches(batches: Iterable[Any], reader: Reader) -> Iterator[Readings]:
    """The readings of Arrow record batches that share one schema."""
    for number, batch in enumerate(batches):
        text = io.BytesIO()
        arrow_csv.write_csv(batch, text, arrow_csv.WriteOptions(include_header=not number))
        yield from reader.feed(text.getvalue())
    yield from reader.finish()
