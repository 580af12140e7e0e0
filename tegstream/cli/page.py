"""Writes the HTML report for `check` and `report`.

The path and the plot extra are checked before the work begins, so that a long run does not fail at
its end.
"""

from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

import click

from tegstream.cli.options import refuse_overwriting
from tegstream.cli.output import progress
from tegstream.cli.usage import option
from tegstream.common.errors import TegstreamError, UsageError
from tegstream.storage.atomic import replacing

if TYPE_CHECKING:
    from tegstream.report.findings import ReportFacts

top_option = option(
    "--top N",
    "How many meters the page shows in detail.",
    type=click.IntRange(min=0),
    default=10,
    show_default=True,
)


def can_draw() -> bool:
    return bool(find_spec("matplotlib"))


def prepare_page(output: str, inputs: Sequence[str | None]) -> None:
    """Refuse a page that cannot be written, before the work is done."""
    if not can_draw():
        raise TegstreamError(
            "The report needs matplotlib, from the `plot` extra: pip install 'tegstream[plot]'"
        )
    refuse_overwriting("-o", output, inputs)
    if not Path(output).parent.is_dir():
        raise UsageError(f"-o {output}: there is no folder {Path(output).parent}. Create it first.")


def write_page(findings: "ReportFacts", files: Sequence[str], output: str) -> str:
    """Write the report, and return the sentence that tells the user of it."""
    from tegstream.report.page import render

    page = render(findings, files, lambda meters: progress(meters, "Drawing", len(meters))).encode()
    with replacing(output) as file:
        file.write(page)
    return f"Wrote {output} ({len(page) / 1e6:.1f} MB). Open it in a browser."
