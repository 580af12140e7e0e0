"""Reads whole inputs, of any format."""

import io
import tempfile
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from itertools import chain
from typing import IO

from tegstream.common.errors import DataError
from tegstream.formats.io.files import CHUNK, PARQUET, ZIP, Unpacker, meter_name
from tegstream.formats.io.paths import inputs, is_workbook
from tegstream.formats.parsers.arrow import Batch, Batches, Parquet
from tegstream.formats.parsers.workbook import Workbook
from tegstream.formats.reader import Reader
from tegstream.series.readings import Readings

MAX_COPIED = 1 << 30  # bytes of a workbook or Parquet file that is piped in or zipped


def read_file(path: str, reader: Reader) -> Iterator[Readings]:
    """A file's readings, in the order in which they stand. `-` is stdin.

    Each of several files in a zip archive is a meter named after it, unless a column names meters.
    """
    several = sum(1 for _ in inputs(path)) > 1
    lone_name = reader.decoder.lone_name
    try:
        for found in inputs(path):
            if several:
                reader.restart()
                reader.decoder.lone_name, reader.decoder.series = meter_name(found.path), {}
            with found.open() as file:
                yield from read_stream(file, reader)
    finally:
        reader.decoder.lone_name = lone_name


def read_stream(file: IO[bytes], reader: Reader) -> Iterator[Readings]:
    """Formats are known by their content, and not by a file's name."""
    head = file.read(4)
    if head in (ZIP, PARQUET):
        with _on_disk(file, head, reader.source) as whole:
            yield from _read_binary(whole, head, reader)
        return
    yield from _read_texts(_unpacked(file, head, reader.source), reader)
    yield from reader.finish()


def read_batches(batches: Iterable[Batch], reader: Reader) -> Iterator[Readings]:
    """The readings of Arrow record batches that share one schema."""
    filled = (batch for batch in batches if len(batch))
    if (first := next(filled, None)) is not None:
        yield from reader.rows.read_table(lambda: Batches(chain([first], filled), ["Arrow"]))


def _unpacked(file: IO[bytes], head: bytes, source: str) -> Iterator[bytes]:
    unpacker = Unpacker(source)
    for chunk in chain([head], iter(partial(file.read, CHUNK), b"")):
        yield from unpacker.feed(chunk)
    yield unpacker.finish()


def _read_texts(texts: Iterable[bytes], reader: Reader) -> Iterator[Readings]:
    """Each piece is split on a second thread while the one before it is decoded."""
    split = None
    with ThreadPoolExecutor(1) as helper:
        for text in texts:
            if split is None:  # detection gives warnings, which belong to the caller's thread
                split = reader.split(text)
                continue
            coming = helper.submit(reader.split, text)
            yield from reader.decode(split)
            split = coming.result()
    yield from reader.decode(split)


def _read_binary(file: IO[bytes], head: bytes, reader: Reader) -> Iterator[Readings]:
    if head == PARQUET:
        return reader.rows.read_table(lambda: Parquet(file))
    if not is_workbook(file):
        raise DataError(f"{reader.source} is a zip archive. Unpack it, or give it as a file.")
    usual_table = reader.rows.memory.flags.table
    return reader.rows.read_table(lambda: Workbook(file, reader.flags, usual_table))


@contextmanager
def _on_disk(file: IO[bytes], head: bytes, source: str) -> Iterator[IO[bytes]]:
    """These formats are read from their end."""
    if isinstance(file, io.BufferedReader) and file.seekable():
        file.seek(0)
        yield file
        return
    with tempfile.TemporaryFile() as copy:
        for chunk in chain([head], iter(partial(file.read, CHUNK), b"")):
            if copy.tell() > MAX_COPIED:
                raise DataError(
                    f"{source} is longer than {MAX_COPIED >> 20:,} MiB, the limit for a workbook "
                    "or Parquet in a pipe or an archive. Give it as a file."
                )
            copy.write(chunk)
        copy.seek(0)
        yield copy
