"""Tells whether an input is made of lines, or is one document such as XML or a JSON array.

Lines can be read as they come, but a document only when it is whole. `Opening` holds the first
bytes until that is clear. It then passes lines on, or collects the document.
"""

import json
import tempfile
import weakref
from typing import IO

from tegstream.common.errors import DataError
from tegstream.formats.io.lines import MAX_LINE
from tegstream.formats.options import ReadOptions
from tegstream.formats.parsers.known import DOCUMENTS
from tegstream.formats.rows import Table

_HEAD = 8 * MAX_LINE  # bytes that settle it; more than the longest line in any encoding
_TAIL = 400
_IN_MEMORY = 1 << 22


class Opening:
    """The start of an input.

    If that is a document, `kind` names its format, and it is kept here, in a temporary file if it
    is long, until all of it has come.
    """

    def __init__(self, options: ReadOptions) -> None:
        self.options = options
        self.kind: str | None = None
        self.size = 0
        self._head = self._tail = b""
        self._file: IO[bytes] | None = None
        self._tried = 0

    def feed(self, data: bytes, *, final: bool = False) -> bytes | None:
        """Take more bytes.

        Once the input is known to be lines, return all bytes so far, and otherwise None.
        """
        self.size += len(data)
        if not self._file:
            data = self._head + data
            self._head = data[:_HEAD]
            is_document = self._decide(final=final or self.size >= _HEAD)
            if not is_document:
                return None if is_document is None else data
            self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
            weakref.finalize(self, self._file.close)
        assert self.kind
        if self.size > (limit := DOCUMENTS[self.kind].MAX_BYTES):
            raise DataError(
                f"this {self.kind} document is longer than {limit >> 20:,} MiB, which is the "
                "limit. Export a shorter time, or export as CSV or JSON Lines"
            )
        self._file.seek(0, 2)
        self._file.write(data)
        self._tail = (self._tail + data[-_TAIL:])[-_TAIL:]
        return None

    def may_be_whole(self) -> bool:
        """Return whether the document seems to have ended.

        It is not said twice unless more bytes have come.
        """
        if not self.kind or self._tried == self.size:
            return False
        self._tried = self.size
        tail = self._tail.replace(b"\0", b"").decode("latin-1").rstrip()
        return DOCUMENTS[self.kind].is_closed(self._text(), tail)

    def table(self, flags: ReadOptions, usual_table: int | None) -> Table:
        assert self.kind and self._file
        self._file.seek(0)
        return DOCUMENTS[self.kind].read(self._file, flags, usual_table)

    def _text(self) -> str:
        text = self._head.decode(json.detect_encoding(self._head), "replace")
        return text.lstrip("\ufeff").lstrip().replace("\r\n", "\n").replace("\r", "\n")

    def _decide(self, *, final: bool) -> bool | None:
        if self.options.sep:
            return False
        text = self._text()
        if not final and (len(self._head) < 4 or not text.rstrip("\ufffd")):
            return None
        for kind, document in DOCUMENTS.items():
            opens = document.opens(text.rstrip("\ufffd"), self.options, final=final)
            if opens is not False:
                self.kind = kind if opens else None
                return opens
        return False
