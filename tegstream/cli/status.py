import time
from contextlib import closing
from dataclasses import replace

import click

from tegstream.cli.output import choose_format, format_option, notice, print_cases
from tegstream.cli.usage import from_environment, option
from tegstream.common.text import counted
from tegstream.live.health import ago
from tegstream.live.state.status_tables import StatusTables
from tegstream.storage.lock import is_held
from tegstream.storage.store import Store


@from_environment
@click.command()
@option("--state FILE", "The state file of a `watch`.", required=True)
@format_option
def status(state: str, output_format: str | None) -> None:
    """Print the open cases, the most urgent first. The feed's health goes to stderr.

    It works while `watch` runs, and changes nothing.

    \b
    Example:
      tegstream status --state feed.db
    """
    with closing(Store(state, role="reader")) as store:
        if not store.has_cases:
            notice(f"{state} has no record of cases yet. `tegstream watch` will begin one.")
            return
        with store.snapshot():
            tables = StatusTables(store)
            cases, health, acceptances = tables.cases(), tables.health(), tables.acceptances()
    print_cases(cases, choose_format(output_format))
    now = time.time()
    saved = f" Its last checkpoint was {ago(now - health.saved_at)}." if health.saved_at else ""
    if is_held(state):
        notice(f"watch is running.{saved}")
    else:
        notice(f"watch is not running.{saved}")
        health = replace(health, trouble=None)
    for sentence in health.sentences(now):
        notice(sentence)
    if acceptances:
        notice(f"watch has yet to record {counted(len(acceptances), 'acceptance')}.")
    notice(f"{counted(len(cases), 'open case')}." if cases else "No open cases.")
