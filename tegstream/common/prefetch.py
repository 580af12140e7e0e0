"""Hints that bring an item into the processor's cache, without waiting for it.

This module is never compiled. Compiled ones get the real hints, from prefetch.pxd.
"""

from typing import Any


def byte(cells: bytearray, place: int) -> None:
    pass


def number(values: Any, place: int) -> None:
    """Of an array of float64."""
