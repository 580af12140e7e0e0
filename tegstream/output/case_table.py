"""Ranked cases as a table for a terminal."""

import textwrap
from collections.abc import Iterator, Sequence

from tegstream.cases.case import Case
from tegstream.cases.registry import CHECKS
from tegstream.common.text import printable

_WIDEST_NAME = 24  # a longer one gets a line of its own
_KIND_WIDTH = max(map(len, CHECKS))
_LEAST_TEXT_WIDTH = 30


def case_table(cases: Sequence[Case], width: int, *, colour: bool = False) -> Iterator[str]:
    """The lines of the open cases, and then those of the closed ones."""
    names = [printable(case.meter or "") for case in cases]
    name_width = min(max(map(len, names), default=0), _WIDEST_NAME)
    kind_column = 2 + name_width + (2 if name_width else 0)
    text_column = kind_column + _KIND_WIDTH + 2
    heading = ""
    for case, name in zip(cases, names, strict=True):
        is_open = case.until is None
        if heading != (heading := "Open cases, most urgent first" if is_open else "Closed cases"):
            yield f"\n\x1b[1m{heading}\x1b[0m\n" if colour else f"\n{heading}\n"
        if len(name) > name_width:
            yield f"  {name}\n"
            name = ""
        kind = case.kind.ljust(_KIND_WIDTH)
        if colour and is_open:
            kind = f"\x1b[1;31m{kind}\x1b[0m"
        text_width = max(width - text_column, _LEAST_TEXT_WIDTH)
        first, *others = textwrap.wrap(printable(case.text), text_width)
        yield f"{f'  {name}':{kind_column}}{kind}  {first}\n"
        for line in others:
            yield f"{'':{text_column}}{line}\n"
    if cases:
        yield "\n"
