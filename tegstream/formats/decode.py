"""From columns of text cells to readings."""

from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Any, NamedTuple

import numpy as np

from tegstream.common.arrays import Array, Bools, Floats, Ints
from tegstream.common.times import DAY, SECOND
from tegstream.formats.columns import matches, mixed_series
from tegstream.formats.convert import (
    NO_OFFSET,
    Distinct,
    Faults,
    Times,
    join_cells,
    read_numbers,
    read_times,
)
from tegstream.formats.layout import Layout
from tegstream.formats.meters import MeterNames, checked_id
from tegstream.formats.numbers import clean
from tegstream.formats.rows import Rows
from tegstream.formats.zones import is_second_pass, offsets_at, to_instants, wall_offsets
from tegstream.series.readings import Clock, Readings

MAX_LABEL_LENGTH = 64
_TOTALS = frozenset({"total", "totals", "sum", "grand total", "summe", "totaal", "average", "mean"})


class Decoded(NamedTuple):
    block: Readings
    lines: Ints  # of each reading
    problems: dict[int, str]  # by line
    refusal: tuple[int, str] | None  # the line at which the feed cannot be read any further


@dataclass
class Decoder:
    """`series` and `furthest` are all that carries over from one row to the next."""

    meters: MeterNames
    lone_name: str | None  # the meter, where no column gives one
    zone: tzinfo | None
    series: dict[str, str] = field(default_factory=dict)  # each id column's one value
    furthest: dict[str, int] = field(default_factory=dict)

    def decode(self, rows: Rows, layout: Layout) -> Decoded:
        columns = rows.columns
        wanted = np.ones(len(rows.numbers), np.bool_)
        for column, glob in layout.where:
            cells = Distinct.of(columns[column])
            kept = [matches(clean(cell), glob) for cell in cells.cells.to_pylist()]
            wanted &= cells.per_row(kept, np.bool_)

        fatal: Faults = {}
        spoilt: Faults = {}  # these rows keep their place, as missing readings
        parts = [
            read_numbers(columns[k], layout.decimal, layout.unit, spoilt) for k in layout.values
        ]
        times = labels = None
        if layout.dated:
            times = read_times([columns[k] for k in layout.time], layout, fatal)
        elif layout.time:
            cells = Distinct.of(join_cells([columns[k] for k in layout.time]))
            labels = cells.per_row(cells.read(_label, "", fatal), object)
        good = wanted.copy()
        good[list(fatal)] = False
        meters = self._meters(rows, layout, good, fatal)
        sound = good.copy()
        sound[list(spoilt)] = False
        refusal = self._check_series(rows, layout, sound)

        places: Ints = np.flatnonzero(good)
        if layout.day_times:
            values = np.column_stack(parts)[places].ravel()
            places = np.repeat(places, len(parts))
        else:
            values = _pick(_sum(parts), places)
        meters = _pick(meters, places) if not layout.day_times else meters[places]
        if times is None:
            block = Readings(
                "count", meters, values, labels=None if labels is None else labels[places]
            )
        else:
            block, places = self._place(times, places, meters, values, layout, fatal)
        faults = {row: reason for row, reason in (spoilt | fatal).items() if wanted[row]}
        problems = rows.problems | {rows.numbers.item(row): why for row, why in faults.items()}
        return Decoded(block, rows.numbers[places], problems, refusal)

    def _meters(self, rows: Rows, layout: Layout, good: Bools, fatal: Faults) -> Ints:
        """Each row's meter. Only `good` rows add names, and a row with no usable id is not good."""
        if not layout.meter:
            return np.full(len(good), self.meters.number(self.lone_name), np.int32)
        column = join_cells([rows.columns[k] for k in layout.meter])
        if (numbers := self.meters.look_up(column)) is not None:
            return numbers
        ids = Distinct.of(column)
        known, cells = self.meters.numbers, ids.cells.to_pylist()
        numbers = np.array([known.get(cell, -1) for cell in cells], np.int32)
        if numbers.min(initial=0) < 0:
            names = ids.read(lambda cell: checked_id(clean(cell)), "", fatal)
            good[list(fatal)] = False
            codes, firsts = np.unique(ids.codes[good], return_index=True)
            for code in codes[firsts.argsort()].tolist():
                numbers[code] = self.meters.number(names[code])
        return ids.per_row(numbers, np.int32)

    def _check_series(self, rows: Rows, layout: Layout, sound: Bools) -> tuple[int, str] | None:
        changes = []
        for column in layout.ids:
            ids, name = Distinct.of(rows.columns[column]), layout.names[column]
            cells = [clean(cell) for cell in ids.cells.to_pylist()]
            named = np.flatnonzero(sound & ids.per_row([bool(cell) for cell in cells], np.bool_))
            if not len(named):
                continue
            first = self.series.setdefault(name, cells[ids.codes[named[0]]])
            differing = named[ids.per_row([cell != first for cell in cells], np.bool_)[named]]
            if len(differing):
                other = cells[ids.codes[differing[0]]]
                reason = (
                    f"{name!r} changes from {first[:60]!r} to {other[:60]!r}, so "
                    f"{mixed_series(layout, [column])}. If it is one series, use --where '{name}=*'"
                )
                changes.append((rows.numbers.item(differing[0]), reason))
        return min(changes, default=None)

    def _place(
        self,
        times: Times,
        places: Ints,
        meters: Ints,
        values: Floats,
        layout: Layout,
        fatal: Faults,
    ) -> tuple[Readings, Ints]:
        """Dated readings, and the row of each. Rows with an impossible time join `fatal`."""
        pick = (lambda array, rows: array[rows]) if layout.day_times else _pick
        walls, offsets = pick(times.wall, places), pick(times.offsets, places)
        elapsed = None if times.elapsed is None else pick(times.elapsed, places)
        if layout.day_times:
            walls = walls // DAY * DAY
            of_day = np.resize(layout.day_times, len(places))
            walls, elapsed = (walls, of_day) if layout.numbered else (walls + of_day, None)
        wrong: dict[str, Bools] = {}
        clock: Clock = "aware" if self.zone or layout.zone != "none" else "naive"
        unzoned = offsets == NO_OFFSET
        offsets = np.where(unzoned, 0, offsets).astype(np.int32)
        day_length: Any = DAY
        if self.zone and layout.zone != "utc" and unzoned.any():
            before, after = wall_offsets(walls, self.zone)
            wrong[f"its time does not exist in {self.zone} (see --tz)"] = unzoned & (before < after)
            for k in np.flatnonzero(unzoned & (before > after)).tolist() if elapsed is None else ():
                name = self.meters.names[meters[k]] or ""
                if is_second_pass(self.furthest, name, walls.item(k), layout.descending):
                    before[k] = after[k]
            offsets = np.where(unzoned, before, offsets)
            if elapsed is not None:
                wrong.clear()
                day_length = DAY + (before - wall_offsets(walls + DAY, self.zone)[0]) * np.int64(
                    SECOND
                )
        elif layout.zone == "offsets":
            wrong["its time has no offset, unlike the others (see --tz)"] = unzoned
        elif clock == "naive":
            wrong["its time has an offset, unlike the others (see --tz)"] = ~unzoned
        instants = walls if clock == "naive" else to_instants(walls, offsets)
        if elapsed is not None:
            wrong["its hour is past the end of the day (see --tz)"] = elapsed >= day_length
            instants = instants + elapsed
        if self.zone:
            offsets = offsets_at(instants, self.zone)
        block = Readings(clock, meters, values, instants, offsets)
        impossible = np.logical_or.reduce([np.zeros(len(block), np.bool_), *wrong.values()])
        if not impossible.any():
            return block, places
        for reason, found in wrong.items():
            # Exports leave an empty cell for the hour that a day lacks.
            fatal.update(dict.fromkeys(places[found & ~np.isnan(values)].tolist(), reason))
        return block[~impossible], places[~impossible]


def _pick(array: Array, places: Ints) -> Array:
    return array if len(places) == len(array) else array[places]


def _sum(parts: list[Floats]) -> Floats:
    """A sum with a missing part is missing."""
    if len(parts) == 1:
        return parts[0]
    with np.errstate(all="ignore"):
        total: Floats = np.round(np.sum(parts, axis=0), 9)
    return np.where(np.isfinite(total), total, np.nan)


def _label(cell: str) -> str:
    label = clean(cell)[:MAX_LABEL_LENGTH]
    if label.lower().rstrip(":") in _TOTALS:
        raise ValueError("it is a total, not a reading")
    return label
