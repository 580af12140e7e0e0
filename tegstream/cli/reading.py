"""The options that say how files are read."""

from collections.abc import Sequence
from functools import wraps
from typing import Any

import click

from tegstream.cli.options import Command, decorated
from tegstream.cli.output import notice, progress
from tegstream.common.notices import Notices
from tegstream.formats.history import History
from tegstream.formats.options import OPTION_NAMES, ReadOptions
from tegstream.methods import loops
from tegstream.models.fleet import Fleet

# pip hides the build's own warning, so say it where the wait is long enough to matter.
_MANY_ROWS = 500_000
_UNCOMPILED = (
    "tegstream was installed without a C compiler, so large files take about 20 times as long. "
    "Install one, with Python's headers, and then tegstream again with pip's --no-cache-dir."
)

_READING = [
    click.option(
        "--time",
        metavar="COLUMN",
        help="The time: a name, a number from 1 or a JSON path. A+B joins a date and a time.",
    ),
    click.option("--value", metavar="COLUMN", help="The reading. A+B sums columns."),
    click.option("--meter", metavar="COLUMN", help="The meter's id, in a feed of many meters."),
    click.option("--wide", is_flag=True, default=None, help="Each column of numbers is a meter."),
    click.option(
        "--table", metavar="N", type=int, help="Which of a file's tables or sheets, from 1."
    ),
    click.option(
        "--where",
        metavar="COLUMN=GLOB",
        multiple=True,
        help="Keep only matching rows. May be repeated.",
    ),
    click.option("--tz", metavar="ZONE", help="The meters' time zone, such as Europe/Dublin."),
    click.option(
        "--time-format",
        metavar="FORMAT",
        help="strptime codes, such as '%d/%m/%Y %H:%M', or dmy, mdy, excel or cer.",
    ),
    click.option("--sep", metavar="CHAR", help="The column separator; also 'tab' or 'space'."),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
    click.option("--encoding", metavar="NAME", help="The text encoding, such as cp1251."),
    click.option(
        "--valid-range", metavar="LOW:HIGH", help="Values outside it are missing readings."
    ),
    click.option(
        "--cumulative/--no-cumulative",
        default=None,
        help="Values are a running total, to be differenced, or are not. Default: recognised.",
    ),
    click.option(
        "--interval",
        metavar="DURATION",
        help="Resample to one reading per interval, such as 30min.",
    ),
    click.option(
        "--aggregate",
        type=click.Choice(["sum", "mean"]),
        help="How --interval combines readings. Default: sum; use mean for power.",
    ),
    click.option(
        "--keep",
        type=click.Choice(["first", "last"]),
        help="Which of two readings of the same time counts. Default: first.",
    ),
    click.option("--strict", is_flag=True, help="Stop at the first bad row."),
]


def reading_options(command: Command) -> Command:
    """Passes `flags` (ReadOptions) and `notices` to the command."""

    @wraps(command)
    def run(*, strict: bool, **given: Any) -> Any:
        flags = ReadOptions(**{name: given.pop(name) for name in OPTION_NAMES})
        return command(flags=flags, notices=Notices(notice, strict=strict), **given)

    return decorated(run, _READING)


def open_history(
    files: Sequence[str],
    flags: ReadOptions,
    notices: Notices,
    models: Fleet | None = None,
    *,
    names_each: bool = False,
    finds_meter: bool = False,
) -> History:
    history = History(
        files,
        flags,
        notices,
        remembered=None if models is None else models.reading,
        known_meters=models or (),
        progress=progress(range(len(files)), "Reading", len(files)),
        names_each=names_each,
        finds_meter=finds_meter,
    )
    if history.n_rows >= _MANY_ROWS and loops.__file__.endswith(".py"):
        notice(_UNCOMPILED)
    return history
