"""What a model remembers of how its history was read, so that a like feed needs no flags.

That is the options, the columns' names, and what detection found out about dates and numbers. It is
made from a `Layout` in training, saved in the model file, and consulted when the next feed's layout
is detected.
"""

from typing import Any

import msgspec
from msgspec import field

from tegstream.common.errors import DataError
from tegstream.formats.layout import DayColumns, Layout, MeterColumns, Order, Saved, Stamps, Summed
from tegstream.formats.options import ReadOptions

Remembered = dict[str, Any]  # a `Memory` as plain data, the form in which it is passed around


class Memory(Saved):
    """The record itself.

    Any field may be absent, since a model that was trained in Python has read no file.
    """

    options: dict[str, Any] = field(name="options", default_factory=dict)
    names: list[str] = field(name="names", default_factory=list)
    dates: list[int] = field(name="dates", default_factory=list)  # columns that show a date
    header: bool | None = field(name="header", default=None)  # only in format 1
    order: Order | None = field(name="order", default=None)
    first_hour: int | None = field(name="first_hour", default=None)
    midnight_ends_day: bool | None = field(name="midnight_ends_day", default=None)
    decimal: str | None = field(name="decimal", default=None)
    stamps: Stamps | None = field(name="stamps", default=None)  # absent in format 1
    unit: str | None = field(name="unit", default=None)  # absent in format 1
    tariffs: bool | None = field(name="tariffs", default=None)  # absent in format 1

    @classmethod
    def load(cls, record: Remembered) -> "Memory":
        try:
            memory = msgspec.convert(record, cls)
        except msgspec.ValidationError:
            memory = None
        if not memory or not all(0 <= column < len(memory.names) for column in memory.dates):
            raise DataError("The model's record of how to read is damaged. Train again.")
        return memory

    @classmethod
    def of(cls, layout: Layout, options: ReadOptions, unit: str | None) -> "Memory":
        timing, spread = layout.timing, layout.spread
        columns: dict[str, Any] = {
            "time": layout.joined(timing.columns),
            "value": layout.joined(layout.values) if isinstance(spread, Summed) else None,
            "meter": layout.joined(layout.meter),
            "where": [f"{layout.names[column]}={glob}" for column, glob in layout.where],
        }
        if layout.channel_names:
            columns["channel"] = layout.channel_names
        if timing.time_format:
            columns["time_format"] = timing.time_format
        if isinstance(spread, MeterColumns):
            columns |= {"wide": True, "value": options.value}
        if isinstance(spread, DayColumns):
            columns["value"] = options.value
        shows_dates = timing.stamps == "date" and not timing.time_format
        return cls(
            options=options.given() | columns,
            names=layout.names,
            dates=timing.columns[:1] if shows_dates else [],
            order=timing.order,
            first_hour=timing.first_hour,
            midnight_ends_day=timing.midnight_ends_day,
            decimal=layout.decimal,
            unit=unit,
            stamps=timing.stamps,
            tariffs=spread == Summed(tariffs=True),
        )

    def record(self) -> Remembered:
        record: Remembered = msgspec.to_builtins(self)
        return record

    @property
    def flags(self) -> ReadOptions:
        return ReadOptions.saved({"options": self.options})

    @property
    def undated(self) -> bool:
        """Whether the history had no dates. Format 1 does not tell Unix times from labels."""
        if self.stamps:
            return self.stamps in ("none", "label")
        return bool(self.names) and not self.dates and not self.options.get("time_format")
