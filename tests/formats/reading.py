"""Reads text whole, byte by byte, and as a live feed that pauses after each byte."""

import math
from datetime import UTC, datetime, timedelta
from itertools import pairwise

from tegstream.common.notices import Notices
from tegstream.common.times import from_micros
from tegstream.formats.columns.meters import MeterNames
from tegstream.formats.options import ReadOptions
from tegstream.formats.reader import Reader

TIMES = [datetime(2024, 3, 13, 22) + timedelta(hours=n) for n in range(6)]
VALUES = [0.5, 1.25, 0.0, 2.0, 0.125, 3.5]


EXPECTED = list(zip(TIMES, VALUES, strict=True))


def read(data, cuts=(), *, pausing=False, remembered=None, **options):
    """The (meter, time or label, value) of each reading, and the notices."""
    data = data.encode() if isinstance(data, str) else data
    said, names, blocks = [], MeterNames(), []
    notices = Notices(said.append, strict=options.pop("strict", False))
    reader = Reader("feed", ReadOptions(**options), notices, names, remembered=remembered)
    for start, stop in pairwise([0, *sorted(cuts), len(data)]):
        blocks += reader.feed(data[start:stop])
        blocks += reader.pause() if pausing else ()
    blocks += reader.finish()
    return listed(blocks, names), [line for line in said if not line.startswith("Reading ")]


def memory_of(text, **options):
    reader = Reader("history", ReadOptions(**options), Notices(), MeterNames())
    list(reader.feed(text.encode())), list(reader.finish())
    return reader.memory()


def listed(blocks, names):
    found = []
    for block in blocks:
        zone = UTC if block.clock == "aware" else None
        stamps = [from_micros(time, zone) for time in block.times.tolist()]
        labels = [None] * len(block) if block.labels is None else block.labels
        values = [None if math.isnan(value) else value for value in block.values.tolist()]
        found += zip([names.names[k] for k in block.meters], stamps or labels, values, strict=True)
    return found


def every_way(data, **options):
    data = data.encode() if isinstance(data, str) else data
    whole = read(data, **options)
    assert read(data, range(len(data)), **options) == whole
    assert read(data, range(len(data)), pausing=True, **options)[0] == whole[0]
    return whole


def table(row, header="time,kwh\n"):
    cells = zip(TIMES, VALUES, strict=True)
    return header + "".join(row.format(t=t, v=v, c=str(v).replace(".", ",")) for t, v in cells)


def read_live(data):
    """The warnings that a live feed gets."""
    said = []
    reader = Reader("feed", ReadOptions(), Notices(said.append), MeterNames(), live=True)
    list(reader.feed(data)), list(reader.pause())
    return said[1:]
