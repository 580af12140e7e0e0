"""How one feed is laid out: everything needed to read its next line."""

from dataclasses import dataclass, field
from typing import Any, Literal

from tegstream.common.errors import DataError
from tegstream.common.times import format_duration
from tegstream.formats.stamps import ORDER_WORDS

JSON = "json"
BARE = "\x1f"  # the separator of a feed with one column: it never occurs
_SEPARATOR_WORDS = {JSON: "JSON Lines", BARE: "one column", "\t": "tabs", " ": "spaces"}


class Undecided(DataError):
    """The lines so far do not settle the layout. More of them may."""


class NoRows(Undecided):
    """The lines so far hold nothing like a reading."""


@dataclass
class Layout:
    """Columns are numbered from 0. It is plain data, saved with a live feed's state."""

    sep: str
    names: list[str]
    paths: list[list[str]]  # JSON Lines: the keys that lead to each column
    header: bool
    first_line: int  # of the data
    preamble: list[str]  # the lines above the data; skipped wherever they come again
    time: list[int] = field(default_factory=list)
    values: list[int] = field(default_factory=list)
    meter: list[int] = field(default_factory=list)
    where: list[tuple[int, str]] = field(default_factory=list)
    ids: list[int] = field(default_factory=list)  # a change in one means mixed series
    others: list[int] = field(default_factory=list)  # text that may tell series apart
    stamps: Literal["none", "label", "date", "unix"] = "none"
    order: str = "ymd"
    time_format: str | None = None
    first_hour: int | None = None  # 0 or 1, where a column numbers the hours
    midnight_ends_day: bool = False  # 00:00 stands for 24:00
    zone: Literal["none", "offsets", "utc"] = "none"
    descending: bool = False
    decimal: str | None = None
    unit: str = ""
    day_times: list[int] = field(default_factory=list)  # a row per day: each value's time of day
    numbered: bool = False  # `day_times` count elapsed time, not the wall clock

    @property
    def dated(self) -> bool:
        return self.stamps in ("date", "unix")

    @property
    def needed(self) -> list[int]:
        """The columns that every row must have."""
        values = self.values[:1] if self.day_times else self.values
        return [*self.time, *values, *self.meter, *(column for column, _ in self.where)]

    @property
    def used(self) -> list[int]:
        return sorted({*self.needed, *self.values, *self.ids})

    def joined(self, columns: list[int]) -> str | None:
        return "+".join(self.names[column] for column in columns) or None

    def memory(self, options: dict[str, Any]) -> dict[str, Any]:
        """What a model keeps, so that a feed of the same layout needs no flags."""
        columns = {
            "time": self.joined(self.time),
            "value": None if self.day_times else self.joined(self.values),
            "meter": self.joined(self.meter),
            "where": [f"{self.names[column]}={glob}" for column, glob in self.where],
        }
        return {
            "options": options | columns,
            "names": self.names,
            "dates": self.time[:1] if self.stamps == "date" and not self.time_format else [],
            "header": self.header,
            "order": self.order,
            "first_hour": self.first_hour,
            "midnight_ends_day": self.midnight_ends_day,
            "decimal": self.decimal,
        }

    def describe(self) -> str:
        parts = [_SEPARATOR_WORDS.get(self.sep, f"separator {self.sep!r}")]
        if self.sep != JSON and not self.header:
            parts.append("no header")
        if self.first_line > 1 + self.header:
            parts.append(f"data from line {self.first_line}")
        if self.dated:
            form = self.time_format or ORDER_WORDS[self.order]
            details = [
                "Unix time" if self.stamps == "unix" else form,
                {0: "hours 0-23", 1: "hours 1-24", None: ""}[self.first_hour],
                {"none": "", "offsets": "with offsets", "utc": "UTC"}[self.zone],
                "00:00 ends the day" * self.midnight_ends_day,
                "newest first" * self.descending,
            ]
            parts.append(f"time {self.joined(self.time)!r} ({', '.join(filter(None, details))})")
        else:
            label = f"label {self.joined(self.time)!r}" if self.time else "no times"
            parts.append(f"{label}, so epochs go by count")
        if self.day_times:
            step = format_duration(self.day_times[1] - self.day_times[0])
            parts.append(f"a row per day with a value every {step}")
        else:
            parts.append(f"value {self.joined(self.values)!r}")
        parts += ["decimal comma"] * (self.decimal == ",")
        parts += [f"meter {self.joined(self.meter)!r}"] * bool(self.meter)
        parts += [f"where {self.names[column]}={glob}" for column, glob in self.where]
        return "; ".join(parts)
