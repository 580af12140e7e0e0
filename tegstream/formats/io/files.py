"""Names files and their meters, and unpacks gzip as its bytes come.

Unpacking is bounded, so a small file cannot fill the memory. Binary formats that cannot be read are
known by their first bytes, and refused by name.
"""

import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tegstream.common.errors import DataError

STDIN = "-"
CHUNK = 1 << 22
GZIP, ZIP, PARQUET = b"\x1f\x8b", b"PK\x03\x04", b"PAR1"
# Work is bounded by the input's size: real readings never pack so well.
FREELY_UNPACKED = 1 << 26  # bytes
LINE_BYTES = 50  # what a line counts for beyond its length, since even a blank one is work
MOST_TIMES_UNPACKED = 200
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


class UnpackedText:
    def __init__(self, name: str) -> None:
        self.name = name
        self._size = 0

    def count(self, text: bytes, n_packed: int) -> None:
        """Count more unpacked text, and refuse the input if it has grown too much for `n_packed`
        bytes.
        """
        self._size += len(text) + LINE_BYTES * max(text.count(b"\n"), text.count(b"\r"))
        limit_unpacking(self.name, n_packed, self._size)


class Unpacker:
    """Passes text through, inflates gzip in bounded pieces, and refuses other binary formats."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._head: bytes | None = b""
        self._inflater: Any = None
        self._n_packed = 0
        self._unpacked = UnpackedText(name)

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
        self._n_packed += len(data)
        try:
            full = False
            while data or full:
                if self._inflater.eof:  # another member may follow, after padding
                    if not (data := data.lstrip(b"\0")):
                        return
                    self._inflater = zlib.decompressobj(31)
                text = self._inflater.decompress(data, CHUNK)
                inflater, full = self._inflater, len(text) == CHUNK
                data = inflater.unused_data if inflater.eof else inflater.unconsumed_tail
                self._unpacked.count(text, self._n_packed - len(data))
                yield text
        except zlib.error as error:
            raise DataError(
                f"{self.name} is a damaged gzip file ({error}). Get it again."
            ) from None

    def finish(self) -> bytes:
        if self._inflater and not self._inflater.eof:
            raise DataError(f"{self.name} is a truncated gzip file. Get it again.")
        return self._head or b""


def limit_unpacking(
    name: str, packed: int, unpacked: int, times: int = MOST_TIMES_UNPACKED
) -> None:
    if unpacked > FREELY_UNPACKED + times * packed:
        raise DataError(
            f"{name} unpacks to more than {times} times its size, which is the limit. If it does "
            "hold readings, give them as plain CSV."
        )


def refuse_binary(head: bytes, name: str) -> None:
    if head[:4] in (ZIP, PARQUET):
        raise DataError(
            f"{name} is a workbook, zip or Parquet, which cannot be followed. Use replay."
        )
    if kind := _UNSUPPORTED.get(head[:4]):
        raise DataError(f"{name} is {kind}.")
