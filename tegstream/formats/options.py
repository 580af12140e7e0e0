"""The options by which a user says how a feed is read, as flags or as keywords of `read`.

They are checked when they are made, so a wrong one is refused before any file is opened.
"""

import codecs
from dataclasses import asdict, dataclass, fields
from datetime import UTC, datetime
from typing import Any

from tegstream.common.errors import DataError, UsageError
from tegstream.formats.cells.stamps import NAMED_FORMATS, ORDER_WORDS
from tegstream.series.shaping import Shaping

_SEPARATOR_WORDS = {"tab": "\t", "\\t": "\t", "space": " "}


@dataclass(frozen=True)
class ReadOptions(Shaping):
    """The options of docs/feeds.md. None leaves a choice to the model's memory, or to detection."""

    time: str | None = None
    value: str | None = None
    meter: str | None = None
    where: tuple[str, ...] | None = None
    time_format: str | None = None
    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    wide: bool | None = None
    table: int | None = None
    channel: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "where", tuple(self.where) if self.where else None)
        channels = (self.channel,) if isinstance(self.channel, str) else self.channel
        object.__setattr__(self, "channel", tuple(channels) if channels else None)
        object.__setattr__(self, "sep", _SEPARATOR_WORDS.get(self.sep or "", self.sep))
        if self.sep is not None and (len(self.sep.encode()) != 1 or self.sep in '"\r\n\0'):
            raise UsageError(
                f"--sep takes one ASCII character, 'tab' or 'space', not {self.sep!r}."
            )
        for condition in self.where or ():
            if "=" not in condition:
                raise UsageError(
                    f"--where takes COLUMN=GLOB, such as 'Type=Import*', not {condition!r}."
                )
        if self.decimal not in (None, ".", ","):
            raise UsageError(f"--decimal takes '.' or ',', not {self.decimal!r}.")
        if self.table is not None and self.table < 1:
            raise UsageError(f"--table counts from 1, so it cannot be {self.table}.")
        if self.encoding is not None:
            _check_encoding(self.encoding)
        if self.time_format not in (None, *NAMED_FORMATS, *ORDER_WORDS):
            _check_time_format(str(self.time_format))
        super().__post_init__()

    def given(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value is not None}

    @classmethod
    def saved(cls, remembered: dict[str, Any]) -> "ReadOptions":
        try:
            return cls(**remembered.get("options", {}))
        except (TypeError, AttributeError):
            raise DataError("The model's record of how to read is damaged. Train again.") from None


OPTION_NAMES = tuple(field.name for field in fields(ReadOptions))


def _check_encoding(name: str) -> None:
    try:
        "a".encode(codecs.lookup(name).name)
        b"\xff".decode(name, "replace")
    except (LookupError, ValueError):
        raise UsageError(f"Unknown --encoding {name!r}. Try utf-8, utf-16 or cp1252.") from None


def _check_time_format(pattern: str) -> None:
    try:
        example = datetime(2024, 11, 23, 14, 30, tzinfo=UTC).strftime(pattern)
        if datetime.strptime(example, pattern).date().isoformat() in ("2024-11-23", "2024-11-01"):
            return
    except Exception:  # strptime lets errors from `re` through
        pass
    raise UsageError(
        f"--time-format {pattern!r} does not give a whole date, nor a month and its year. "
        "Use strptime codes, such as '%d/%m/%Y %H:%M', or one of dmy, mdy, excel and cer."
    )
