"""Green Button XML (ESPI), in which North American utilities give out readings.

It is an Atom feed whose entries are joined by links. An IntervalBlock's readings belong to a
MeterReading, which is one channel of a UsagePoint, and whose ReadingType gives the unit and a
power of ten. Entries come in any order, so the readings are kept as plain numbers until the end.
"""

import codecs
import json
import math
import re
from array import array
from collections import Counter
from dataclasses import dataclass, field
from typing import IO, NamedTuple
from xml.parsers import expat

import numpy as np
import pyarrow as pa

from tegstream.common.errors import DataError
from tegstream.common.times import SECOND, format_duration
from tegstream.formats.layout import NoRows
from tegstream.formats.options import ReadOptions
from tegstream.formats.parsers.arrow import Batches
from tegstream.formats.rows import Sample, Table, as_column, as_strings

MAX_BYTES = 1 << 30
MAX_READINGS = 5_000_000
MAX_ENTRIES = 200_000
MAX_DEPTH = 50
MAX_NAMES = 10_000  # of elements and attributes, which the parser keeps
MAX_TAG_BYTES = 1 << 20
_PIECE = 1 << 18
_MAX_TEXT = 500  # characters of an element's text or of a link
_MAX_LINKS = _MAX_CODES = 20

_ROOT = re.compile(r"<(?![?!])([^\s/>]+)")
_OPENING = re.compile(r"<\?xml|<!|<[^>,;]+ xmlns|<[\w:]+>\s*<|<html\b", re.IGNORECASE)
_UNITS = {"72": "Wh", "38": "W", "73": "VArh", "63": "VAr", "71": "VAh", "61": "VA", "42": "m3"}
_UNITS |= {"119": "ft3", "128": "gal", "134": "L", "169": "therm"}
_FLOWS = {"1": "delivered", "4": "net", "19": "received", "20": "total"}
_FLOWS |= dict.fromkeys(("10", "16", "17"), "received")  # quadrants 2 and 3, together or alone
# Codes of ReadingQuality, of which a reading may have several.
_FAILED, _FORECAST, _VERIFIED = "10", "12", "18"
_ESTIMATED = {"8", "9"}
_QUALITIES = ["actual", "estimated", "missing"]
_UNSTATED = -1
_TYPE_FIELDS = ("uom", "powerOfTenMultiplier", "flowDirection", "intervalLength", "defaultQuality")
_KINDS = ("UsagePoint", "MeterReading", "ReadingType")


def opens(head: str, options: ReadOptions, *, final: bool) -> bool | None:
    if not head.startswith("<"):
        return False
    if _OPENING.match(head):
        return True
    return False if final or head.partition(">")[2].strip() else None


def is_closed(head: str, tail: str) -> bool:
    root = _ROOT.search(head)
    return bool(root and tail.endswith(f"</{root[1]}>"))


def read(file: IO[bytes], options: ReadOptions, usual_table: int | None) -> Table:
    feed = _Feed()
    feed.parse(file)
    if not feed.values:
        raise NoRows(
            "this XML holds no Green Button interval readings. Export the readings as Green "
            "Button XML or as CSV"
        )
    blocks = [entry for entry in feed.entries if entry.n_readings]
    of_block = _channels(feed.entries)
    channels = list(dict.fromkeys(of_block))
    numbers = {channel: number for number, channel in enumerate(channels)}
    codes = np.repeat([numbers[channel] for channel in of_block], [b.n_readings for b in blocks])
    powers = np.array([channel.power for channel in channels])[codes]
    raw = np.frombuffer(feed.values)
    with np.errstate(over="ignore"):  # dividing keeps 1234 × 10⁻³ at 1.234
        values = np.where(powers < 0, raw / 10.0**-powers, raw * 10.0**powers)
    stated = np.frombuffer(feed.qualities, np.int8)
    usual = np.array([channel.quality for channel in channels], np.int8)[codes]
    qualities = np.where(stated == _UNSTATED, usual, stated)
    is_unusable = qualities == _QUALITIES.index("missing")
    values[is_unusable] = np.nan

    def labels(texts: list[str]) -> object:
        return pa.DictionaryArray.from_arrays(as_column(codes), as_strings(texts))

    columns = {
        "time": as_column(np.frombuffer(feed.starts, np.int64), pa.timestamp("s", "UTC")),
        "value": as_column(values),
        "channel": labels(_channel_names(channels)),
        "unit": labels([channel.unit for channel in channels]),
        "meter": labels([channel.meter for channel in channels]),
        "quality": pa.DictionaryArray.from_arrays(as_column(qualities), as_strings(_QUALITIES)),
    }
    fleet = len({channel.meter for channel in channels}) > 1
    roles = Sample([], [], time=0, value=1, meter=4 if fleet else None, channel=2, series=[2, 3])
    units = " and ".join(dict.fromkeys(channel.unit or "no stated unit" for channel in channels))
    words = f"Green Button XML, in {units}"
    if is_unusable.any():
        words += ", with failed and forecast readings as missing"
    if not options.tz:
        words += " (--tz gives its times a local clock)"
    return Batches(iter([pa.record_batch(columns)]), [words], roles)


@dataclass(slots=True)
class _Entry:
    kind: str = ""
    link: str = ""  # its own, or else that of the collection that it is in
    related: list[str] = field(default_factory=list)
    fields: dict[str, str] = field(default_factory=dict)  # of a ReadingType
    n_readings: int = 0


class _Channel(NamedTuple):
    meter: str
    link: str  # of its MeterReading, which tells apart channels that are otherwise alike
    flow: str
    unit: str
    seconds: str
    power: int
    quality: int  # of the readings that state none


class _Feed:
    """Collects the Atom feed's entries and readings, from the events of an XML parser."""

    def __init__(self) -> None:
        self.entries = [_Entry()]
        self.starts, self.values = array("q"), array("d")
        self.qualities = array("b")  # places in _QUALITIES
        self._codes: set[str] = set()  # of the present reading's quality
        self._path: list[str] = []
        self._text = ""
        self._reading: dict[str, str] = {}
        self._parser = expat.ParserCreate("utf-8")

    def parse(self, file: IO[bytes]) -> None:
        parser = self._parser
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = (
            self._add_text,
            _refuse_doctype,
        )
        parser.buffer_text = True
        # All that is read is ASCII, so it does not matter which code page the titles are in.
        encoding = json.detect_encoding(file.read(4))
        file.seek(0)
        fed = 0
        try:
            for text in codecs.iterdecode(
                iter(lambda: file.read(_PIECE), b""), encoding, "replace"
            ):
                data = (text if fed else text.lstrip()).encode()
                parser.Parse(data)
                fed += len(data)
                _check_count(len(parser.intern), MAX_NAMES, "kinds of XML element")
                if fed - parser.CurrentByteIndex > MAX_TAG_BYTES:
                    raise DataError(f"an XML tag is longer than {MAX_TAG_BYTES:,} bytes, the limit")
            parser.Parse(b"", True)
        except (expat.ExpatError, UnicodeError) as error:
            raise DataError(f"its XML is damaged or cut short ({error}). Get it again") from None

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        name, entry = tag.rpartition(":")[2], self.entries[-1]
        self._path.append(name)
        self._text = ""
        if len(self._path) > MAX_DEPTH:
            raise DataError(f"its XML is nested more than {MAX_DEPTH} deep, which is the limit")
        if name == "IntervalReading":
            self._reading, self._codes = {}, set()
        elif name == "entry":
            self.entries.append(_Entry())
            _check_count(len(self.entries), MAX_ENTRIES, "entries")
        elif name in _KINDS and not entry.kind:
            entry.kind = name
        elif name == "link":
            link, role = attributes.get("href", "")[-_MAX_TEXT:].strip("/"), attributes.get("rel")
            if role == "self" or (role == "up" and not entry.link):
                entry.link = link
            elif role == "related" and "ReadingType" in link and len(entry.related) < _MAX_LINKS:
                entry.related.append(link)

    def _add_text(self, text: str) -> None:
        self._text = (self._text + text).lstrip()[:_MAX_TEXT]

    def _end(self, tag: str) -> None:
        name = self._path.pop()
        parent = self._path[-1] if self._path else ""
        if (parent, name) in (("timePeriod", "start"), ("IntervalReading", "value")):
            self._reading[name] = self._text.strip()
        elif (parent, name) == ("ReadingQuality", "quality") and len(self._codes) < _MAX_CODES:
            self._codes.add(self._text.strip())
        elif parent == "ReadingType" and name in _TYPE_FIELDS:
            self.entries[-1].fields[name] = self._text.strip()
        elif name == "IntervalReading":
            self._add_reading(self._reading.get("start", ""), self._reading.get("value", ""))

    def _add_reading(self, start: str, value: str) -> None:
        try:
            seconds, number = float(start), float(value) if value else math.nan
            if not 0 <= seconds < 2**32:
                raise ValueError(start)
        except ValueError:
            raise DataError(
                f"the reading that ends on line {self._parser.CurrentLineNumber} needs a start in "
                f"Unix seconds and a number, but has {start[:40]!r} and {value[:40]!r}. Mend it"
            ) from None
        self.starts.append(int(seconds))
        self.values.append(number)
        self.qualities.append(_quality(self._codes) if self._codes else _UNSTATED)
        self.entries[-1].n_readings += 1
        _check_count(len(self.values), MAX_READINGS, "readings")


def _refuse_doctype(*declaration: object) -> None:
    raise DataError(
        "its XML has a DOCTYPE, which can declare entities, and those are refused. Green Button "
        "XML has none: if this is a web page, download the export itself"
    )


def _check_count(count: int, limit: int, things: str) -> None:
    if count > limit:
        raise DataError(f"it has more than {limit:,} {things}, the limit. Export less at once")


def _channels(entries: list[_Entry]) -> list[_Channel]:
    """Return the channel of each entry that has readings.

    Where its links lead nowhere, it belongs to the latest entries of each kind before it.
    """
    by_link = {(entry.kind, entry.link): entry for entry in entries if entry.kind and entry.link}
    types = [entry for entry in entries if entry.kind == "ReadingType"]
    latest = {kind: _Entry() for kind in _KINDS} | {"ReadingType": types[0] if types else _Entry()}
    channels = []
    for entry in entries:
        if entry.kind:
            latest[entry.kind] = entry
        if not entry.n_readings:
            continue
        link = entry.link.partition("/IntervalBlock")[0]
        reading = by_link.get(("MeterReading", link), latest["MeterReading"])
        linked = (by_link.get(("ReadingType", related)) for related in reading.related)
        fields = next(filter(None, linked), latest["ReadingType"]).fields
        point = link if "UsagePoint/" in link else latest["UsagePoint"].link
        meter = point.rpartition("UsagePoint/")[2].partition("/")[0]
        unit = fields.get("uom", "")
        channels.append(
            _Channel(
                meter=meter or "unnamed",
                link=reading.link,
                flow=_FLOWS.get(fields.get("flowDirection", ""), "delivered"),
                unit=_UNITS.get(unit, f"unit {unit}" if unit else ""),
                seconds=fields.get("intervalLength", ""),
                power=_power(fields.get("powerOfTenMultiplier") or "0"),
                quality=_quality({fields.get("defaultQuality", "")}),
            )
        )
    return channels


def _quality(codes: set[str]) -> int:
    """Return the place in _QUALITIES of a reading that has these codes."""
    if _FORECAST in codes:
        return _QUALITIES.index("missing")
    if codes & _ESTIMATED:  # an estimate may stand in for a reading that failed
        return _QUALITIES.index("estimated")
    has_failed = _FAILED in codes and _VERIFIED not in codes
    return _QUALITIES.index("missing" if has_failed else "actual")


def _power(text: str) -> int:
    if not re.fullmatch(r"[+-]?(1[0-2]|\d)", text):
        raise DataError(f"its powerOfTenMultiplier {text[:40]!r} is not from -12 to 12. Mend it")
    return int(text)


def _channel_names(channels: list[_Channel]) -> list[str]:
    """Name each channel by its direction of flow, and by as much more as is needed to tell a
    meter's channels apart.
    """
    names = [channel.flow for channel in channels]
    details = (
        [channel.unit for channel in channels],
        [_interval(channel.seconds) for channel in channels],
        [str(number) for number in range(1, len(channels) + 1)],
    )
    for detail in details:
        keys = [(channel.meter, name) for channel, name in zip(channels, names, strict=True)]
        variants = Counter(key for key, _ in set(zip(keys, detail, strict=True)))
        names = [
            f"{key[1]} {word}".strip() if variants[key] > 1 else key[1]
            for key, word in zip(keys, detail, strict=True)
        ]
    return names


def _interval(seconds: str) -> str:
    return (
        format_duration(int(seconds) * SECOND) if seconds.isdecimal() and len(seconds) < 10 else ""
    )
