"""The form in which a `Reader` is saved, so that `watch` can resume in the middle of a file.

It holds the detected layout and the place between two lines. An unknown or absent field is an
error. State of format 1 is converted when it is loaded.
"""

from typing import Any

import msgspec
from msgspec import field

from tegstream.formats.detect.tables import Tables
from tegstream.formats.io.lines import LineSplitter
from tegstream.formats.layout import Layout, Saved
from tegstream.formats.memory import Remembered
from tegstream.formats.parsers.known import AnyLineFormat

VERSION = 2


class Settled(Saved):
    """All that is needed to read a file's next line."""

    lines: AnyLineFormat = field(name="lines")
    layout: Layout = field(name="layout")


class Position(Saved):
    """A `LineSplitter` between two lines."""

    encoding: str | None = field(name="encoding")
    code_page: str = field(name="code_page")
    used_code_page: bool = field(name="used_code_page")
    started: bool = field(name="started")
    next_number: int = field(name="next_number")
    after_return: bool = field(name="after_return")
    skipped: int = field(name="skipped")

    def splitter(self) -> LineSplitter:
        return LineSplitter(**msgspec.structs.asdict(self))


class ReaderState(Saved):
    version: int = field(name="version")
    remembered: Remembered = field(name="remembered")
    series: dict[str, str] = field(name="series")
    furthest: dict[str, int] = field(name="furthest")
    settled: Settled | None = field(name="settled")
    previous: Settled | None = field(name="previous")  # of the feed's last file
    tables: Tables | None = field(name="tables")  # where one of several is being read
    position: Position = field(name="splitter")
    waiting: list[tuple[int, int, str]] = field(name="waiting")  # first line, count, text

    @classmethod
    def load(cls, record: Remembered) -> "ReaderState":
        """Raises ValueError, or another error of plain data, if the record is damaged."""
        state = msgspec.convert(record if "version" in record else _from_format_1(record), cls)
        if state.version != VERSION:
            raise ValueError(f"the reader's state has version {state.version}")
        return state


def _from_format_1(old: Remembered) -> Remembered:
    new: Remembered = old | {"version": VERSION, "tables": None}
    new["settled"] = _settled_from_format_1(new.pop("layout"))
    new["previous"] = _settled_from_format_1(new["previous"])
    return new


def _settled_from_format_1(old: Remembered | None) -> Remembered | None:
    if old is None:
        return None
    layout = dict(old)

    def take(*names: str) -> dict[str, Any]:
        return {name: layout.pop(name) for name in names}

    lines = take("sep", "header", "first_line", "preamble") | {"format": "csv"}
    as_json = take("paths") | {"format": "json"}
    timing = take("stamps", "order", "time_format", "first_hour", "midnight_ends_day", "zone")
    timing |= take("descending") | {"columns": layout.pop("time")}
    by_day = {"kind": "day", "times": layout.pop("day_times"), "elapsed": layout.pop("numbered")}
    spread = by_day if by_day["times"] else {"kind": "sum", "tariffs": False}
    return {
        "lines": as_json if lines["sep"] == "json" else lines,
        "layout": layout | {"timing": timing, "spread": spread},
    }
