"""Opens a user's file, of whatever kind, as a stream of text bytes."""

import csv
import io
import sys
import zlib
from collections.abc import Iterator
from contextlib import nullcontext
from itertools import chain
from pathlib import Path
from typing import IO, Any

from tegstream.common.errors import DataError

STDIN = "-"
CHUNK = 1 << 22
GZIP, _ZIP, _PARQUET = b"\x1f\x8b", b"PK\x03\x04", b"PAR1"
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old Excel workbook. Save it as .xlsx or CSV",
    b"%PDF": "a PDF. Export the readings as CSV",
    b"BZh9": "compressed with bzip2. Unpack it, or pipe it in",
    b"\xfd7zX": "compressed with xz. Unpack it, or pipe it in",
    b"\x28\xb5\x2f\xfd": "compressed with zstd. Unpack it, or pipe it in",
    b"SQLi": "an SQLite database. Export the readings as CSV",
}
_SUFFIXES = (".gz", ".csv", ".tsv", ".txt", ".jsonl", ".ndjson", ".json", ".xlsx", ".parquet")


def source_name(path: str) -> str:
    return "stdin" if path == STDIN else path


def meter_name(path: str) -> str:
    """
    >>> meter_name("homes/007.csv.gz")
    '007'
    """
    name = Path(source_name(path)).name.encode(errors="replace").decode()
    for suffix in _SUFFIXES:
        if name.lower().endswith(suffix):
            name = name[: -len(suffix)]
    return name


def read_chunks(path: str) -> Iterator[bytes]:
    """Formats are known by their content. Workbooks and Parquet come out as CSV."""
    name = source_name(path)
    with nullcontext(sys.stdin.buffer) if path == STDIN else open(path, "rb") as file:
        head = file.read(4)
        if head in (_ZIP, _PARQUET):
            if not file.seekable():
                raise DataError(f"{name} is a workbook or Parquet. Give it as a file, not a pipe.")
            file.seek(0)
            yield from (_workbook if head == _ZIP else _parquet)(file, name)
            return
        unpacker = Unpacker(name)
        for chunk in chain([head], iter(lambda: file.read(CHUNK), b"")):
            yield from unpacker.feed(chunk)
        yield unpacker.finish()


class Unpacker:
    """Passes text through, inflates gzip in bounded pieces, and refuses other binary formats."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._head: bytes | None = b""
        self._inflater: Any = None

    def feed(self, data: bytes) -> Iterator[bytes]:
        if self._head is not None:
            self._head = data = self._head + data
            if len(data) < 4:
                return
            self._head = None
            refuse_binary(data, self.name)
            self._inflater = zlib.decompressobj(31) if data.startswith(GZIP) else None
        if not self._inflater:
            yield data
            return
        try:
            full = False
            while data or full:
                if self._inflater.eof:  # another member may follow, after padding
                    if not (data := data.lstrip(b"\0")):
                        return
                    self._inflater = zlib.decompressobj(31)
                text = self._inflater.decompress(data, CHUNK)
                yield text
                inflater, full = self._inflater, len(text) == CHUNK
                data = inflater.unused_data if inflater.eof else inflater.unconsumed_tail
        except zlib.error as error:
            raise DataError(
                f"{self.name} is a damaged gzip file ({error}). Get it again."
            ) from None

    def finish(self) -> bytes:
        if self._inflater and not self._inflater.eof:
            raise DataError(f"{self.name} is a truncated gzip file. Get it again.")
        return self._head or b""


def refuse_binary(head: bytes, name: str) -> None:
    if head[:4] in (_ZIP, _PARQUET):
        raise DataError(f"{name} is a workbook or Parquet, which cannot be followed. Use replay.")
    if kind := _UNSUPPORTED.get(head[:4]):
        raise DataError(f"{name} is {kind}.")


def _workbook(file: IO[bytes], name: str) -> Iterator[bytes]:
    try:
        import openpyxl
    except ImportError:
        raise DataError(
            f"{name} is an Excel workbook, which needs the excel extra: "
            "pip install 'tegstream[excel]'."
        ) from None
    try:
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # type: ignore[union-attr,unused-ignore]  # writers often misstate them
        sheets = [sheet for sheet in book.worksheets if _holds_readings(sheet)] or book.worksheets[
            :1
        ]
        if len(sheets) > 1:
            titles = ", ".join(repr(sheet.title) for sheet in sheets)
            raise DataError(f"{name} has several sheets of numbers: {titles}. Save each as a file.")
        for row in sheets[0].iter_rows(values_only=True):
            line = io.StringIO()
            csv.writer(line, delimiter="\t").writerow(map(_workbook_cell, row))
            yield line.getvalue().encode(errors="replace")
    except DataError:
        raise
    except Exception as error:  # openpyxl lets through whatever zipfile and XML raise
        raise DataError(
            f"{name} is not a readable .xlsx workbook ({error}). If it is a zip archive, unpack it."
        ) from None


def _holds_readings(sheet: Any) -> bool:
    rows = sheet.iter_rows(max_row=100, values_only=True)
    return sum(any(str(cell)[:1].isdigit() for cell in row) for row in rows) > 20


def _workbook_cell(cell: Any) -> str:
    if hasattr(cell, "total_seconds"):  # how Excel holds 24:00
        minutes = round(cell.total_seconds() / 60)
        return f"{minutes // 60}:{minutes % 60:02}"
    return "" if cell is None else " ".join(str(cell).split())


def _parquet(file: IO[bytes], name: str) -> Iterator[bytes]:
    import pyarrow as pa
    from pyarrow import csv as arrow_csv
    from pyarrow import parquet

    try:
        source = parquet.ParquetFile(file)
        flat = [field.name for field in source.schema_arrow if not pa.types.is_nested(field.type)]
        for number, batch in enumerate(source.iter_batches(columns=flat)):
            text = io.BytesIO()
            arrow_csv.write_csv(batch, text, arrow_csv.WriteOptions(include_header=not number))
            yield text.getvalue()
    except (pa.ArrowException, OSError) as error:
        raise DataError(f"{name} is not a readable Parquet file ({error}). Get it again.") from None
