"""Keeps users' text as text, on a terminal and in a spreadsheet."""

from collections.abc import Callable, Sequence
from typing import TypeVar

T = TypeVar("T")
_FORMULA_STARTS = ("=", "+", "-", "@")


def printable(text: str) -> str:
    """Control characters, which a terminal would obey, become visible escapes."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def spreadsheet_text(text: str) -> str:
    """A leading apostrophe stops a spreadsheet from running a cell as a formula."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def first_few(items: Sequence[T], most: int, show: Callable[[T], str] = repr) -> str:
    """
    >>> first_few("abc", 2)
    "'a', 'b' and 1 more"
    """
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(show, items[:most])) + more
