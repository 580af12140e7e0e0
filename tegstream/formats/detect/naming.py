"""Finds the columns that a user names, or that a model remembers.

A name is matched exactly, then without regard to case and spacing, and then as a column's number.
One such as `kWh_*` stands for a numbered series of columns.
`Columns`, the view of a sample that all of detection uses, is here too.
"""

import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, replace

from tegstream.common.errors import DataError, suggest
from tegstream.formats.cells.kinds import DATE, column_kind
from tegstream.formats.cells.vocabulary import names_any, series_name
from tegstream.formats.layout import Undecided
from tegstream.formats.memory import Memory
from tegstream.formats.options import ReadOptions
from tegstream.formats.rows import Sample


@dataclass
class Columns:
    """A sample, column by column."""

    sample: Sample
    cells: list[list[str]]
    kinds: list[str]

    @classmethod
    def of(cls, sample: Sample, rows: list[list[str]]) -> "Columns":
        cells = [list(column) for column in zip(*rows, strict=True)]
        kinds = [DATE if k in sample.timestamps else column_kind(c) for k, c in enumerate(cells)]
        return cls(sample, cells, kinds)

    @property
    def names(self) -> list[str]:
        return self.sample.names

    def besides(self, taken: Iterable[int]) -> list[int]:
        return sorted(set(range(len(self.kinds))).difference(taken))

    def is_named(self, column: int, vocabulary: frozenset[str]) -> bool:
        return names_any(self.names[column], vocabulary)

    def varies(self, column: int) -> bool:
        return len(set(self.cells[column])) > 1

    def joined(self, columns: list[int]) -> list[str]:
        return [" ".join(parts) for parts in zip(*(self.cells[k] for k in columns), strict=True)]


def named_columns(sample: Sample, spec: str | None, flag: str) -> list[int]:
    if spec is None:
        return []
    if found := find_all(sample.names, spec, by_number=True):
        return found
    message = f"there is no column {spec!r} for {flag}. The columns are {listed(sample.names)}"
    hint = suggest(spec, sample.names)
    raise (Undecided if sample.keyed else DataError)(f"{message}.{hint}")


def listed(names: Iterable[str]) -> str:
    shown = [repr(name[:60]) for name in names]
    return ", ".join(shown if len(shown) <= 12 else [*shown[:12], "…"])


def with_memory(sample: Sample, flags: ReadOptions, memory: Memory) -> tuple[ReadOptions, bool]:
    """Complete the flags with the remembered columns that this feed has.

    Also return whether it has them all.
    """
    if not memory.names:
        return flags, False
    if not sample.named and len(sample.names) == len(memory.names):
        dates = (column_kind(row[column] for row in sample.rows) for column in memory.dates)
        if all(kind == DATE for kind in dates):
            sample.names = list(memory.names)

    saved = memory.flags
    unset = [name for name in ("time", "value", "meter") if not getattr(flags, name)]
    wanted = {name: spec for name in unset if (spec := getattr(saved, name))}
    kept = {name: spec for name, spec in wanted.items() if find_all(sample.names, spec)}
    conditions = () if flags.where else saved.where or ()
    where = tuple(item for item in conditions if find_all(sample.names, item.partition("=")[0]))
    familiar = (kept, where) == (wanted, conditions)
    if not familiar and saved.cumulative and flags.cumulative is None:
        raise Undecided(
            "the model was trained on a cumulative register, in a file with other columns than "
            "these. Say which this feed is, with --cumulative or --no-cumulative"
        )
    is_chosen = flags.channel or (flags.value and saved.channel and not saved.value)
    if saved.channel and not is_chosen:
        kept["channel"] = tuple(one for one in saved.channel if find_all(sample.names, one))
    if "time" in kept:
        kept["time_format"] = flags.time_format or saved.time_format
    # A feed is wide as the history was if it has a column for one of its meters.
    meters = set(memory.names) - set((saved.time or "").split("+"))
    if saved.wide and not flags.meter and not meters.isdisjoint(sample.names):
        kept["wide"] = True
    return replace(flags, **kept, where=flags.where or where), familiar


def find_all(names: list[str], spec: str, *, by_number: bool = False) -> list[int]:
    """The columns of `A+B`, where a name may itself contain a plus."""
    if whole := _find(names, spec, by_number):
        return whole
    for cut in (k for k, char in enumerate(spec) if char == "+"):
        first = _find(names, spec[:cut], by_number)
        if first and (rest := find_all(names, spec[cut + 1 :], by_number=by_number)):
            return first + rest
    return []


def _find(names: list[str], spec: str, by_number: bool) -> list[int]:
    found = [k for k, name in enumerate(names) if name == spec]
    found = found or [k for k, name in enumerate(names) if _fold(name) == _fold(spec)]
    if len(found) > 1:
        places = " and ".join(str(k + 1) for k in found)
        raise DataError(f"columns {places} are all named {spec!r}. Give the one you mean by number")
    if not found and "*" in spec:
        return [k for k, name in enumerate(names) if _fold(series_name(name)) == _fold(spec)]
    if not found and by_number and spec.isdecimal() and 0 < int(spec[:9]) <= len(names):
        return [int(spec) - 1]
    return found


def _fold(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
