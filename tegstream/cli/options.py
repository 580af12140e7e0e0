"""Options that several commands share, each defined once."""

import gc
import os
from collections.abc import Callable, Sequence
from datetime import datetime
from functools import wraps
from typing import Any

import click

from tegstream.cli.output import notice, progress
from tegstream.core.method import METHOD_NAMES
from tegstream.core.settings import MAX_BINS, Settings
from tegstream.core.training import as_origin
from tegstream.feed.options import OPTION_NAMES, ReadOptions
from tegstream.history import History
from tegstream.modelfile import ModelFile
from tegstream.notices import Notices

Command = Callable[..., Any]

_READING = [
    click.option(
        "--time",
        metavar="COLUMN",
        help="The time: a name, a number from 1 or a JSON path. A+B joins a date and a time.",
    ),
    click.option("--value", metavar="COLUMN", help="The reading. A+B sums columns."),
    click.option("--meter", metavar="COLUMN", help="The meter's id, in a feed of many meters."),
    click.option(
        "--where",
        metavar="COLUMN=GLOB",
        multiple=True,
        help="Keep only matching rows. May be repeated.",
    ),
    click.option("--tz", metavar="ZONE", help="The meters' time zone, such as Europe/Dublin."),
    click.option(
        "--time-format", metavar="FORMAT", help="strptime codes, such as '%d/%m/%Y %H:%M'."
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
        help="Values are a running total, to be differenced.",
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
    click.option("--strict", is_flag=True, help="Stop at the first bad row."),
]

_TRAINING = [
    click.option(
        "--metric", metavar="NAME", help="How the paper's method compares graphs. Default: Clark."
    ),
    click.option(
        "--bins",
        "n_bins",
        type=int,
        help=f"Levels across the training range, up to {MAX_BINS}. Default: 30.",
    ),
    click.option(
        "--epoch",
        "epoch_size",
        metavar="COUNT|DURATION",
        help="Such as 336 or 1w. Default: a week with dates, else 336.",
    ),
    click.option(
        "--alpha",
        type=float,
        help="The percentage of honest epochs that may be flagged. Default: 5.",
    ),
    click.option(
        "--method",
        type=click.Choice(METHOD_NAMES, case_sensitive=False),
        help="Default: paper. On real households, adaptive raises far fewer false alarms.",
    ),
    click.option(
        "--min-coverage",
        type=float,
        help="The share of its readings that an epoch needs. Default: 0.9.",
    ),
]
_TRAINING_NAMES = ("metric", "n_bins", "epoch_size", "alpha", "method", "min_coverage")


def _parse_origin(context: click.Context, option: object, text: str | None) -> datetime | None:
    return as_origin(text)


files_argument = click.argument("files", metavar="FILE...", nargs=-1, required=True)
model_option = click.option(
    "--model", "-m", "model_path", metavar="MODEL", help="A file from `tegstream train`."
)
origin_option = click.option(
    "--origin",
    metavar="DATE",
    callback=_parse_origin,
    help="When epoch 0 begins. Default: at each meter's first row.",
)
warmup_option = click.option(
    "--warmup",
    metavar="N",
    type=int,
    help="Meters with no model learn one from their first N epochs.",
)
lateness_option = click.option(
    "--lateness", metavar="DURATION", help="Hold readings this long, to put them in order."
)
only_anomalies_option = click.option(
    "--only-anomalies", is_flag=True, help="Leave out normal and incomplete epochs."
)
fail_option = click.option(
    "--fail-on-anomaly", is_flag=True, help="Exit with 3 if an epoch was anomalous."
)


def reading_options(command: Command) -> Command:
    """Passes `flags` (ReadOptions) and `notices` to the command."""

    @wraps(command)
    def run(*, strict: bool, **given: Any) -> Any:
        flags = ReadOptions(**{name: given.pop(name) for name in OPTION_NAMES})
        return command(flags=flags, notices=Notices(notice, strict=strict), **given)

    return _decorated(run, _READING)


def training_options(command: Command) -> Command:
    """Passes `training`: the keywords for `Settings.checked` that were given."""

    @wraps(command)
    def run(**given: Any) -> Any:
        training = {name: given.pop(name) for name in _TRAINING_NAMES}
        return command(training={k: v for k, v in training.items() if v is not None}, **given)

    return _decorated(run, _TRAINING)


def open_models(path: str | None, warmup: int | None, training: dict[str, Any]) -> ModelFile:
    """The model file; or with --warmup alone, an empty one with the training options."""
    if path is None and warmup is None:
        raise click.UsageError("Give a trained --model, or learn from the feed with --warmup N.")
    if path is None:
        return ModelFile(Settings.checked(**training), {})
    if training:
        raise click.UsageError(
            "--metric, --bins, --epoch, --alpha, --method and --min-coverage are fixed by the "
            "model. Give them to `tegstream train`."
        )
    models = ModelFile.load(path)
    gc.freeze()  # or each collection walks a whole fleet's models again
    gc.set_threshold(100_000)
    return models


def open_history(
    files: Sequence[str], flags: ReadOptions, notices: Notices, models: ModelFile | None = None
) -> History:
    return History(
        files,
        flags,
        notices,
        remembered=models.reading if models else None,
        known_meters=models.models if models else (),
        progress=progress(range(len(files)), "Reading", len(files)),
    )


def refuse_overwriting(flag: str, target: str | None, inputs: Sequence[str | None]) -> None:
    if target and any(
        path and os.path.realpath(path) == os.path.realpath(target) for path in inputs
    ):
        raise click.UsageError(f"{flag} {target} would overwrite another of this command's files.")


def _decorated(command: Command, options: list[Any]) -> Command:
    for option in reversed(options):
        command = option(command)
    return command
