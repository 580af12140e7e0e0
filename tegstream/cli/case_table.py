"""Prints cases, a row each."""

import sys
from collections.abc import Sequence

from tegstream.cli.output import print_records
from tegstream.common.text import printable
from tegstream.engine.cases import Case
from tegstream.output.cases import case_record, shown_time


def print_cases(cases: Sequence[Case], output_format: str) -> None:
    if output_format != "table":
        print_records(map(case_record, cases), output_format)
    elif cases:
        _print_table(cases)
    sys.stdout.flush()  # before what stderr has to add


def _print_table(cases: Sequence[Case]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD)
    for heading in ("meter", "case", "since", "what is wrong"):
        table.add_column(heading, overflow="fold", no_wrap=heading in ("case", "since"))
    for case in cases:
        cells = case.meter or "", case.kind, shown_time(case.since), case.text
        table.add_row(*(Text(printable(cell)) for cell in cells))
    Console(width=None if sys.stdout.isatty() else 200).print(table)
