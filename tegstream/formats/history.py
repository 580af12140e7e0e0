"""Whole files of readings, sorted by meter and time, for the batch commands."""

from collections import Counter
from collections.abc import Container, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tegstream.common.arrays import Runs
from tegstream.common.errors import DataError
from tegstream.common.notices import Notices
from tegstream.formats.batch import read_file
from tegstream.formats.columns import mixed_series
from tegstream.formats.files import meter_name, source_name
from tegstream.formats.layout import Layout
from tegstream.formats.meters import MeterNames
from tegstream.formats.options import ReadOptions
from tegstream.formats.reader import Reader
from tegstream.series.order import without_strays
from tegstream.series.readings import CLOCK_WORDS, Clock, Drops, Readings
from tegstream.series.shaping import shape_history
from tegstream.storage.spool import Spool

CONFLICT = "at a time already taken by another value (--tz tells a repeated hour apart)"


class History:
    """The readings of some files. Use it in a `with` block: it may hold a temporary file.

    Each of several files is a meter named after it, unless a column names meters. One file's
    meter has no name, unless its name is among `known_meters`.
    """

    def __init__(
        self,
        paths: Sequence[str],
        flags: ReadOptions,
        notices: Notices,
        *,
        remembered: dict[str, Any] | None = None,
        known_meters: Container[str | None] = (),
        progress: Iterable[int] | None = None,
    ) -> None:
        self.options = flags.inheriting(remembered or {})
        self.names, self.drops, self.spool = MeterNames(), Drops(), Spool()
        self.memory: dict[str, Any] = {}
        self.notices = notices
        self.clock: Clock | None = None
        self.n_rows = 0
        self._layout: Layout | None = None
        lone_names = _lone_names(paths, known_meters)
        for index in range(len(paths)) if progress is None else progress:
            reader = Reader(
                source_name(paths[index]),
                flags,
                notices,
                self.names,
                lone_name=lone_names[index],
                remembered=remembered,
                known_meters=known_meters,
            )
            if not self._read(reader, paths[index]):
                hint = " Check --where." if flags.where else ""
                problem = f"{reader.source} has no readings.{hint}"
                if len(paths) == 1:
                    raise DataError(problem)
                notices.warn("files with no readings", problem)
        if not self.n_rows:
            raise DataError("None of the files has readings.")

    def __enter__(self) -> "History":
        return self

    def __exit__(self, *error: object) -> None:
        self.spool.close()

    def blocks(self, *, whole_meters: bool = False) -> Iterator[Readings]:
        """The readings as sent, in order and without repeats. `names.names` gives their meters."""
        for block in self.spool.blocks(whole_meters=whole_meters):
            yield without_strays(self._without_repeats(block), self.drops) if block.dated else block

    def meters(self) -> Iterator[tuple[str | None, Readings]]:
        """Each meter's readings as sent. `shaped` makes them one value per interval."""
        for block in self.blocks(whole_meters=True):
            for number, part in Runs.of(block.meters).slices():
                yield self.names.names[number], block[part]

    def shaped(self, block: Readings) -> Readings:
        return shape_history(block, self.options, self.drops)

    def as_read(self) -> Iterator[tuple[str | None, Readings]]:
        """Each meter's shaped readings. One of several that cannot be shaped is left out."""
        for name, sent in self.meters():
            try:
                block = self.shaped(sent)
            except DataError as error:
                if len(self.names.names) == 1:
                    raise
                self.notices.show(f"Meter {name!r} is left out. {error}")
                block = sent[:0]
            yield name, block.for_meter(int(sent.meters[0]))

    def _read(self, reader: Reader, path: str) -> bool:
        before = self.n_rows
        self._add(reader, read_file(path, reader))
        self.memory = self.memory or reader.memory()
        self._layout = self._layout or reader.layout
        return self.n_rows > before

    def _add(self, reader: Reader, blocks: Iterable[Readings]) -> None:
        for block in blocks:
            if self.clock not in (None, block.clock):
                raise DataError(
                    f"{reader.source} has {CLOCK_WORDS[block.clock]}, but the files before it have "
                    f"{CLOCK_WORDS[self.clock]}. Read them apart, or give a zone with --tz."
                )
            self.clock = block.clock
            self.n_rows += len(block)
            self.spool.add(block)

    def _without_repeats(self, block: Readings) -> Readings:
        repeats = np.zeros(len(block), np.bool_)
        repeats[1:] = (block.times[1:] == block.times[:-1]) & (
            block.meters[1:] == block.meters[:-1]
        )
        if not repeats.any():
            return block
        conflicts = repeats & (block.values != np.roll(block.values, 1)) & ~np.isnan(block.values)
        if conflicts.sum() > max(4, len(block) // 8):
            assert self._layout
            others = self._layout.others
            why = (
                mixed_series(self._layout, others)
                if others
                else (
                    "several series may be mixed (see --meter and --where), or part of the time "
                    "is in another column (see --time A+B)"
                )
            )
            raise DataError(
                f"{conflicts.sum():,} of {len(block):,} readings share their time with another "
                f"value, so {why}."
            )
        self.drops.note_where(Drops.REPEAT, block, repeats & ~conflicts)
        self.drops.note_where(CONFLICT, block, conflicts)
        return block[~repeats]


def lone_name(path: str, known_meters: Container[str | None]) -> str | None:
    return meter_name(path) if meter_name(path) in known_meters else None


def _lone_names(paths: Sequence[str], known_meters: Container[str | None]) -> list[str | None]:
    if len(paths) == 1:
        return [lone_name(paths[0], known_meters)]
    names = [meter_name(path) for path in paths]
    uses = Counter(names)
    # Files of one name in different folders are different meters.
    return [
        name if uses[name] == 1 else (Path(path).parent / name).as_posix()
        for path, name in zip(paths, names, strict=True)
    ]
