"""`tegstream inspect`: prints what a model file holds, with a row for each meter."""

from datetime import UTC, datetime
from typing import Any

import click

from tegstream.cli.output import choose_format, format_option, notice, print_records, print_table
from tegstream.common.text import counted, printable
from tegstream.common.times import find_zone, format_duration, from_micros
from tegstream.models.fleet import Fleet, load_fleet
from tegstream.models.model import Model
from tegstream.series.names import Series, series_name, shown_name
from tegstream.series.shaping import Shaping


@click.command()
@click.argument("model_path", metavar="MODEL")
@format_option
def inspect(model_path: str, output_format: str | None) -> None:
    """Show each meter's settings, training span, threshold and doubts.

    \b
    Example:
      tegstream inspect model.json
    """
    fleet = load_fleet(model_path)
    records = (_record(name, model) for name, model in fleet.items())
    if (output_format := choose_format(output_format)) == "table":
        _print_table(fleet, list(records))
    else:
        print_records(records, output_format)
    if options := Shaping().inheriting(fleet.reading).chosen():
        given = ", ".join(f"{name} {value}" for name, value in options.items())
        notice(f"Its feeds are read with: {given}.")


def _record(name: str | None, model: Model) -> dict[str, Any]:
    start, end = _span(model)
    return {
        "meter": Series.named(name).meter,
        "method": model.method,
        "metric": model.metric if model.method == "paper" else None,
        "bins": model.n_bins,
        "alpha": model.alpha,
        "min_coverage": model.settings.min_coverage,
        "epoch_size": model.epoch_size,
        "interval": format_duration(model.interval_micros) if model.interval_micros else None,
        "zone": model.zone,
        "start": start,
        "end": end,
        "epochs": len(model.baseline),
        "threshold": model.threshold,
        "doubts": model.doubts,
        "channel": Series.named(name).channel,
    }


def _span(model: Model) -> tuple[datetime, datetime] | tuple[None, None]:
    if not model.trained:
        return None, None
    zone = None
    if model.trained.aware:
        zone = find_zone(model.zone) if model.zone else UTC
    return from_micros(model.trained.start, zone), from_micros(model.trained.end, zone)


def _print_table(fleet: Fleet, records: list[dict[str, Any]]) -> None:
    """Print a row for each model.

    Doubts are given by number, and each is spelt out once below the table.
    """
    settings = fleet.settings
    metric = f", {settings.metric}" if settings.method == "paper" else ""
    title = (
        f"{counted(len(fleet.meters), 'meter')}: {settings.method} method{metric}, "
        f"{settings.n_bins} bins, alpha {settings.alpha:g}"
    )
    doubts = dict.fromkeys(doubt for record in records for doubt in record["doubts"])
    numbers = {doubt: str(number) for number, doubt in enumerate(doubts, 1)}
    rows = [
        (
            shown_name(series_name(record["meter"], record["channel"])) or "-",
            f"{record['epoch_size']} × {record['interval'] or 'reading'}",
            f"{record['start']:%Y-%m-%d}" if record["start"] else "-",
            f"{record['end']:%Y-%m-%d}" if record["end"] else "-",
            str(record["epochs"]),
            f"{record['threshold']:.4g}",
            ", ".join(numbers[doubt] for doubt in record["doubts"]),
        )
        for record in records
    ]
    print_table(title, ("meter", "epoch", "from", "to", "epochs", "threshold", "doubts"), rows)
    for doubt, number in numbers.items():
        click.echo(printable(f"{number}. {doubt}"))
