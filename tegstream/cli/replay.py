import sys
from collections import Counter
from datetime import datetime
from itertools import islice
from typing import Any

import click

from tegstream.cli.options import (
    fail_option,
    files_argument,
    model_option,
    only_anomalies_option,
    open_models,
    origin_option,
    training_options,
    warmup_option,
)
from tegstream.cli.output import choose_format, format_option
from tegstream.cli.reading import open_history, reading_options
from tegstream.cli.summary import conclude
from tegstream.common.notices import Notices
from tegstream.engine.monitor import Monitor
from tegstream.formats.options import ReadOptions
from tegstream.output.records import VerdictLines


@click.command()
@files_argument
@model_option
@format_option
@only_anomalies_option
@fail_option
@origin_option
@warmup_option
@training_options
@reading_options
def replay(
    files: tuple[str, ...],
    model_path: str | None,
    output_format: str | None,
    only_anomalies: bool,
    fail_on_anomaly: bool,
    origin: datetime | None,
    warmup: int | None,
    training: dict[str, Any],
    flags: ReadOptions,
    notices: Notices,
) -> None:
    """Give a verdict for each epoch of whole files, sorted by meter and time. - is stdin.

    \b
    Example:
      tegstream replay dataset/test_anomalous.csv --model model.json --format csv
    """
    models = open_models(model_path, warmup, training)
    statuses: Counter[str] = Counter()
    with open_history(files, flags, notices, models) as history:
        monitor = Monitor.over(history, models, notices, warmup=warmup, origin=origin)
        named = history.names.names != [None]
        lines = VerdictLines(choose_format(output_format), named=named, colour=sys.stdout.isatty())
        monitor.enrol()
        sys.stdout.write(lines.header)
        verdicts = monitor.replay(history)
        while batch := list(islice(verdicts, 1000)):
            statuses.update(verdict.status for verdict in batch)
            wanted = (v for v in batch if v.status == "anomalous" or not only_anomalies)
            sys.stdout.write("".join(map(lines.line, wanted)))
    sys.stdout.flush()
    conclude(monitor, statuses, fail_on_anomaly=fail_on_anomaly)
