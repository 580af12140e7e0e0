"""Turns MQTT messages into readings.

A broker carries many kinds of message, and each must be settled as it comes. So each payload is
parsed here, and its meter, time and value are chosen among its fields. Those cells then go to a
`Reader` for their dates and numbers. There is one for each form of time, since a reader settles
that only once.
"""

import csv
import re
import time
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from tegstream.common.errors import DataError
from tegstream.common.notices import BAD_ROWS, Notices
from tegstream.common.times import SECOND
from tegstream.formats.cells.kinds import BLANK, NUMBER, kind_of
from tegstream.formats.columns.meters import MeterNames
from tegstream.formats.detect import messages
from tegstream.formats.detect.messages import Fields
from tegstream.formats.detect.series import matches
from tegstream.formats.io.lines import MAX_LINE
from tegstream.formats.options import ReadOptions
from tegstream.formats.parsers.records import leaves, parse_object
from tegstream.formats.probe import LiveProbe
from tegstream.formats.reader import Reader
from tegstream.live.sources.broker import Message
from tegstream.live.sources.names import known_level
from tegstream.series.readings import Clock, Readings

_BARE = "value"  # the one field of a payload that is only a number
_MOST_KINDS = 200
_HINT_AFTER = 20  # messages, of which none was a reading


class _Row(NamedTuple):
    kind: str  # rows of one kind have the same number of values and the same form of time
    topic: str
    cells: Fields


class Payloads:
    """Reads the messages of one subscription.

    `by_count` leaves their times out, for a model that was trained without them.
    """

    def __init__(
        self,
        flags: ReadOptions,
        notices: Notices,
        names: MeterNames,
        *,
        remembered: dict[str, Any],
        known_meters: Collection[str | None],
        one_topic: bool,
        by_count: bool = False,
    ) -> None:
        self.flags, self.notices, self.names = flags, notices, names
        self.clock: Clock | None = "count" if by_count else None
        self.n_others = 0
        self._remembered, self._saved = remembered, ReadOptions.saved(remembered)
        self._known, self._one_topic = known_meters, one_topic
        self._readers: dict[str, Reader] = {}
        self._last_arrival = 0
        self._has_read = False
        options = flags.inheriting(remembered)
        self._probe = LiveProbe(options, notices, names.title, bool(known_meters))

    def state(self) -> dict[str, Any]:
        readers = {kind: reader.state() for kind, reader in self._readers.items()}
        return {"clock": self.clock, "readers": readers}

    def restore(self, state: dict[str, Any], *, same_options: bool) -> None:
        self.clock = state["clock"] or self.clock
        for kind, saved in state["readers"].items() if same_options else ():
            self._reader(kind).restore(saved)

    def readings(self, arrived: Iterable[Message]) -> Iterator[Readings]:
        rows = [row for message in arrived for row in self._rows(message)]
        for kind, alike in groupby(rows, lambda row: row.kind):
            for block in self._read(kind, list(alike)):
                block = self._on_the_feeds_clock(block)
                self._has_read = True
                self._probe.add(block)
                yield block

    def _rows(self, message: Message) -> list[_Row]:
        channels = self.flags.channel or self._saved.channel or (None,)
        records = self._records(message.payload)
        found = (self._row(message, fields, one) for fields in records for one in channels)
        rows = [row for row in found if row]
        if not rows:
            self.n_others += 1
            if self.n_others == _HINT_AFTER and not self._has_read:
                self.notices.show(
                    f"None of the first {_HINT_AFTER} messages has a reading. The latest came on "
                    f"{message.topic[:100]!r}. Check the topic, and name the field with --value."
                )
        return rows

    def _records(self, payload: bytes) -> list[Fields]:
        """A payload is a JSON object, or lines that are each an object, a CSV row or a number."""
        if len(payload) > MAX_LINE:
            return []
        text = payload.decode(self.flags.encoding or "utf-8", "replace").strip()
        if text.startswith("{") and isinstance(record := parse_object(text), dict):
            return [{".".join(path): leaf for path, leaf in leaves(record)}]
        lines = text.splitlines()
        if len(lines) > 1:
            encoding = self.flags.encoding or "utf-8"
            parts = (line.encode(encoding, "replace") for line in lines)
            return [fields for part in parts for fields in self._records(part)]
        if kind_of(text.strip('"')) == NUMBER:
            return [{_BARE: text.strip('"')}]
        if text.startswith(("{", "[")) or "\0" in text:
            return []
        sep = self.flags.sep or next((mark for mark in "\t;|" if mark in text), ",")
        cells = [cell.strip() for cell in next(csv.reader([text], delimiter=sep), [])]
        names = self._remembered.get("names") or []
        if len(names) != len(cells):
            names = [str(number) for number in range(1, len(cells) + 1)]
        return [dict(zip(names, cells, strict=True))] if len(cells) > 1 else []

    def _row(self, message: Message, fields: Fields, channel: str | None) -> _Row | None:
        flags, saved = self.flags, self._saved
        with_topic = {"topic": message.topic} | fields
        for condition in flags.where or saved.where or ():
            name, _, pattern = condition.partition("=")
            found = messages.named_keys(with_topic, name)
            if (found and not matches(with_topic[found[0]], pattern)) or (
                flags.where and not found
            ):
                return None
        meter_keys = messages.named_keys(with_topic, flags.meter or saved.meter)
        if flags.meter and not meter_keys:
            return None
        time_keys = messages.named_keys(fields, flags.time or saved.time)
        time_keys = time_keys or messages.time_keys(fields, any_form=bool(flags.time_format))
        channel_keys = messages.named_keys(with_topic, channel)
        if channel and not channel_keys:
            return None
        if channel_keys and kind_of(with_topic[channel_keys[0]]) in (NUMBER, BLANK):
            value_keys = channel_keys
        else:  # the field, if any, names the channel
            channel = " ".join(with_topic[key] for key in channel_keys)
            taken = meter_keys + time_keys + channel_keys
            value_keys = self._value_keys(message.topic, fields, taken)
        if not value_keys:
            return None
        cells = {f"value{k}": str(with_topic[key]) for k, key in enumerate(value_keys)}
        if channel:
            cells["channel"] = channel
        if meter_keys in ([], ["topic"]):
            topic = with_topic["topic"] if meter_keys else message.topic
            cells["meter"] = known_level(topic, self._known) or topic
        else:
            cells["meter"] = " ".join(with_topic[key] for key in meter_keys)
        stamp = " ".join(fields[key] for key in time_keys if self.clock != "count").strip()
        cells["time"] = stamp or self._arrival(message)
        form = _form_of(stamp) if stamp else "arrival"
        return _Row(f"{len(value_keys)} {form}", message.topic, cells)

    def _value_keys(self, topic: str, fields: Fields, taken: list[str]) -> list[str]:
        wanted = self.flags.value or self._saved.value
        if found := messages.named_keys(fields, wanted):
            return found
        if list(fields) == [_BARE]:
            named = topic.rpartition("/")[2] == wanted or topic in self._known
            return [_BARE] if named or self._one_topic or not self.flags.value else []
        if self.flags.value:
            return []
        likely = messages.value_keys(fields, taken)
        if len(likely) > 1 and not self._has_read:
            self.notices.warn(
                "messages with several values",
                f"On {topic[:100]!r}, several fields could be the reading: "
                f"{', '.join(key[:60] for key in likely[:12])}. Choose one with --value.",
            )
        return likely if len(likely) == 1 else []

    def _arrival(self, message: Message) -> str:
        """Return the time of a message's arrival, as text.

        No two are the same, so that none is taken for a repeat.
        """
        self._last_arrival = max(int(message.arrived * SECOND), self._last_arrival + 1)
        seconds, micros = divmod(self._last_arrival, SECOND)
        local = time.localtime(seconds)
        return time.strftime(f"%Y-%m-%dT%H:%M:%S.{micros:06}%z", local)

    def _reader(self, kind: str) -> Reader:
        if kind not in self._readers:
            if len(self._readers) >= _MOST_KINDS:
                del self._readers[next(iter(self._readers))]
            n_values, form = kind.split(" ", 1)
            time_format = self.flags.time_format or self._saved.time_format
            flags = replace(
                self.flags.inheriting(self._remembered),
                time="time",
                meter="meter",
                value="+".join(f"value{k}" for k in range(int(n_values))),
                time_format=None if form == "arrival" else time_format,
                channel=("channel",) if self.flags.channel or self._saved.channel else None,
                where=None,
                sep=None,
                encoding=None,
            )
            habits = {"order": self._remembered.get("order", "ymd"), "decimal": "."}
            notices = _ByTopic(self.notices)
            self._readers[kind] = Reader("MQTT", flags, notices, self.names, remembered=habits)
        return self._readers[kind]

    def _read(self, kind: str, rows: list[_Row]) -> Iterator[Readings]:
        while rows:
            reader = self._reader(kind)
            part = rows if reader.layout else rows[:1]
            rows = rows[len(part) :]
            assert isinstance(reader.notices, _ByTopic)
            reader.notices.rows = part
            try:
                blocks = list(reader.read_records([row.cells for row in part]))
                if not all(block.dated for block in blocks):
                    raise DataError(f"{part[0].cells['time'][:60]!r} is no date. See --time-format")
            except DataError as error:
                if self.notices.strict:
                    raise
                del self._readers[kind]
                reader.notices.bad_message(part[0], str(error).removeprefix("MQTT: ").rstrip("."))
            else:
                yield from blocks

    def _on_the_feeds_clock(self, block: Readings) -> Readings:
        """Some devices give no zone, and some one. A time with none is on this machine's clock."""
        self.clock = self.clock or block.clock
        if block.clock == self.clock:
            return block
        if self.clock == "count":
            return Readings("count", block.meters, block.values)
        offset = time.localtime().tm_gmtoff
        if self.clock == "naive":
            walls = block.times + offset * SECOND
            return replace(block, clock="naive", times=walls, offsets=np.zeros_like(block.offsets))
        offsets = np.full_like(block.offsets, offset)
        return replace(block, clock="aware", times=block.times - offset * SECOND, offsets=offsets)


class _ByTopic(Notices):
    """Passes a reader's notices on, with a message's topic in place of a line number."""

    def __init__(self, outer: Notices) -> None:
        super().__init__()
        self._outer = outer
        self.rows: list[_Row] = []  # those being read

    def bad_row(self, source: str, line: int, reason: str) -> None:
        self.bad_message(self.rows[line], reason)

    def bad_message(self, row: _Row, reason: str) -> None:
        message = f"a message on {row.topic[:100]!r}: {reason}."
        if self._outer.strict:
            raise DataError(f"MQTT, {message} Mend the sender, or leave out --strict.")
        self._outer.warn(BAD_ROWS, f"Bad row: {message}")


def _form_of(stamp: str) -> str:
    """What a reader settles once: the marks in a date, and whether it has a zone.

    >>> _form_of("2024-01-31T09:00:00.25+01:00") == _form_of("2025-10-05T10:30:00-05:00")
    True
    """
    plain = re.sub(r"(?<=:\d\d)[.,]\d+", "", stamp[:60])
    plain = re.sub(r"(?<=\d) ?(Z|(?<=:\d\d)[+-]\d\d:?\d\d)$", "+", plain)
    return re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "0", plain))
