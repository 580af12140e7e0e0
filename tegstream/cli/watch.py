import sys
from contextlib import ExitStack, closing
from datetime import datetime
from typing import TYPE_CHECKING, Any

import click

from tegstream.cli.environment import from_environment
from tegstream.cli.options import (
    events_option,
    fail_option,
    lateness_option,
    model_option,
    only_anomalies_option,
    open_models,
    origin_option,
    refuse_overwriting,
    step_option,
    training_options,
    warmup_option,
)
from tegstream.cli.output import choose_format, format_option, notice
from tegstream.cli.reading import reading_options
from tegstream.cli.summary import conclude
from tegstream.common.notices import Notices
from tegstream.common.text import counted
from tegstream.common.times import SECOND, parse_duration
from tegstream.engine.monitor import Monitor
from tegstream.engine.setup import Options
from tegstream.engine.step import Step
from tegstream.formats.columns.meters import MeterNames
from tegstream.formats.io.files import STDIN
from tegstream.formats.options import ReadOptions
from tegstream.live.results import Results
from tegstream.live.sources.broker import Certificates
from tegstream.live.sources.opening import FeedOpener
from tegstream.live.state.resume import SavedRun
from tegstream.live.status import StatusLine
from tegstream.live.watcher import Watcher
from tegstream.output.records import VerdictLines
from tegstream.storage.store import Store

if TYPE_CHECKING:
    from tegstream.live.http.server import Server
    from tegstream.live.notify.notifier import Notifier


@from_environment
@click.command()
@click.argument("source", default=STDIN, envvar="TEGSTREAM_SOURCE")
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
@events_option
@click.option(
    "--notify",
    metavar="URL",
    multiple=True,
    help="Send cases here: a web hook, or a URL for Apprise. May be repeated.",
)
@click.option(
    "--listen", metavar="[HOST:]PORT", help="Serve /metrics, /health and a page of the open cases."
)
@click.option(
    "--follow/--no-follow",
    default=True,
    help="At the end of the input, wait for more (the default), or stop.",
)
@lateness_option
@step_option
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
@click.option("--mqtt-ca", metavar="FILE", help="Trust this authority for mqtts://.")
@click.option("--mqtt-cert", metavar="FILE", help="This client's certificate for mqtts://.")
@click.option("--mqtt-key", metavar="FILE", help="The key to --mqtt-cert, if it is not in there.")
def watch(
    source: str,
    model_path: str | None,
    state: str | None,
    adopt: bool,
    output: str | None,
    events_path: str | None,
    notify: tuple[str, ...],
    listen: str | None,
    follow: bool,
    lateness: str | None,
    step: str | None,
    silence: str | None,
    output_format: str | None,
    only_anomalies: bool,
    fail_on_anomaly: bool,
    origin: datetime | None,
    warmup: int | None,
    training: dict[str, Any],
    flags: ReadOptions,
    notices: Notices,
    mqtt_ca: str | None,
    mqtt_cert: str | None,
    mqtt_key: str | None,
) -> None:
    """Give a verdict as each epoch ends, and open and close cases.

    SOURCE is a file, which is followed as by `tail -F`; a folder or a quoted pattern, whose files
    are each read once; mqtt://HOST/TOPIC; or - for stdin.

    \b
    Example:
      tegstream watch feed.csv --model model.json --state feed.db --output verdicts.jsonl
    """
    output = None if output == STDIN else output
    events_file = None if events_path == STDIN else events_path
    refuse_overwriting("--events", events_file, [source, model_path, state, output])
    refuse_overwriting("--output", output, [source, model_path, state])
    refuse_overwriting("--state", state, [source, model_path])
    held_for = parse_duration(lateness) if lateness else 0
    quiet_after = parse_duration(silence) if silence else 0
    fleet = open_models(model_path, warmup, training, to_watch=True)
    reading = flags.inheriting(fleet.reading)
    names = MeterNames()
    status = StatusLine()
    notices.show = status.show
    options = Options(
        warmup=warmup,
        origin=origin,
        lateness=held_for,
        silence=quiet_after,
        step=Step.of(step, fleet),
        owns_fleet=True,
    )
    monitor = Monitor.of_feed(fleet, reading, names, notices, options)
    results = Results(
        monitor,
        _verdict_lines(output, output_format),
        status,
        output_path=output,
        events_path=events_path,
        only_anomalies=only_anomalies,
    )
    opener = FeedOpener(
        fleet,
        flags,
        notices,
        names,
        follow=follow,
        resumable=bool(state),
        ours=[path for path in (state, output, events_file, model_path) if path],
        certificates=Certificates(mqtt_ca, mqtt_cert, mqtt_key),
    )
    with ExitStack() as stack:
        store = stack.enter_context(closing(Store(state or None)))
        notifier = _notifier(notify, store, notices) if notify else None
        server = stack.enter_context(closing(_server(listen, quiet_after))) if listen else None
        feed = stack.enter_context(closing(opener.open(source)))
        saved = SavedRun(store, feed, reading, monitor) if state else None
        Watcher(feed, monitor, results, saved, notifier, server).run(adopt=adopt)
    if tally := ", ".join(f"{kind}: {n:,}" for kind, n in feed.set_aside().items() if n):
        notice(f"Set aside: {tally}.")
    if notifier and (n_undelivered := notifier.outbox.n_undelivered()):
        fate = "kept for the next run" if state else "lost; --state would keep them"
        notice(f"{counted(n_undelivered, 'notification')} not delivered, and {fate}.")
    conclude(monitor, results.statuses, fail_on_anomaly=fail_on_anomaly)


def _verdict_lines(output: str | None, output_format: str | None) -> VerdictLines:
    if output:
        return VerdictLines(output_format or ("csv" if output.lower().endswith(".csv") else "json"))
    return VerdictLines(choose_format(output_format), colour=sys.stdout.isatty())


def _notifier(urls: tuple[str, ...], store: Store, notices: Notices) -> "Notifier":
    from tegstream.live.notify.notifier import Notifier
    from tegstream.output.receivers import open_receivers

    return Notifier(store, open_receivers(urls), notices)


def _server(address: str, silence: int) -> "Server":
    from tegstream.live.http.server import Server, parse_address

    host, port = parse_address(address)
    return Server(host, port, silence=silence / SECOND)
