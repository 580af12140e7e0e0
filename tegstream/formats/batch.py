"""Reads a whole file, of any format."""

from collections.abc import Iterator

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
