"""Feeds mangled inputs to the readers, in this process, and fails on anything but a clear refusal.

    python benchmarks/fuzz.py [INPUTS] [SEED]

Most inputs go straight to one parser, which is cheap. The rest go through the whole reader, once
whole and once in pieces, which must agree. The same seed gives the same inputs.
"""

import copy
import io
import json
import random
import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise

from tegstream.common.errors import DataError
from tegstream.common.notices import Notices
from tegstream.formats.cells import numbers, stamps
from tegstream.formats.columns.meters import MeterNames
from tegstream.formats.detect.columns import detect_layout
from tegstream.formats.detect.tables import Tables
from tegstream.formats.io.lines import Lines
from tegstream.formats.memory import Memory
from tegstream.formats.options import ReadOptions
from tegstream.formats.parsers import greenbutton, jsondocument, line_patterns
from tegstream.formats.parsers.delimited import Delimited
from tegstream.formats.parsers.known import recognise_lines
from tegstream.formats.reader import Reader
from tegstream.formats.rows import LineFormat, Sample

SLOW_SECONDS = 1.0

Target = Callable[[random.Random], object]


def rows(form: str, header: str = "", n_rows: int = 4) -> str:
    """`form` has H for the hour, V for the value and U for the Unix time."""
    return header + "".join(
        form.replace("H", f"{n % 24:02}")
        .replace("V", f"{n % 5}.5")
        .replace("U", str(1710288000 + 3600 * n))
        for n in range(n_rows)
    )


LINES = {
    "csv": rows('2024-03-13 H:00,"a",V\n', "Title\ntime,id,kwh\n"),
    "nem12": "100,NEM12,1,A,B\n200,61,E1,1,E1,N1,7,kWh,480,\n300,20240313,1,2,3,A,,,,\n"
    "300,20240314,4,0,6,V,,,,\n400,1,2,N,,\n400,3,3,S14,1,\n900\n",
    "influx": rows('use,site=a\\ b kwh=V,note="x y",ok=t U000000000\n'),
    "topics": rows('tele/plug {"time":"2024-03-13T H:00","e":{"kwh":V}}\n'),
    "bare topics": rows("U home/plug V\n"),
    "json": rows('{"id": "a", "at": U, "m": {"kwh": V}, "ok": null}\n'),
}
XML = (
    '<?xml version="1.0"?><feed><entry><link rel="self" href="ReadingType/1"/><ReadingType>'
    "<uom>72</uom><powerOfTenMultiplier>-3</powerOfTenMultiplier></ReadingType></entry><entry>"
    + rows(
        "<IntervalReading><timePeriod><start>U</start></timePeriod><value>V</value></IntervalReading>",
        n_rows=2,
    )
    + "</entry></feed>"
)
DOCUMENTS = [
    json.dumps({"meters": [{"id": 1, "values": [{"at": "2024-03-13", "kwh": 1.5}] * 2}]}, indent=0),
    json.dumps([{"columns": ["t", "v"], "values": [[1710288000, 1], [1710291600, 2]]}]),
    json.dumps({"t": ["2024-03-13", "2024-03-14"], "v": [1, 2], "by": {"2024-03-13": 1}}),
]
TABLES = rows("2024-03-13 H:00,V\n", "time,import\n", 2) + rows(
    "2024-03-13 H:00,V\n", "\nt,kwh\n", 2
)
FILES: list[tuple[str, dict[str, object]]] = [
    *((text, {}) for text in (*LINES.values(), XML, *DOCUMENTS, TABLES)),
    (TABLES, {"table": 2}),
    (rows("2024-10-27 H:00,V,,7\n", "time,a,b,c\n"), {"wide": True, "tz": "Europe/Berlin"}),
    (rows("kH,V,2,3\n", "id,2024/3/13,2024/3/14,2024/3/15\n"), {}),
    (rows("1392 195H V\n"), {"time_format": "cer", "tz": "Europe/Dublin"}),
    (rows("45705.H;V\n", "time;kwh\n"), {}),
    (rows("Mon 13 Mar 2024;H;V;\n", "date;hour;a;b\n"), {"value": "a+b"}),
    (rows("2024-03-H,1,2,V,4\n", "day,6 am,12 pm,6 pm,12 am\n"), {}),
]
CELLS = [
    *["2024-03-13T22:00:00.5+01:00", "13/03/24 10:00 PM", "Mon, 13 Mar 2024 22:00 CET+0100"],
    *["März 13th, 2024 at 1:00 pm", "tiistai 1.3.2022 00:00 to 1.3.2022 01:00", "45705.0417"],
    *["19547", "1739750400000000000", "1.234,5 kWh", "-1e3", "00:15-00:30", "20240313T2200Z"],
]
BITS = [
    *"\0\r\n\t ,;:\"'\\/=#{}[]<>-+.eEiNV09²٣é\u202f\ufeff",
    *["9" * 30, "1e999", "null", "NaN", '""', "\n\n", "24:00", "400,", "&amp;", "\\ud800", "0000"],
]


def mangled(text: str, rng: random.Random) -> str:
    for _ in range(rng.choice((1, 1, 2, 3, 6))):
        start = rng.randrange(len(text) + 1)
        stop = start + rng.choice((0, 1, 1, 2, 5, 20))
        elsewhere = rng.randrange(len(text) + 1)
        copied = text[elsewhere : elsewhere + rng.choice((1, 4, 30))]
        text = (
            text[:start]
            + rng.choice(("", copied, rng.choice(BITS), rng.choice(BITS)))
            + text[stop:]
        )
    return text


def as_lines(text: str) -> Lines:
    data = f"{text}\n".replace("\r", "\n").encode()
    return Lines(1, data.count(b"\n"), data)


def cells(rng: random.Random) -> None:
    cell = mangled(rng.choice(CELLS), rng)
    with suppress(ValueError):
        stamps.parse_stamp(
            cell, rng.choice(("dmy", "mdy")), rng.choice((None, None, "cer", "excel"))
        )
    with suppress(ValueError):
        stamps.parse_time_of_day(cell)
    with suppress(ValueError):
        numbers.parse_number(cell, rng.choice((".", ",", None)))


def recognised(text: str) -> tuple[LineFormat, Sample]:
    texts, options = text.splitlines(), ReadOptions()
    return recognise_lines(texts, options) or Delimited.recognise(texts, options)


def line_format(text: str) -> Target:
    """Mangled lines that come after the layout is known."""
    lines, sample = recognised(text)
    layout = detect_layout(sample, ReadOptions(), Memory(), (), final=True)
    return lambda rng: copy.copy(lines).split(as_lines(mangled(text, rng)), layout, final=True)


def patterns() -> Target:
    text = LINES["json"] * 20
    lines, sample = recognised(text)
    layout = detect_layout(sample, ReadOptions(meter="id"), Memory(), (), final=True)

    def compare(rng: random.Random) -> None:
        given, results = as_lines(mangled(text, rng)), []
        for line_patterns._WORTH_IT in (10**9, 64):
            found = lines.split(given, layout, final=True)
            columns = [column.to_pylist() for column in found.columns.values()]
            results.append((found.numbers.tolist(), columns, found.problems))
        assert results[0] == results[1], given.data

    return compare


def xml(rng: random.Random) -> None:
    greenbutton.read(io.BytesIO(mangled(XML, rng).encode()), ReadOptions(), None)


def json_document(rng: random.Random) -> None:
    data = mangled(rng.choice(DOCUMENTS), rng).encode()
    jsondocument.read(io.BytesIO(data), ReadOptions(), 1).sample(10)


def tables(rng: random.Random) -> None:
    found = Tables.begin(2, has_meters=False)
    for number, text in enumerate(mangled(TABLES, rng).split("\n"), 1):
        found.take(number, text)


def outcome(data: bytes, options: dict[str, object], cuts: list[int]) -> object:
    reader = Reader("feed", ReadOptions(**options), Notices(), MeterNames())
    blocks = []
    try:
        for start, stop in pairwise([0, *cuts, len(data)]):
            blocks += reader.feed(data[start:stop])
        blocks += reader.finish()
    except DataError as error:
        return str(error)
    return [
        [item for block in blocks for item in map(repr, getattr(block, name).tolist())]
        for name in ("meters", "times", "values")
    ]


def whole_reader(rng: random.Random) -> None:
    text, options = rng.choice(FILES)
    data = mangled(text, rng).encode(rng.choice(("utf-8",) * 5 + ("utf-16", "cp1252")), "replace")
    cuts = sorted(rng.randrange(len(data) + 1) for _ in range(3))
    try:
        assert outcome(data, options, []) == outcome(data, options, cuts)
    except Exception as error:
        error.add_note(f"{data!r} with {options}, cut at {cuts}")
        raise


def main(n_inputs: int = 1_000_000, seed: int = 0) -> int:
    warnings.simplefilter("error")
    targets: dict[str, tuple[Target, float]] = {
        "cells": (cells, 30),
        **{name: (line_format(text), 7) for name, text in LINES.items()},
        "json pattern": (patterns(), 1),
        "green button": (xml, 8),
        "json document": (json_document, 8),
        "tables": (tables, 6),
        "whole reader": (whole_reader, 5),
    }
    names = random.Random(seed).choices(
        list(targets), [share for _, share in targets.values()], k=n_inputs
    )
    faults: Counter[str] = Counter()
    for number, name in enumerate(names):
        began = time.process_time()
        try:
            with suppress(DataError):
                targets[name][0](random.Random(f"{seed} {number}"))
            assert time.process_time() - began < SLOW_SECONDS, "too slow"
        except Exception as error:
            fault = f"{name}: {type(error).__name__} {str(error)[:25]}"
            faults[fault] += 1
            if faults[fault] <= 3:
                print(
                    f"Input {number}, {name}: {error!r}",
                    *getattr(error, "__notes__", ()),
                    flush=True,
                )
    for name, count in Counter(names).most_common():
        print(f"{count:>9,} {name}")
    print(f"{n_inputs:,} inputs, {faults.total():,} faults.")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
