"""Files' names, gzip, and the binary formats that are refused."""

import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tegstream.common.errors import DataError

STDIN = "-"
CHUNK = 1 << 22
GZIP, ZIP, PARQUET = b"\x1f\x8b", b"PK\x03\x04", b"PAR1"
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old Excel workbook. Save it as .xlsx or CSV",
    b"%PDF": "a PDF. Export the readings as CSV",
    b"BZh9": "compressed with bzip2. Unpack it, or pipe it in",
    b"\xfd7zX": "compressed with xz. Unpack it, or pipe it in",
    b"\x28\xb5\x2f\xfd": "compressed with zstd. Unpack it, or pipe it in",
    b"SQLi": "an SQLite database. Export the readings as CSV",
}
_SUFFIXES = (
    ".gz",
    ".csv",
    ".tsv",
    ".txt",
    ".jsonl",
    ".ndjson",
    ".json",
    ".xlsx",
    ".parquet",
    ".xml",
)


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
    if head[:4] in (ZIP, PARQUET):
        raise DataError(
            f"{name} is a workbook, zip or Parquet, which cannot be followed. Use replay."
        )
    if kind := _UNSUPPORTED.get(head[:4]):
        raise DataError(f"{name} is {kind}.")
