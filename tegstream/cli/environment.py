"""Lets a service's options come from the environment, so that its unit file stays short."""

import click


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
