"""Lines of `topic payload`, as `mosquitto_sub -v` prints them. The topic is the meter.

A line may begin with the time at which it was received. The payload is a JSON object, a number,
or a time and a number.
"""

import re
from typing import Self

from msgspec import field

from tegstream.formats.cells.kinds import NUMBER, is_time, kind_of
from tegstream.formats.io.lines import OVERLONG, TOO_LONG, Lines
from tegstream.formats.layout import Layout
from tegstream.formats.options import ReadOptions
from tegstream.formats.parsers import records as json_records
from tegstream.formats.rows import LineFormat, Rows, Sample

TOPIC, RECEIVED = "topic", "received"
_RECEIVED = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\S+|\d{10}(?:\.\d+)?) +")
_TIMED_NUMBER = re.compile(r" (\d{4}-\d\d-\d\d[T ]\d\d:[^\s,;]+|\d{10,19})[,; ] ?(\S+)$")
_PATH = re.compile(r"/?[^\W\d][^\s/,;|\"]*/[^,;|\t\"]*")
_NAME = re.compile(r"[^,;|\t\"{\[]*")


class Topics(LineFormat, tag="topics"):
    paths: json_records.Paths = field(name="paths")

    @classmethod
    def recognise(cls, texts: list[str], options: ReadOptions) -> tuple[Self, Sample] | None:
        filled = [text for text in texts if text.strip()]
        if options.sep or 2 * sum(map(_is_message, filled[:50])) < len(filled[:50]):
            return None
        messages = map(_parse, filter(_is_message, filled))  # and not such words as "Online"
        records = [record for record in messages if isinstance(record, dict)]
        if options.time != RECEIVED and any(map(_has_own_time, records)):
            for record in records:
                record.pop(RECEIVED, None)
        paths, sample = json_records.sample_records(records)
        sample.meter = paths.index([TOPIC]) if [TOPIC] in paths else None
        sample.time = paths.index([RECEIVED]) if [RECEIVED] in paths else None
        return cls(paths), sample

    def split(self, lines: Lines, layout: Layout, *, final: bool) -> Rows:
        texts = enumerate(lines.texts(), lines.first)
        records = ((number, _parse(text)) for number, text in texts if text.strip())
        return json_records.split_records(records, self.paths, layout)

    def describe(self) -> list[str]:
        return ["topics with their messages"]


def _parts(text: str) -> tuple[json_records.JsonObject, str]:
    """What a line says about its message, and the payload."""
    text = text.strip()
    about = {}
    if received := _RECEIVED.match(text):
        about[RECEIVED], text = received[1], text[received.end() :]
    cut = f" {text}".find(" {")
    if cut < 0:
        timed = _TIMED_NUMBER.search(text[-100:])
        cut = len(text) - len(timed[0]) + 1 if timed else text.rfind(" ") + 1
    if topic := text[:cut].strip():
        about[TOPIC] = topic
    return about, text[cut:]


def _parse(text: str) -> json_records.JsonObject | str:
    if text == OVERLONG:
        return TOO_LONG
    about, payload = _parts(text)
    if payload.startswith("{"):
        record = json_records.parse_object(payload)
        return record if isinstance(record, str) else record | about
    if timed := _TIMED_NUMBER.fullmatch(f" {payload}"):
        return {"time": timed[1], "value": timed[2]} | about
    return {"value": payload} | about


def _is_message(text: str) -> bool:
    """Whether a line is a topic with its payload.

    Before a bare number the topic must have a slash, or it could be a table's first cell.
    """
    about, payload = _parts(text)
    topic = about.get(TOPIC, "")
    if payload.startswith("{"):
        return bool(about and _NAME.fullmatch(topic)) and isinstance(
            json_records.parse_object(payload), dict
        )
    number = kind_of(payload) == NUMBER or _TIMED_NUMBER.fullmatch(f" {payload}")
    # More numbers before the last one make it a table with spaces.
    more = any(kind_of(word) == NUMBER and "." in word for word in topic.split()[1:])
    dated = any(map(is_time, topic.split()))
    return bool(number and _PATH.fullmatch(topic)) and not (more or dated)


def _has_own_time(record: json_records.JsonObject) -> bool:
    return any(is_time(cell) for path, cell in json_records.leaves(record) if path != (RECEIVED,))
