"""Reads JSON Lines, which has an object on each line.

Lines of one shape are cut in bulk by `line_patterns`, and the rest are parsed one by one.
"""

from typing import ClassVar, Self

import numpy as np
import pyarrow as pa
from msgspec import field

from tegstream.formats.io.lines import Lines
from tegstream.formats.layout import Layout
from tegstream.formats.options import ReadOptions
from tegstream.formats.parsers.line_patterns import cut_alike
from tegstream.formats.parsers.records import Paths, parse_object, sample_records, split_records
from tegstream.formats.rows import LineFormat, Rows, Sample, as_column


class JsonLines(LineFormat, tag="json"):
    paths: Paths = field(name="paths")

    shows_torn_lines: ClassVar[bool] = True

    @classmethod
    def recognise(cls, texts: list[str], options: ReadOptions) -> tuple[Self, Sample] | None:
        starts = [text.lstrip()[0] for text in texts if text.strip()][:50]
        if options.sep or 2 * starts.count("{") < len(starts):
            return None
        paths, sample = sample_records(map(parse_object, texts))
        return cls(paths), sample

    def split(self, lines: Lines, layout: Layout, *, final: bool) -> Rows:
        parts, rest = cut_alike(lines, {column: self.paths[column] for column in layout.used})
        records = ((number, parse_object(text)) for number, text in rest if text.strip())
        one_by_one = split_records(records, self.paths, layout)
        parts = [part for part in (*parts, one_by_one) if len(part.numbers)] or [one_by_one]
        return _merged(parts)._replace(problems=one_by_one.problems)

    def describe(self) -> list[str]:
        return ["JSON Lines"]


def _merged(parts: list[Rows]) -> Rows:
    if len(parts) == 1:
        return parts[0]
    numbers = np.concatenate([part.numbers for part in parts])
    order = numbers.argsort(kind="stable")
    columns = {
        column: pa.concat_arrays([part.columns[column] for part in parts]).take(as_column(order))
        for column in parts[0].columns
    }
    return Rows(numbers[order], columns, {})
