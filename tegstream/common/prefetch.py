"""Hints that bring an item into the processor's cache before it is needed.

With many meters, each reading belongs to another meter than the last, whose counts are seldom in
the cache. Asking for them early hides the wait.

This module is never compiled, and its functions do nothing. Compiled modules get the real hints,
from prefetch.pxd.
"""

from typing import Any


def byte(cells: bytearray, place: int) -> None:
    """Hint that this byte will soon be used."""
    pass


def number(values: Any, place: int) -> None:
    """Hint that this item of an array of float64 will soon be used."""
