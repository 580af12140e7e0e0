"""The open cases as a page, in the report's style. It has no script and no form."""

import time

from tegstream.common.text import counted, printable
from tegstream.live.health import View, ago
from tegstream.output.cases import shown_time
from tegstream.output.pages import templates

MOST_SHOWN = 500
_PAGE = templates(ago, counted, printable, shown_time).get_template("live.html")


def render(view: View, problem: str | None) -> str:
    return _PAGE.render(vars(view), problem=problem, now=time.time(), most_shown=MOST_SHOWN)
