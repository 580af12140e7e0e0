"""Describes what each column of a feed is for, whatever its format.

`detect` makes a `Layout`, and `decode` follows it. Layouts are saved with a live feed's state. The
names in `field` are the file format's, and no field of format 1 has a default, so that an absent
one is an error.
"""

from typing import Literal

from msgspec import Struct, field

from tegstream.common.errors import DataError
from tegstream.common.text import counted
from tegstream.common.times import format_duration
from tegstream.formats.cells.stamps import NAMED_FORMATS, ORDER_WORDS
from tegstream.series.names import MAX_CHANNELS

Stamps = Literal["none", "label", "date", "unix"]
Order = Literal["ymd", "dmy", "mdy"]


class Undecided(DataError):
    """The rows so far do not settle the layout. More of them may."""


class NoRows(Undecided):
    """The input so far holds nothing like a reading."""


class CutShort(DataError):
    """A document has not ended. More of it may come."""


class Saved(Struct, forbid_unknown_fields=True):
    pass


class Timing(Saved):
    """Which columns give the time, and how it is written."""

    columns: list[int] = field(name="columns")
    stamps: Stamps = field(name="stamps")
    order: Order = field(name="order")
    time_format: str | None = field(name="time_format")
    first_hour: int | None = field(name="first_hour")  # 0 or 1, where a column numbers the hours
    midnight_ends_day: bool = field(name="midnight_ends_day")  # 00:00 stands for 24:00
    zone: Literal["none", "offsets", "utc"] = field(name="zone")
    descending: bool = field(name="descending")
    marks_ends: bool = field(name="marks_ends", default=False)  # of intervals, and not starts

    @classmethod
    def plain(cls, columns: list[int], stamps: Stamps) -> "Timing":
        return cls(columns, stamps, "ymd", None, None, False, "none", False)

    @property
    def dated(self) -> bool:
        return self.stamps in ("date", "unix")

    def describe(self) -> str:
        if self.stamps == "unix":
            details = ["Unix time"]
        elif self.time_format:
            details = [NAMED_FORMATS.get(self.time_format, self.time_format)]
        else:
            details = [ORDER_WORDS[self.order]]
        if self.first_hour is not None:
            details.append(f"hours {self.first_hour}-{self.first_hour + 23}")
        if self.zone != "none":
            details.append("UTC" if self.zone == "utc" else "with offsets")
        if self.midnight_ends_day:
            details.append("00:00 ends the day")
        if self.descending:
            details.append("newest first")
        return ", ".join(details)


class Summed(Saved, tag="sum", tag_field="kind"):
    """A row is one reading: the sum of its value columns."""

    tariffs: bool = field(name="tariffs")  # one is filled at a time, so an empty one is no gap


class DayColumns(Saved, tag="day", tag_field="kind"):
    """A row is a day, with a column for each interval."""

    times: list[int] = field(name="times")  # after midnight
    elapsed: bool = field(name="elapsed")  # `times` count real time, not the wall clock


class DateColumns(Saved, tag="dates", tag_field="kind"):
    """A row is a meter, with a column for each date."""

    walls: list[int] = field(name="walls")
    offsets: list[int | None] = field(name="offsets")


class MeterColumns(Saved, tag="meters", tag_field="kind"):
    """A row is a time, with a column for each meter."""


class ChannelColumns(Saved, tag="channels", tag_field="kind"):
    """A row is a time, with a column for each of a meter's channels."""


Spread = Summed | DayColumns | DateColumns | MeterColumns | ChannelColumns


class Layout(Saved):
    """Which columns give the time, the values and the meter, and how they are written.

    Columns are numbered from 0.
    """

    names: list[str] = field(name="names")
    timing: Timing = field(name="timing")
    values: list[int] = field(name="values")
    spread: Spread = field(name="spread")
    decimal: str | None = field(name="decimal")
    unit: str = field(name="unit")  # which a cell may have after its number
    meter: list[int] = field(name="meter")
    where: list[tuple[int, str]] = field(name="where")
    ids: list[int] = field(name="ids")  # a change in one of these means mixed series
    others: list[int] = field(name="others")  # text that may tell series apart
    channel: list[int] = field(name="channel", default_factory=list)  # text that names channels
    left: list[int] = field(name="left", default_factory=list)  # numbers that were not taken

    @property
    def channel_names(self) -> list[str]:
        """The columns that hold or name the channels, as --channel would be given them."""
        if isinstance(self.spread, ChannelColumns):
            return [self.names[column] for column in self.values]
        return [name] if (name := self.joined(self.channel)) else []

    @property
    def needed_values(self) -> list[int]:
        """The value columns that a row must have, or else it is a bad row."""
        return self.values if self.spread == Summed(tariffs=False) else []

    @property
    def needed(self) -> list[int]:
        """The columns that every row of a table must have."""
        values = self.needed_values or [min(self.values)]
        filtered = (column for column, _ in self.where)
        return [*self.timing.columns, *values, *self.meter, *self.channel, *filtered]

    @property
    def used(self) -> list[int]:
        return sorted({*self.needed, *self.values, *self.ids})

    def joined(self, columns: list[int]) -> str | None:
        return "+".join(self.names[column] for column in columns) or None

    def describe(self) -> list[str]:
        time = self.joined(self.timing.columns)
        if not self.timing.dated:
            parts = [f"{f'label {time!r}' if time else 'no times'}, so epochs go by count"]
        else:
            parts = [f"time {repr(time) if time else 'in the header'} ({self.timing.describe()})"]
        parts.append(self._describe_values())
        if self.decimal == ",":
            parts.append("decimal comma")
        if self.meter:
            parts.append(f"meter {self.joined(self.meter)!r}")
        if self.channel:
            parts.append(f"channels named by {self.joined(self.channel)!r}")
        if self.left:
            parts.append(f"left out {self._listed(self.left)}")
        return parts + [f"where {self.names[column]}={glob}" for column, glob in self.where]

    def _listed(self, columns: list[int]) -> str:
        return ", ".join(repr(self.names[column]) for column in columns[:MAX_CHANNELS])

    def _describe_values(self) -> str:
        match self.spread:
            case DayColumns(times):
                return f"a row per day with a value every {format_duration(times[1] - times[0])}"
            case DateColumns(walls):
                return f"a row per meter with {counted(len(walls), 'date')}"
            case MeterColumns():
                return f"a column for each of {counted(len(self.values), 'meter')}"
            case ChannelColumns():
                return f"channels {self._listed(self.values)}"
            case Summed(tariffs=True):
                return f"value {self.joined(self.values)!r} (tariffs: an empty one counts as 0)"
        return f"value {self.joined(self.values)!r}"
