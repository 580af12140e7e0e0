"""The options that say how files are read, and the way from them to a `History`.

Every command that reads files takes the same ones, through `reading_options`.
"""

from collections.abc import Sequence
from functools import wraps
from typing import Any

import click

from tegstream.cli.options import Command, decorated
from tegstream.cli.output import notice, progress
from tegstream.cli.usage import option
from tegstream.common.notices import Notices
from tegstream.core import loops
from tegstream.formats.batch import history_of_files
from tegstream.formats.history import History
from tegstream.formats.options import OPTION_NAMES, ReadOptions
from tegstream.models.fleet import Fleet

# pip hides the build's own warning, so say it where the wait is long enough to matter.
_MANY_ROWS = 500_000
_UNCOMPILED = (
    "tegstream was installed without a C compiler, so large files take about 30 times as long. "
    "Install one, with Python's headers, and then tegstream again with pip's --no-cache-dir."
)

_READING = [
    option(
        "--time COLUMN",
        "The time: a name, a number from 1 or a JSON path. A+B joins a date and a time.",
    ),
    option("--value COLUMN", "The reading. A+B sums columns."),
    option("--meter COLUMN", "The meter's id, in a feed of many meters. A+B joins columns."),
    option(
        "--channel COLUMN",
        "A column of numbers that is one of a meter's channels; repeat it. Or one that names them.",
        multiple=True,
    ),
    option("--wide", "Each column of numbers is a meter.", is_flag=True, default=None),
    option("--table N", "Which of a file's tables or sheets, from 1.", type=int),
    option("--where COLUMN=GLOB", "Keep only matching rows. May be repeated.", multiple=True),
    option("--tz ZONE", "The meters' time zone, such as Europe/Dublin."),
    option(
        "--time-format FORMAT",
        "strptime codes, such as '%d/%m/%Y %H:%M', or dmy, mdy, excel or cer.",
    ),
    option("--sep CHAR", "The column separator; also 'tab' or 'space'."),
    option("--decimal", "The decimal mark.", type=click.Choice([".", ","])),
    option("--encoding NAME", "The text encoding, such as cp1251."),
    option("--valid-range LOW:HIGH", "Values outside it are missing readings."),
    option(
        "--cumulative/--no-cumulative",
        "Values are a running total, to be differenced, or are not. Default: recognised.",
        default=None,
    ),
    option("--interval DURATION", "Resample to one reading per interval, such as 30min."),
    option(
        "--aggregate",
        "How --interval combines readings. Default: sum; use mean for power.",
        type=click.Choice(["sum", "mean"]),
    ),
    option(
        "--keep",
        "Which of two readings of the same time counts. Default: first.",
        type=click.Choice(["first", "last"]),
    ),
    option("--strict", "Stop at the first bad row.", is_flag=True),
]


def reading_options(command: Command) -> Command:
    """Add the options of reading.

    The command gets them as `flags`, a `ReadOptions`, along with `notices`.
    """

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
    history = history_of_files(
        files,
        flags,
        notices,
        remembered=None if models is None else models.reading,
        known_meters=models.meters if models else (),
        progress=progress(range(len(files)), "Reading", len(files)),
        names_each=names_each,
        finds_meter=finds_meter,
    )
    if history.n_rows >= _MANY_ROWS and loops.__file__.endswith(".py"):
        notice(_UNCOMPILED)
    return history
