"""Reads cells as numbers, whichever decimal mark, grouping and unit they are written with.

A cell such as "1,250" can be read in two ways. So `possible_decimals` looks at a whole column to
find its mark, and `parse_number` is then told which it is.
"""

import math
import re
from collections.abc import Iterable

MISSING_WORDS = frozenset(
    {"", "-", "--", "---", "–", "—", "?", ".", "\\n", "<na>", "(null)", "no data"}
    | {"na", "n/a", "n.a.", "n/d", "nan", "-nan", "nat", "nil", "none", "null"}
    | {"missing", "unavailable", "undefined", "unknown", "#n/a", "#div/0!", "#value!", "#num!"}
    | {sign + word for sign in ("", "+", "-") for word in ("inf", "infinity")}
)
_GROUPING = " '’\u00a0\u202f"
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}([{other}{_GROUPING}]\d{{3}})+)"
        rf"([{mark}]\d*)?([eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_TO_PLAIN = {mark: str.maketrans(mark, ".", other + _GROUPING) for mark, other in (".,", ",.")}
_TO_ASCII = str.maketrans("０１２３４５６７８９．，－−", "0123456789.,--")
_UNIT = re.compile(r"(?<=\d)\s?([kM]?(Wh?|VAr?h?)|m3|m³)$", re.IGNORECASE)


def clean(cell: str) -> str:
    """A cell without padding, stray quotes, or the ="…" with which exports protect ids."""
    cell = cell.strip().strip("\u200b\ufeff")
    if cell.endswith('"') and cell.startswith(('"', '="')):
        return cell.removeprefix("=")[1:-1].strip()
    return cell


def split_unit(cell: str) -> tuple[str, str]:
    """
    >>> split_unit("−0,35 kWh")
    ('-0,35', 'kwh')
    """
    cell = cell.translate(_TO_ASCII).strip("'")
    unit = _UNIT.search(cell) if cell[-1:] in "hHwW3³aArR" else None
    return (cell[: unit.start()], unit[1].lower()) if unit else (cell, "")


def readable_with(cell: str) -> str:
    """The decimal marks under which a clean cell is a number: ".", ",", both or neither."""
    digits, _ = split_unit(cell)
    return "".join(mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(digits))


def parse_number(cell: str, decimal: str | None, unit: str = "") -> float:
    """Return a cell's number, or NaN if it is missing.

    With no `decimal`, the cell itself must show which mark it uses.
    """
    cell = clean(cell)
    if cell.lower() in MISSING_WORDS:
        return math.nan
    digits, its_unit = split_unit(cell)
    marks = readable_with(digits)
    if not marks or its_unit not in ("", unit):
        raise ValueError(f"{cell[:40]!r} is not a number{f' in {unit}' if unit else ''}")
    if (decimal or "") not in marks or (not decimal and marks == ".," and "," in digits):
        raise ValueError(f"{cell[:40]!r} has an unexpected decimal mark (see --decimal)")
    number = float(digits.translate(_TO_PLAIN[decimal or marks[0]]))
    return number if math.isfinite(number) else math.nan


def possible_decimals(cells: Iterable[str], semicolons: bool) -> str:
    """The marks that clean cells may be using: one, both, or "" if they show none."""
    numbers = [(split_unit(cell)[0], marks) for cell in cells if (marks := readable_with(cell))]
    telling = [marks for _, marks in numbers if len(marks) == 1]
    if telling:
        return "".join(mark for mark in ".," if telling.count(mark) > len(telling) // 4)
    # All that is left is like 1,234 or 1.234. Next to 950, the mark may well group thousands.
    shown = {mark for digits, _ in numbers for mark in ".," if mark in digits}
    hundreds = any(len(digits) == 3 and digits.isdigit() for digits, _ in numbers)
    if len(shown) == 1 and not hundreds and (shown == {"."} or semicolons):
        return shown.pop()
    return ".," if shown else ""
