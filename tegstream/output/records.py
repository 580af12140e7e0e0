"""Formats results as lines of JSON, of CSV or of a table.

The JSON is strict, so it has no NaN or infinity. In CSV and in tables, text is escaped, so that
neither a spreadsheet nor a terminal acts on it.
"""

import csv
import io
import json
import math
import sys
from collections.abc import Iterable, Mapping
from dataclasses import is_dataclass
from datetime import datetime
from operator import attrgetter
from typing import Any

from tegstream.common.text import printable, spreadsheet_text
from tegstream.core.verdict import FIELDS, Verdict
from tegstream.series.names import series_of, shown_name

_FIELDS_OF = attrgetter(*FIELDS)
_COLOURS = {"anomalous": "1;31", "incomplete": "33"}


def json_line(record: object) -> str:
    """Return a record as one line of JSON. It may hold dates, dataclasses and numpy's numbers."""
    try:
        return _ENCODER.encode(record) + "\n"
    except ValueError:
        return _ENCODER.encode(_finite(record)) + "\n"


def csv_line(cells: Iterable[object]) -> str:
    """Return one line of CSV that is safe to open in a spreadsheet."""
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(map(_csv_cell, cells))
    return line.getvalue()


class VerdictLines:
    """Formats verdicts one at a time, as "json", "csv" or "table".

    With `named`, a table has a column for the meter.
    """

    def __init__(self, output_format: str, *, named: bool = True, colour: bool = False) -> None:
        self.format, self.named, self.colour = output_format, named, colour

    @property
    def header(self) -> str:
        if self.format != "table":
            return csv_line(FIELDS) if self.format == "csv" else ""
        names = "meter", "epoch", "start", "missing", "score", "threshold", "p", "status"
        return self._row(*names, "main cause")

    def line(self, verdict: Verdict) -> str:
        if self.format == "json":
            record = dict(zip(FIELDS, _FIELDS_OF(verdict), strict=True))
            if isinstance(verdict.start, datetime):
                record["start"], record["end"] = verdict.start.isoformat(), verdict.end.isoformat()
            return json_line(record)
        if self.format == "csv":
            return csv_line(_FIELDS_OF(verdict))
        figures = (verdict.score, ".5g"), (verdict.threshold, ".5g"), (verdict.p_value, ".3f")
        return self._row(
            shown_name(series_of(verdict)),
            str(verdict.epoch),
            _shown(verdict.start),
            str(verdict.missing),
            *("-" if figure is None else format(figure, style) for figure, style in figures),
            verdict.status,
            _remark(verdict),
        )

    def _row(self, *cells: str) -> str:
        meter, epoch, start, missing, score, threshold, p, status, cause = map(printable, cells)
        shown = f"{status:<10}"
        if self.colour and status in _COLOURS:
            shown = f"\x1b[{_COLOURS[status]}m{shown}\x1b[0m"
        row = f"{epoch:>5}  {start:<16} {missing:>7} {score:>9} {threshold:>9} {p:>6}  {shown}"
        return f"{f'{meter:<12} ' if self.named else ''}{row}  {cause}".rstrip() + "\n"


def _remark(verdict: Verdict) -> str:
    """Return a table's last column: the verdict's causes, or else the meter's open case.

    The case is named so that a meter in trouble does not look well in an epoch that is normal.
    """
    if verdict.provisional and (causes := "; ".join(map(str, verdict.causes))):
        return f"early warning, up to {_shown(verdict.end)}: {causes}"
    if verdict.provisional:
        case = f"; open case: {verdict.case}" if verdict.case else ""
        return f"provisional, up to {_shown(verdict.end)}{case}"
    if verdict.causes:
        return str(verdict.causes[0])
    return f"open case: {verdict.case}" if verdict.case else ""


def _shown(moment: object) -> str:
    return f"{moment:%Y-%m-%d %H:%M}" if isinstance(moment, datetime) else str(moment)


def _plain(item: Any) -> Any:
    if isinstance(item, datetime):
        return item.isoformat()
    if is_dataclass(item):
        return {name: getattr(item, name) for name in item.__dataclass_fields__}
    return item.item()  # a numpy scalar


def _finite(item: Any) -> Any:
    """Return a copy that JSON can hold, with the largest float for infinity and None for NaN."""
    if is_dataclass(item):
        item = _plain(item)
    if isinstance(item, Mapping):
        return {key: _finite(value) for key, value in item.items()}
    if isinstance(item, list | tuple):
        return [_finite(value) for value in item]
    if isinstance(item, float) and not math.isfinite(item):
        return None if math.isnan(item) else math.copysign(sys.float_info.max, item)
    return item


def _csv_cell(cell: object) -> object:
    if isinstance(cell, datetime):
        return cell.isoformat()
    if isinstance(cell, tuple):
        cell = "; ".join(map(str, cell))
    return spreadsheet_text(cell) if isinstance(cell, str) else cell


_ENCODER = json.JSONEncoder(allow_nan=False, default=_plain, check_circular=False)
