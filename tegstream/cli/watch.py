import os
import sys
from contextlib import ExitStack, closing
from datetime import datetime
from pathlib import Path
from typing import Any

import click

from tegstream.cli.options import (
    fail_option,
    lateness_option,
    model_option,
    only_anomalies_option,
    open_models,
    origin_option,
    refuse_overwriting,
    training_options,
    warmup_option,
)
from tegstream.cli.output import choose_format, format_option
from tegstream.cli.reading import reading_options
from tegstream.cli.summary import conclude
from tegstream.common.notices import Notices
from tegstream.common.times import parse_duration
from tegstream.engine.monitor import Monitor
from tegstream.formats.files import STDIN, source_name
from tegstream.formats.history import lone_name
from tegstream.formats.meters import MeterNames
from tegstream.formats.options import ReadOptions
from tegstream.formats.reader import Reader
from tegstream.live.follow import Follower
from tegstream.live.resume import SavedRun
from tegstream.live.source import Source, Stream
from tegstream.live.status import StatusLine
from tegstream.live.watcher import Watcher
from tegstream.output.records import VerdictLines
from tegstream.output.sink import OutputFile
from tegstream.storage.store import Store


@click.command()
@click.argument("file", default=STDIN)
@model_option
@click.option(
    "--state", metavar="FILE", help="Keep open epochs and the input position here, to resume from."
)
@click.option(
    "--adopt", is_flag=True, help="Carry --state over to a retrained model or new options."
)
@click.option(
    "--output", "-o", metavar="FILE", help="Append verdicts here: exactly once, with --state."
)
@click.option(
    "--follow/--no-follow",
    default=True,
    help="At the end of FILE, wait for more (the default), or stop.",
)
@lateness_option
@click.option(
    "--silence", metavar="DURATION", help="Report a meter that is quiet this long, and its return."
)
@format_option
@only_anomalies_option
@fail_option
@origin_option
@warmup_option
@training_options
@reading_options
def watch(
    file: str,
    model_path: str | None,
    state: str | None,
    adopt: bool,
    output: str | None,
    follow: bool,
    lateness: str | None,
    silence: str | None,
    output_format: str | None,
    only_anomalies: bool,
    fail_on_anomaly: bool,
    origin: datetime | None,
    warmup: int | None,
    training: dict[str, Any],
    flags: ReadOptions,
    notices: Notices,
) -> None:
    """Give a verdict as each epoch ends. Follows FILE as `tail -F` does, or reads stdin to its end.

    \b
    Example:
      tegstream watch feed.csv --model model.json --state feed.db --output verdicts.jsonl
    """
    output = None if output == STDIN else output
    refuse_overwriting("--output", output, [file, model_path, state])
    refuse_overwriting("--state", state, [file, model_path])
    held_for, quiet_after = (parse_duration(span) if span else 0 for span in (lateness, silence))
    models, names, status = open_models(model_path, warmup, training), MeterNames(), StatusLine()
    notices.show = status.show
    reader = Reader(
        source_name(file),
        flags,
        notices,
        names,
        lone_name=lone_name(file, models),
        remembered=models.reading,
        known_meters=models,
        live=True,
    )
    monitor = Monitor.of_feed(
        models,
        reader.options,
        names,
        notices,
        warmup=warmup,
        origin=origin,
        lateness=held_for,
        silence=quiet_after,
    )
    if silence:
        monitor.keep_events()
    if output:
        lines = VerdictLines(
            output_format or ("csv" if output.lower().endswith(".csv") else "json")
        )
    else:
        lines = VerdictLines(choose_format(output_format), colour=sys.stdout.isatty())
    with ExitStack() as stack:
        store = stack.enter_context(closing(Store(state))) if state else None
        source = stack.enter_context(closing(_open_source(file, notices, follow, state)))
        watcher = Watcher(
            source,
            reader,
            monitor,
            lines,
            status,
            output=OutputFile(output) if output else None,
            saved=SavedRun(store, source, reader, monitor) if store else None,
            only_anomalies=only_anomalies,
        )
        watcher.run(adopt=adopt)
    conclude(monitor, watcher.statuses, fail_on_anomaly=fail_on_anomaly)


def _open_source(file: str, notices: Notices, follow: bool, state: str | None) -> Source:
    path = Path(file)
    if file == STDIN:
        return Stream(0, source_name(file))
    if path.is_fifo() or path.is_char_device() or path.suffix.lower() == ".gz":
        return Stream(os.open(path, os.O_RDONLY), file)
    return Follower(file, notices, follow=follow, ours=[state] if state else [])
