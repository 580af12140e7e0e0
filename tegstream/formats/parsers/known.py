"""Lists the formats that are read, in the order in which they are tried.

A format of lines is recognised from a sample of them, and a document from its first bytes. A new
format is added here.
"""

import re
from typing import IO, Protocol

from tegstream.common.errors import DataError
from tegstream.formats.layout import NoRows
from tegstream.formats.options import ReadOptions
from tegstream.formats.parsers import greenbutton, jsondocument
from tegstream.formats.parsers.delimited import Delimited
from tegstream.formats.parsers.influx import LineProtocol
from tegstream.formats.parsers.jsonlines import JsonLines
from tegstream.formats.parsers.nem12 import Nem12
from tegstream.formats.parsers.topics import Topics
from tegstream.formats.rows import Sample, Table

AnyLineFormat = Nem12 | JsonLines | LineProtocol | Topics | Delimited

_EDIFACT = re.compile(r"\s*(UNA.{6}\s*(UNB|$)|UNB\+UNO|UNH\+)")
_MARKUP = re.compile(r"<[A-Za-z!/]")
_OBIS_LINE = re.compile(r"\d-\d+:\d+\.\d+\.\d+(\*\d+)?\(")


class Document(Protocol):
    """A module that reads text which makes sense only as a whole."""

    MAX_BYTES: int

    def opens(self, head: str, options: ReadOptions, *, final: bool) -> bool | None:
        """Whether a file that begins so is such a document; None if it is too early to say."""

    def is_closed(self, head: str, tail: str) -> bool:
        """Whether a document that ends so may be complete."""

    def read(self, file: IO[bytes], options: ReadOptions, usual_table: int | None) -> Table: ...


DOCUMENTS: dict[str, Document] = {"XML": greenbutton, "JSON": jsondocument}


def recognise_lines(texts: list[str], options: ReadOptions) -> tuple[AnyLineFormat, Sample] | None:
    """Return the format of these lines, with a sample.

    None leaves them to `Delimited`, which takes any text for a table.
    """
    if not any(text.strip() for text in texts):
        raise NoRows("there are no rows")
    first_lines = [text.strip() for text in texts[:50] if text.strip()][:3]
    if first_lines and all(map(_MARKUP.match, first_lines)):
        raise NoRows(
            "this is XML or HTML, of which only Green Button XML is read. Ask for the readings as "
            "CSV or Excel, or convert them"
        )
    if any(map(_OBIS_LINE.match, texts[:50])):
        raise DataError(
            "these are DSMR telegrams from a meter's P1 port, which are not read. Log them with a "
            "DSMR reader that writes CSV or JSON, and give that"
        )
    if any(_EDIFACT.match(text) for text in texts[:5]):
        raise DataError(
            "this is EDIFACT, such as MSCONS, which is not read. Ask for the readings as CSV or "
            "Excel, or convert them"
        )
    for line_format in (Nem12, JsonLines, LineProtocol, Topics):
        if found := line_format.recognise(texts, options):
            return found
    return None
