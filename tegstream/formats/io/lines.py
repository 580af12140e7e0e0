"""Turns bytes in any encoding, cut anywhere, into whole lines of UTF-8.

A `LineSplitter` detects the encoding, and keeps an unfinished line until the rest comes. Lines keep
their numbers, for messages about bad rows.
"""

import codecs
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

MAX_LINE = 1 << 18
DEFAULT_CODE_PAGE = "cp1252"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_STRAY_BYTES = {
    0xDC00 + byte: bytes([byte]).decode(DEFAULT_CODE_PAGE, "replace") for byte in range(128, 256)
}
# Stands for a line that was too long. No real line is like it: leading NULs are removed.
OVERLONG = "\0"
TOO_LONG = f"the line is longer than {MAX_LINE:,} bytes"


class Lines(NamedTuple):
    """UTF-8 text in which every line ends with a line feed."""

    first: int  # the first line's number, from 1
    n_lines: int
    data: bytes

    def texts(self) -> list[str]:
        return self.data.decode().split("\n")[:-1]

    def first_texts(self, n_lines: int) -> list[str]:
        return [
            line.decode() for line in self.data.split(b"\n", n_lines)[: min(n_lines, self.n_lines)]
        ]

    def joined(self, later: "Lines") -> "Lines":
        """Return these lines followed by later ones.

        Any that were left out between the two become blank.
        """
        gap = later.first - self.first - self.n_lines
        data = self.data + b"\n" * gap + later.data
        return Lines(self.first, self.n_lines + gap + later.n_lines, data)

    def after(self, n_lines: int) -> "Lines":
        rest = self.data.split(b"\n", n_lines)[-1]
        return Lines(self.first + n_lines, self.n_lines - n_lines, rest)


@dataclass
class LineSplitter:
    """Splits one input.

    `encoding` is detected unless it is given, and a line that is not UTF-8 is read in `code_page`.
    """

    encoding: str | None = None
    code_page: str = DEFAULT_CODE_PAGE
    used_code_page: bool = False
    started: bool = False
    next_number: int = 1
    after_return: bool = False  # a line feed now belongs to the line end before it
    skipped: int = 0  # bytes dropped from the overlong line that we are in
    pending: bytes = b""  # the start of a line that has not ended

    def feed(self, data: bytes, *, final: bool = False) -> Lines:
        """The lines that `data` completes. With `final`, a last line needs no line end."""
        # Where a block only needs cutting at its last line feed, one copy of it is enough.
        if self._is_ordinary() and not final and (cut := data.rfind(b"\n") + 1):
            rest = data[cut:]
            if len(rest) < MAX_LINE and b"\r" not in rest and b"\0" not in rest:
                whole, self.pending = self.pending + memoryview(data)[:cut], rest
                return self._numbered(self._to_utf8(whole))
        data, self.pending = self.pending + data, b""
        if not self.started:
            if len(data) < 4 and not final:
                self.pending = data
                return Lines(self.next_number, 0, b"")
            data = self._start(data)
        assert self.encoding
        feed, back = ("\n".encode(self.encoding), "\r".encode(self.encoding))
        unit = len(feed)
        if self.after_return and len(data) >= unit:
            data, self.after_return = data.removeprefix(feed), False
        cut = max(_end_of_last(data, feed), _end_of_last(data, back))
        whole, rest = data[:cut], data[cut:]
        if whole:
            self.after_return = whole.endswith(back) and len(rest) < unit
        text = self._to_utf8(whole)
        if self.skipped and text:
            text, self.skipped = OVERLONG.encode() + text[text.index(b"\n") :], 0
        # A writer that kept its place across a truncation leaves a hole of NULs.
        rest = rest[(len(rest) - len(rest.lstrip(b"\0"))) // unit * unit :]
        if self.skipped or len(rest) > MAX_LINE * 4:
            dropped = len(rest) // unit * unit
            self.skipped, rest = self.skipped + dropped, rest[dropped:]
        if final and (rest or self.skipped):
            torn = b"\0" * (-len(rest) % unit)
            text += f"{OVERLONG}\n".encode() if self.skipped else self._to_utf8(rest + torn + feed)
            rest, self.skipped = b"", 0
        self.pending = rest
        return self._numbered(text)

    def _is_ordinary(self) -> bool:
        return self.started and self.encoding == "utf-8" and not (self.after_return or self.skipped)

    def _numbered(self, text: bytes) -> Lines:
        lines = Lines(self.next_number, _count_lines(text), text)
        self.next_number += lines.n_lines
        return lines

    def _start(self, data: bytes) -> bytes:
        self.started = True
        for mark, encoding in _MARKS:
            if data.startswith(mark):
                self.encoding = encoding
                return data[len(mark) :]
        name = codecs.lookup(self.encoding).name if self.encoding else None
        nuls = "".join("x" if byte else "0" for byte in data[:4])
        sixteen = {"x0x0": "utf-16-le", "0x0x": "utf-16-be"}.get(nuls)
        if name in (None, "utf-8-sig"):
            name = sixteen or "utf-8"
        self.encoding = {"utf-16": sixteen or "utf-16-le", "utf-32": "utf-32-le"}.get(name, name)
        return data

    def _to_utf8(self, data: bytes) -> bytes:
        if self.encoding != "utf-8":
            data = data.decode(self.encoding or "", "replace").encode(errors="replace")
        if b"\r" in data:
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if b"\0" in data or not _is_plain_utf8(data) or _may_have_overlong(data):
            data = b"\n".join(map(self._mend, data.split(b"\n")))
        return data

    def _mend(self, line: bytes) -> bytes:
        line = line.lstrip(b"\0").removeprefix(codecs.BOM_UTF8).lstrip(b"\0")
        if len(line) > MAX_LINE:
            return OVERLONG.encode()
        try:
            line.decode()
        except UnicodeDecodeError:
            self.used_code_page = True
            if self.code_page == DEFAULT_CODE_PAGE:  # one stray byte must not garble the rest
                return line.decode(errors="surrogateescape").translate(_STRAY_BYTES).encode()
            return line.decode(self.code_page, "replace").encode(errors="replace")
        return line


def _end_of_last(data: bytes, ending: bytes) -> int:
    """Where the last line ends. In UTF-16, only a match on a character boundary counts."""
    found = data.rfind(ending)
    while found > 0 and found % len(ending):
        found = data.rfind(ending, 0, found + len(ending) - 1)
    return found + len(ending) if found >= 0 else 0


def _count_lines(data: bytes) -> int:
    """Count line feeds, in pieces that stay in the processor's cache.

    That is several times faster than `bytes.count`.
    """
    codes, piece = np.frombuffer(data, np.uint8), 1 << 17
    pieces = (codes[at : at + piece] for at in range(0, len(codes), piece))
    return sum(int(np.count_nonzero(some == ord("\n"))) for some in pieces)


def _is_plain_utf8(data: bytes) -> bool:
    try:
        return data.isascii() or "\ufeff" not in data.decode()
    except UnicodeDecodeError:
        return False


def _may_have_overlong(data: bytes) -> bool:
    half = MAX_LINE // 2
    return any(data.find(b"\n", at, at + half) < 0 for at in range(0, len(data) - half, half))
