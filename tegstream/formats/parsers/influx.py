"""Reads InfluxDB's line protocol: `measurement,tag=a field=1.5 1739750400000000000`.

Each line becomes a record of named cells, which is then read as a JSON object is.
"""

import re
from typing import Self

from msgspec import field

from tegstream.formats.io.lines import OVERLONG, TOO_LONG, Lines
from tegstream.formats.layout import Layout
from tegstream.formats.options import ReadOptions
from tegstream.formats.parsers.records import JsonObject, Paths, sample_records, split_records
from tegstream.formats.rows import Exact, LineFormat, Rows, Sample

MEASUREMENT, TIME = "measurement", "time"
_NAME = r"(?:[^\\ ,=]|\\.)+"
_MEASUREMENT = r"(?:[^\\ ,]|\\.)+"  # unlike other names, it may hold a bare =
_NUMBER = r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?"
_VALUE = rf'({_NUMBER})[iu]?|"((?:[^"\\]|\\.)*)"|((?i:true|false|t|f))'
_FIELD = re.compile(rf"({_NAME})=(?:{_VALUE})")
_TAG = re.compile(rf",({_NAME})=({_NAME})")
_POINT = re.compile(
    rf"(?P<measurement>{_MEASUREMENT})(?P<tags>(?:{_TAG.pattern})*) +"
    rf"(?P<fields>{_FIELD.pattern}(?:,{_FIELD.pattern})*)(?: +(?P<time>-?\d+))?"
)
_ESCAPE = re.compile(r'\\([ ,="\\])')
_STAMP = re.compile(r"(\w+=(?=[\d:./T-]{8}))?\d[\d:./T+Z-]*[ ,]")  # bare, or as in ts=…
_NO_POINTS = ("#", "CREATE DATABASE ")  # as in an export's head


class LineProtocol(LineFormat, tag="influx"):
    paths: Paths = field(name="paths")

    @classmethod
    def recognise(cls, texts: list[str], options: ReadOptions) -> tuple[Self, Sample] | None:
        filled = [text.strip() for text in texts if _is_filled(text)]
        # A log line that begins with its time can have this shape too.
        fitting = sum(
            not _STAMP.match(text) and bool(_POINT.fullmatch(text)) for text in filled[:50]
        )
        if options.sep or not fitting or 2 * fitting < len(filled[:50]):
            return None
        points = [point for text in filled if (point := _POINT.fullmatch(text))]
        paths, sample = sample_records(map(_record, points))
        tags = {name for point in points for name in _tags(point)}
        sample.series = [k for k, name in enumerate(sample.names) if name in tags]
        sample.time = paths.index([TIME]) if [TIME] in paths else None
        return cls(paths), sample

    def split(self, lines: Lines, layout: Layout, *, final: bool) -> Rows:
        fields = {self.paths[column][0] for column in layout.values}
        records: list[tuple[int, JsonObject | str]] = []
        for number, text in enumerate(lines.texts(), lines.first):
            if not _is_filled(text):
                continue
            if not (point := _POINT.fullmatch(text.strip())):
                records.append(
                    (number, TOO_LONG if text == OVERLONG else "it is not line protocol")
                )
            # Each field may be written on lines of its own.
            elif not fields.isdisjoint(record := _record(point)):
                records.append((number, record))
        return split_records(records, self.paths, layout)

    def describe(self) -> list[str]:
        return ["InfluxDB line protocol"]


def _is_filled(text: str) -> bool:
    return bool(text.strip()) and not text.lstrip().startswith(_NO_POINTS)


def _tags(point: re.Match[str]) -> JsonObject:
    tags = {_plain(name): _plain(value) for name, value in _TAG.findall(point["tags"])}
    return {MEASUREMENT: _plain(point["measurement"])} | tags


def _record(point: re.Match[str]) -> JsonObject:
    record = _tags(point)
    at = 0
    while found := _FIELD.match(point["fields"], at):
        name, number, text, truth = found.groups()
        record[_plain(name)] = Exact(number) if number else _plain(text or truth or "")
        at = found.end() + 1
    if point["time"]:
        record[TIME] = point["time"]
    return record


def _plain(text: str) -> str:
    return _ESCAPE.sub(r"\1", text) if "\\" in text else text
