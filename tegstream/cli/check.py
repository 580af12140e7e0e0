import shutil
import sys
from collections.abc import Sequence

import click

from tegstream.cli.options import files_argument
from tegstream.cli.output import choose_format, format_option, notice, print_records, progress
from tegstream.cli.page import prepare_page, top_option, write_page
from tegstream.cli.reading import open_history, reading_options
from tegstream.cli.summary import report_losses
from tegstream.common.notices import Notices
from tegstream.engine.cases import CASE_FIELDS, Case
from tegstream.engine.checking import Checker
from tegstream.formats.options import ReadOptions
from tegstream.output.case_table import case_table
from tegstream.output.cases import case_record
from tegstream.output.records import csv_line


@click.command()
@files_argument
@click.option(
    "--output",
    "-o",
    metavar="PAGE",
    type=click.Path(dir_okay=False, readable=False),
    help="Also write the report, as one HTML file. It needs the plot extra.",
)
@top_option
@format_option
@reading_options
def check(
    files: tuple[str, ...],
    output: str | None,
    top: int,
    output_format: str | None,
    flags: ReadOptions,
    notices: Notices,
) -> None:
    """Find the meters that are broken or under-recording. It needs no model. - is stdin.

    It learns from each meter's early part, seeks faults in all of it, and prints the cases:
    open ones first, most urgent first.

    \b
    Example:
      tegstream check dataset/fleet.csv -o report.html
    """
    if output:
        prepare_page(output, files)
    written = []
    with open_history(files, flags, notices) as history:
        assert history.clock
        checker = Checker(history.options, history.memory, history.clock, notices)
        meters = progress(history.meters(), "Checking", len(history.names.names))
        if output:
            from tegstream.report.findings import gather_checked

            findings = gather_checked(checker, checker.replay(meters), history, top)
            cases = findings.cases
            written.append(write_page(findings, files, output))
        else:
            cases = checker.run(meters)
            checker.monitor.drops.update(history.drops)
    report_losses(notices, checker.monitor.drops)
    for sentence in checker.account.learning():
        notice(sentence)
    _print(cases, choose_format(output_format))
    for sentence in (*checker.limits(), checker.account.conclusion(cases), *written):
        notice(sentence)


def _print(cases: Sequence[Case], output_format: str) -> None:
    if output_format == "table":
        on_terminal = sys.stdout.isatty()
        width = shutil.get_terminal_size().columns if on_terminal else 100
        sys.stdout.writelines(case_table(cases, width, colour=on_terminal))
    elif output_format == "csv" and not cases:
        sys.stdout.write(csv_line(CASE_FIELDS))
    else:
        print_records(map(case_record, cases), output_format)
    sys.stdout.flush()
