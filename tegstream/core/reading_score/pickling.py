"""Pickles and copies the parts of a scorer, in the same form whether they are compiled or not.

Each part names its attributes in `__slots__`. Its tables hold 32-bit floats, which keeps a series
small. A compiled table is read as a list, and is packed again here.
"""

from array import array
from typing import Any


def reduced(part: Any) -> tuple[Any, ...]:
    """Return what `__reduce__` must return for this part of a scorer."""
    values = [getattr(part, name) for name in part.__slots__]
    packed = [array("f", value) if isinstance(value, list) else value for value in values]
    return _restored, (type(part), packed)


def _restored(kind: Any, values: list[Any]) -> Any:
    part = kind.__new__(kind)
    for name, value in zip(kind.__slots__, values, strict=True):
        setattr(part, name, value)
    return part
