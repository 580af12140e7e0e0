"""Whole files of readings, sorted by meter and time, for the batch commands."""

from collections import Counter
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tegstream.common.arrays import Runs
from tegstream.common.errors import DataError
from tegstream.common.notices import Notices
from tegstream.formats.batch import read_stream
from tegstream.formats.columns.meters import MeterNames
from tegstream.formats.detect.naming import listed
from tegstream.formats.detect.series import mixed_series
from tegstream.formats.io.files import meter_name
from tegstream.formats.io.paths import Input, inputs
from tegstream.formats.layout import Layout, NoRows
from tegstream.formats.options import ReadOptions
from tegstream.formats.probe import Probe, judge_history
from tegstream.formats.reader import Reader
from tegstream.series.batch.order import MixedSeries, tidied
from tegstream.series.names import meter_title, split_name
from tegstream.series.readings import Clock, Drops, Readings, check_same_clock
from tegstream.series.shaping import shape_history
from tegstream.storage.spool import Spool


class History:
    """The readings of some files. Use it in a `with` block: it may hold a temporary file.

    A folder or a zip archive stands for its files.
    Each of several files is a meter named after it, unless a column names meters. One file's
    meter has no name, unless its name is among `known_meters`, or with `names_each`. With
    `finds_meter`, a column that plainly names meters needs no --meter, and channels that the
    file names need no --channel.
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
        names_each: bool = False,
        finds_meter: bool = False,
    ) -> None:
        self.options = flags.inheriting(remembered or {})
        self.names, self.drops, self.spool = MeterNames(), Drops(), Spool()
        self.memory: dict[str, Any] = {}
        self.notices = notices
        self.clock: Clock | None = None
        self.n_rows = 0
        self._layout: Layout | None = None
        self._keep = self.options.keep
        self._suspects: list[str] = []  # columns that may tell series apart
        self._probe, self._has_values = Probe(), False
        found_paths = [found.path for path in paths for found in inputs(path)]
        lone_names = iter(_lone_names(found_paths, known_meters, names_each))
        for index in range(len(paths)) if progress is None else progress:
            for found in inputs(paths[index], self._skip):
                reader = Reader(
                    found.source,
                    flags,
                    notices,
                    self.names,
                    lone_name=next(lone_names, meter_name(found.path)),
                    remembered=remembered,
                    known_meters=known_meters,
                    finds_meter=finds_meter,
                )
                self._read(reader, found, alone=len(found_paths) == 1)
        if not self._has_values:
            raise DataError(
                f"None of the files{'' if found_paths else f' in {paths[0]}'} has readings."
            )
        self.spool.seal()
        if finds_meter and not flags.channel:
            self._name_channels_found()
        trained = bool(remembered or known_meters)
        if judge_history(
            self._probe,
            self.options,
            self.names.names,
            notices,
            trained=trained,
            each_alone=finds_meter,
        ):
            self.options = replace(self.options, cumulative=True)
            self.memory["options"]["cumulative"] = True

    def __enter__(self) -> "History":
        return self

    def __exit__(self, *error: object) -> None:
        self.spool.close()

    def blocks(self, *, whole_meters: bool = False) -> Iterator[Readings]:
        """The readings as sent, in order and without repeats. `names.names` gives their meters."""
        for block in self.spool.blocks(whole_meters=whole_meters):
            self.drops.update(self.spool.drops)
            self.spool.drops.clear()
            yield self._tidied(block)

    def meters(self) -> Iterator[tuple[str | None, Readings]]:
        """Each meter's readings as sent. `shaped` makes them one value per interval."""
        for block in self.blocks(whole_meters=True):
            for number, part in Runs.of(block.meters).slices():
                yield self.names.names[number], block[part]

    def shaped(self, block: Readings, name: str | None = None) -> Readings:
        return shape_history(block, self.options.of_series(name), self.drops)

    def as_read(self) -> Iterator[tuple[str | None, Readings]]:
        """Each meter's shaped readings. One of several that cannot be shaped is left out."""
        any_left = False
        for name, sent in self.meters():
            try:
                block = self.shaped(sent, name)
            except DataError as error:
                if len(self.names.names) == 1:
                    raise
                self.notices.show(f"{meter_title(name)} is left out. {error}")
                block = sent[:0]
            any_left = any_left or not np.isnan(block.values).all()
            yield name, block.for_meter(int(sent.meters[0]))
        if not any_left:
            raise DataError(
                "No reading is left once they are shaped. Check --valid-range, and give an "
                "--interval that is longer than their steps and shorter than their whole span."
            )

    def _name_channels_found(self) -> None:
        self.names.drop_lone_channels()
        found = (split_name(name)[1] for name in self.names.names)
        if channels := list(dict.fromkeys(filter(None, found))):
            self.notices.show(f"Took the channels {listed(channels)}, each as a series of its own.")

    def _skip(self, source: str) -> None:
        self.notices.warn("files that were skipped", f"Skipped {source}: it holds no readings.")

    def _read(self, reader: Reader, found: Input, *, alone: bool) -> None:
        had_values, self._has_values, before = self._has_values, False, self.n_rows
        try:
            with found.open() as file:
                self._add(reader, read_stream(file, reader))
        except NoRows:
            if found.given or alone:
                raise
        if self._has_values and not had_values:
            self.memory, self._layout = reader.memory(), reader.rows.layout
            self._suspects = (
                [self._layout.names[k] for k in self._layout.others] if self._layout else []
            )
        if reader.sends_corrections:
            self._keep = self._keep or "last"
        if not self._has_values:
            problem = f"{reader.source} has no readings."
            if self.n_rows > before:
                problem += " Every value is missing: name another column with --value."
            if reader.flags.where:
                problem += " Check --where."
            if alone:
                raise DataError(problem)
            self.notices.warn("files with no readings", problem)
        self._has_values |= had_values

    def _add(self, reader: Reader, blocks: Iterable[Readings]) -> None:
        for block in blocks:
            check_same_clock(reader.source, block.clock, self.clock)
            self.clock = block.clock
            self.n_rows += len(block)
            self._has_values = self._has_values or not np.isnan(block.values).all()
            self._probe.add(block)
            self.spool.add(block)

    def _tidied(self, block: Readings) -> Readings:
        try:
            block = tidied(block, self.drops, self._keep)
        except MixedSeries as error:
            if self._layout and self._layout.others:
                why = mixed_series(self._layout, self._layout.others)
            else:
                why = (
                    "several series may be mixed (see --meter and --where), or part of the time "
                    "is in another column (see --time A+B)"
                )
            raise DataError(
                f"{error}, so {why}. If they are corrections, say which count with --keep."
            ) from None
        # The hour that comes twice has up to four quarters.
        if self.drops[Drops.CONFLICT] > 4 and self._suspects and not self._keep:
            self.notices.show(
                f"Warning: some times have two values. If a column ({listed(self._suspects)}) "
                "tells two "
                "series apart, pick one with --where, or name it with --meter."
            )
            self._suspects = []
        return block


def lone_name(path: str, known_meters: Container[str | None]) -> str | None:
    return meter_name(path) if meter_name(path) in known_meters else None


def _lone_names(
    paths: Sequence[str], known_meters: Container[str | None], names_each: bool
) -> list[str | None]:
    if len(paths) == 1 and not names_each:
        return [lone_name(paths[0], known_meters)]
    names = [meter_name(path) for path in paths]
    uses = Counter(names)
    # Files of one name in different folders are different meters.
    return [
        name if uses[name] == 1 else (Path(path).parent / name).as_posix()
        for path, name in zip(paths, names, strict=True)
    ]
