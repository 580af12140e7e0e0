"""Prints cases, a row each."""

import shutil
import sys
from collections.abc import Sequence

from tegstream.cases.case import CASE_FIELDS, Case
from tegstream.cli.output import print_records
from tegstream.output.case_table import case_table
from tegstream.output.cases import case_record
from tegstream.output.records import csv_line


def print_cases(cases: Sequence[Case], output_format: str) -> None:
    if output_format == "table":
        on_terminal = sys.stdout.isatty()
        width = shutil.get_terminal_size().columns if on_terminal else 100
        sys.stdout.writelines(case_table(cases, width, colour=on_terminal))
    elif output_format == "csv" and not cases:
        sys.stdout.write(csv_line(CASE_FIELDS))
    else:
        print_records(map(case_record, cases), output_format)
    sys.stdout.flush()  # before what stderr has to add
