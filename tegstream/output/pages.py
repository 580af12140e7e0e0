"""The templates of the report and of the live page. What goes into them is escaped."""

from collections.abc import Callable

import jinja2


def templates(*filters: Callable[..., object]) -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("tegstream.output"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {function.__name__: function for function in filters}
    return environment
