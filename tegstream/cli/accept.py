from contextlib import closing

import click

from tegstream.cli.output import choose_format, format_option, notice, print_cases
from tegstream.cli.usage import from_environment, option
from tegstream.common.text import counted
from tegstream.live.state.status_tables import MAX_NOTE, StatusTables
from tegstream.storage.lock import is_held
from tegstream.storage.store import Store


@from_environment
@click.command()
@click.argument("meter", required=False)
@option("--state FILE", "The state file of a `watch`.", required=True)
@option("--note TEXT", "Why it is in order. It goes in the event.", default="")
@format_option
def accept(meter: str | None, state: str, note: str, output_format: str | None) -> None:
    """Close METER's open cases, print them, and take its present behaviour as normal.

    It works whether or not `watch` is running. If there is only one meter, METER can be left out.

    \b
    Example:
      tegstream accept flat-7 --state feed.db --note 'Empty until June'
    """
    if len(note) > MAX_NOTE:
        raise click.UsageError(f"--note takes up to {MAX_NOTE:,} characters.")
    with closing(Store(state, role="writer")) as store, store.transaction():
        closed = StatusTables(store).request_acceptance(meter or None, note)
    print_cases(closed, choose_format(output_format))
    outcome = f"Closed {counted(len(closed), 'case')}" if closed else "No case was open"
    when = "from now on" if is_held(state) else "when it next starts"
    notice(f"{outcome}. watch takes this meter's behaviour as normal {when}.")
