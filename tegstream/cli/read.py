"""`tegstream read`: prints files' readings as CSV, as the other commands would see them."""

import sys
from collections.abc import Iterator

import click
import numpy as np

from tegstream.cli import options
from tegstream.cli.output import notice
from tegstream.cli.reading import open_history, reading_options
from tegstream.cli.summary import report_losses
from tegstream.common.notices import Notices
from tegstream.common.text import counted
from tegstream.common.times import REGULAR_SHARE, SECOND, format_duration, infer_interval
from tegstream.formats.options import ReadOptions
from tegstream.models.fleet import load_fleet
from tegstream.output.records import csv_line
from tegstream.series.names import Series
from tegstream.series.readings import Readings


@click.command()
@options.files
@options.model
@reading_options
def read(
    files: tuple[str, ...], model_path: str | None, flags: ReadOptions, notices: Notices
) -> None:
    """Print the readings as they are understood, as CSV. - is stdin.

    The columns are meter, time, value and any channel. What was detected and dropped goes to
    stderr. With --model, the files are read as that model's feeds would be.
    A folder or a zip archive stands for the files in it.

    \b
    Example:
      tegstream read export.csv --where 'Register=Offtake*' --tz Europe/Brussels
    """
    models = load_fleet(model_path) if model_path else None
    present = missing = 0
    intervals = set()
    with open_history(files, flags, notices, models) as history:
        for number, (name, block) in enumerate(history.as_read()):
            absent = np.isnan(block.values)
            present, missing = present + int((~absent).sum()), missing + int(absent.sum())
            interval, share = infer_interval(block.times)
            if interval:
                intervals.add(format_duration(interval) if share >= REGULAR_SHARE else "irregular")
            if not number:
                sys.stdout.write(
                    f"meter,time,value{',channel' if history.names.channels else ''}\n"
                )
            # Without dates, a missing reading has to be there to keep its place.
            sys.stdout.writelines(_rows(name, block[~absent] if block.dated else block))
        sys.stdout.flush()
        report_losses(notices, history.drops)
    every = f"; interval {', '.join(sorted(intervals)[:5])}" if intervals else ""
    meters = counted(history.names.n_meters, "meter")
    notice(f"{counted(present, 'reading')} from {meters}, and {missing:,} missing values{every}.")


def _rows(name: str | None, block: Readings) -> Iterator[str]:
    name, channel = Series.named(name)
    meter = csv_line([name or "", ""])[:-1]
    end = "\n" if channel is None else csv_line(["", channel])
    values = ("" if value != value else repr(value) for value in block.values.tolist())
    for time, value in zip(_times(block), values, strict=True):
        yield f"{meter}{time}{value}{end}"


def _times(block: Readings) -> Iterator[str]:
    """Yield each reading's time as a cell of CSV, with the comma that follows it."""
    if not block.dated:
        labels = range(len(block)) if block.labels is None else block.labels.tolist()
        return (csv_line([label, ""])[:-1] for label in labels)
    local = (block.times + block.offsets.astype(np.int64) * SECOND).astype("datetime64[us]")
    zones = {
        offset: _zone(offset) if block.clock == "aware" else ""
        for offset in set(block.offsets.tolist())
    }
    stamps = zip(np.datetime_as_string(local).tolist(), block.offsets.tolist(), strict=True)
    return (f"{stamp.removesuffix('.000000')}{zones[offset]}," for stamp, offset in stamps)


def _zone(offset: int) -> str:
    return f"{'-' if offset < 0 else '+'}{abs(offset) // 3600:02}:{abs(offset) // 60 % 60:02}"
