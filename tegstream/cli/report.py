from collections import Counter
from contextlib import ExitStack
from datetime import datetime
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import click

from tegstream.cli.options import (
    fail_option,
    files_argument,
    history_monitor,
    model_option,
    open_models,
    origin_option,
    refuse_overwriting,
    training_options,
    warmup_option,
)
from tegstream.cli.output import notice, progress
from tegstream.cli.reading import open_history, reading_options
from tegstream.cli.summary import conclude
from tegstream.common.errors import TegstreamError, UsageError
from tegstream.common.notices import Notices
from tegstream.formats.options import ReadOptions
from tegstream.storage.atomic import replacing


@click.command()
@files_argument
@model_option
@click.option(
    "--output",
    "-o",
    metavar="PAGE",
    type=click.Path(dir_okay=False, readable=False),
    required=True,
    help="The HTML file to write.",
)
@click.option(
    "--top",
    metavar="N",
    type=click.IntRange(min=0),
    default=10,
    show_default=True,
    help="How many meters to show in detail.",
)
@click.option(
    "--usual",
    metavar="PATH",
    multiple=True,
    help="A file or folder of readings, such as the training data, from which to draw the usual "
    "day. It changes no verdict. Default: unflagged epochs. May be repeated.",
)
@fail_option
@origin_option
@warmup_option
@training_options
@reading_options
def report(
    files: tuple[str, ...],
    model_path: str | None,
    output: str,
    top: int,
    usual: tuple[str, ...],
    fail_on_anomaly: bool,
    origin: datetime | None,
    warmup: int | None,
    training: dict[str, Any],
    flags: ReadOptions,
    notices: Notices,
) -> None:
    """Write one HTML page on which meters to visit, and why. It opens offline. - is stdin.

    Its verdicts are those of `tegstream replay`. It needs the plot extra.

    \b
    Example:
      tegstream report dataset/test_anomalous.csv --model model.json -o report.html
    """
    if lacking := [name for name in ("matplotlib", "jinja2") if not find_spec(name)]:
        raise TegstreamError(
            f"The report needs {' and '.join(lacking)}, from the `plot` extra: "
            "pip install 'tegstream[plot]'"
        )
    from tegstream.report.findings import gather
    from tegstream.report.page import render

    usual_files = [file for path in usual for file in _files_at(path)]
    refuse_overwriting("-o", output, [*files, *usual_files, model_path])
    if not Path(output).parent.is_dir():  # better known now than after the work
        raise UsageError(f"-o {output}: there is no folder {Path(output).parent}. Create it first.")
    models = open_models(model_path, warmup, training)
    with ExitStack() as stack:
        history = stack.enter_context(open_history(files, flags, notices, models))
        past = None
        if usual_files:  # its bad rows are not the feed's, so they are counted apart
            apart = Notices(notice, strict=notices.strict)
            past = stack.enter_context(open_history(usual_files, flags, apart, models))
        monitor = history_monitor(history, models, warmup, origin)
        findings = gather(monitor, history, top, past)
    page = render(findings, files, lambda meters: progress(meters, "Drawing", len(meters))).encode()
    with replacing(output) as file:
        file.write(page)
    statuses = Counter[str](v.status for meter in findings.meters for v in meter.verdicts)
    try:
        conclude(monitor, statuses, fail_on_anomaly=fail_on_anomaly)
    finally:
        notice(f"Wrote {output} ({len(page) / 1e6:.1f} MB). Open it in a browser.")


def _files_at(path: str) -> list[str]:
    if not Path(path).is_dir():
        return [path]
    files = sorted(str(file) for file in Path(path).glob("[!.]*") if file.is_file())
    if not files:
        raise UsageError(f"--usual {path} holds no files. Give the training files or their folder.")
    return files
