"""Loads the HTML templates of the report and of the live page.

Every value that goes into a template is escaped, and a name that is not defined is an error.
"""

from collections.abc import Callable

import jinja2


def templates(*filters: Callable[..., object]) -> jinja2.Environment:
    """Return the Jinja environment, with each of these functions as a filter of the same name."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("tegstream.output"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {function.__name__: function for function in filters}
    return environment
