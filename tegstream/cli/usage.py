"""How options are declared, and how they may come from the environment."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

F = TypeVar("F", bound=Callable[..., Any])


def from_environment(command: click.Command) -> click.Command:
    """`--time-format` of `watch` is TEGSTREAM_WATCH_TIME_FORMAT, or else TEGSTREAM_TIME_FORMAT."""
    for option in command.params:
        if isinstance(option, click.Option):
            name = option.opts[0].lstrip("-").replace("-", "_")
            scoped = f"TEGSTREAM_{command.name}_{name}"
            option.envvar = [scoped.upper(), f"TEGSTREAM_{name.upper()}"]
            if name == "where":  # a condition may have spaces
                option.type = _Lines()
    command.epilog = "Any option can also come from the environment: --state as TEGSTREAM_STATE."
    return command


class _Lines(click.types.StringParamType):
    envvar_list_splitter = "\n"


def option(usage: str, text: str, *name: str, **settings: Any) -> Callable[[F], F]:
    """A click option from its usage, such as "--output -o FILE", and its help."""
    flags = [word for word in usage.split() if word.startswith("-")]
    metavar = usage.split()[-1] if len(flags) < len(usage.split()) else None
    return click.option(*flags, *name, metavar=metavar, help=text, **settings)
