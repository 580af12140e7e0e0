"""Helpers for wording messages, and for showing users' text safely.

A meter's name comes from the feed, and may hold anything. `printable` keeps a terminal from obeying
such text, and `spreadsheet_text` keeps a spreadsheet from running it.
"""

from collections.abc import Callable, Sequence
from typing import TypeVar

T = TypeVar("T")
_FORMULA_STARTS = ("=", "+", "-", "@")


def printable(text: str) -> str:
    """Return the text with visible escapes for control characters, which a terminal would obey."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def spreadsheet_text(text: str) -> str:
    """Return the text made printable, with an apostrophe in front if it would run as a formula."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, such as "1 case" or "1,200 cases"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def first_few(items: Sequence[T], most: int, show: Callable[[T], str] = repr) -> str:
    """List up to `most` of the items, and say how many more there are.

    >>> first_few("abc", 2)
    "'a', 'b' and 1 more"
    """
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(show, items[:most])) + more
