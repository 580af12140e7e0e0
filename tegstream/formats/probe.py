"""Keeps the first readings of the first meters, to see whether they make sense."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tegstream.common.arrays import Floats, Ints, Runs
from tegstream.common.errors import DataError
from tegstream.common.notices import Notices
from tegstream.formats.options import ReadOptions
from tegstream.series.names import meter_title, split_name
from tegstream.series.readings import Readings
from tegstream.series.registers import (
    IS_REGISTER,
    MAY_BE_REGISTER,
    METERS_LOOKED_AT,
    Kind,
    fleet_kind,
    series_kind,
)
from tegstream.series.sense import Nonsense, find_nonsense
from tegstream.series.units import is_rate

UNTRAINED_REGISTER = (
    f"{IS_REGISTER}, but the model was not trained on one. Add --cumulative to difference them, "
    "or --no-cumulative to judge them as they stand."
)
MAX_READINGS = 100_000
_FIRST_LOOK = 32  # readings of a live feed; it is looked at again whenever they have doubled
_MAX_AT_ONCE = 20_000  # so that, of files of one meter each, more than the first are seen


class Probed(NamedTuple):
    kind: Kind  # of the feed as a whole
    registers: list[int]  # the meters that look like one
    nonsense: dict[int, Nonsense]  # by meter
    general: bool  # whether most meters make no sense


class Probe:
    def __init__(self) -> None:
        self.n_readings = 0
        self._blocks: list[Readings] = []

    def add(self, block: Readings) -> None:
        if self.n_readings < MAX_READINGS:
            rows = np.flatnonzero(block.meters < METERS_LOOKED_AT)[:_MAX_AT_ONCE]
            if len(rows) and (not self._blocks or block.clock == self._blocks[0].clock):
                self._blocks.append(block[rows])
                self.n_readings += len(rows)

    def findings(self, options: ReadOptions, names: Sequence[str | None] = ()) -> Probed:
        kinds, nonsense = {}, {}
        cumulative, resampled = bool(options.cumulative), bool(options.interval)
        for meter, values, times in self._series():
            if names and is_rate(split_name(names[meter])[1]):
                continue
            kinds[meter] = series_kind(values, times)
            if found := find_nonsense(values, times, cumulative=cumulative, resampled=resampled):
                nonsense[meter] = found
        registers = [meter for meter, kind in kinds.items() if kind == "register"]
        general = 2 * len(nonsense) > len(kinds)
        return Probed(fleet_kind(kinds.values()), registers, nonsense, general)

    def _series(self) -> Iterator[tuple[int, Floats, Ints | None]]:
        """Each meter's values in the order of time, one for each time."""
        if not self._blocks:
            return
        block = Readings.join(self._blocks)
        block = block[block.meters.argsort(kind="stable")]
        for meter, part in Runs.of(block.meters).slices():
            if block.dated:
                times, firsts = np.unique(block.times[part], return_index=True)
                yield meter, block.values[part][firsts], times
            else:
                yield meter, block.values[part], None


@dataclass
class LiveProbe:
    """Warns of a live feed, once for each cause. `about` names a meter, by its number."""

    options: ReadOptions
    notices: Notices
    about: Callable[[int], str]
    has_model: bool  # a warm-up recognises a register by itself
    _probe: Probe = field(default_factory=Probe)
    _next_look: int = _FIRST_LOOK

    def add(self, block: Readings) -> None:
        self._probe.add(block)
        if self._probe.n_readings >= self._next_look:
            self.look()

    def look(self) -> None:
        self._next_look = max(2 * self._probe.n_readings, _FIRST_LOOK)
        _, registers, found, _ = self._probe.findings(self.options)
        if self.has_model and self.options.cumulative is None and registers and not found:
            found = {registers[0]: Nonsense("registers", UNTRAINED_REGISTER)}
        for meter, (kind, text, _) in found.items():
            if not self.notices.totals[kind]:
                self.notices.warn(kind, f"Warning: {self.about(meter)}: {text}")


def judge_history(
    probe: Probe,
    options: ReadOptions,
    names: list[str | None],
    notices: Notices,
    *,
    trained: bool,
    each_alone: bool = False,
) -> bool:
    """Refuse or warn of what makes no sense. Returns whether a register was recognised.

    `trained` says that the readings are for a model, which has learnt them in one form already.
    With `each_alone`, a meter's channels need not all be of one kind.
    """

    def about(meter: int) -> str:
        return f"{meter_title(names[meter])}: " if len(names) > 1 else ""

    found = probe.findings(options, names)
    firsts = {nonsense.kind: meter for meter, nonsense in reversed(found.nonsense.items())}
    for meter in firsts.values():
        kind, text, certain = found.nonsense[meter]
        if certain and found.general and options.cumulative is not False:
            raise DataError(about(meter) + text)
        notices.warn(kind, f"Warning: {about(meter)}{text}")
    has_channels = any(split_name(name)[1] for name in names[:METERS_LOOKED_AT])
    if options.cumulative is not None or (each_alone and has_channels):
        return False
    if found.kind == "register" and trained:
        raise DataError(UNTRAINED_REGISTER)
    if found.kind == "register":
        notices.show(f"{IS_REGISTER}, so they are differenced. --no-cumulative leaves them be.")
    elif found.kind == "unclear" and found.registers:
        raise DataError(
            f"{about(found.registers[0])}{IS_REGISTER}, but those of other meters do not. Read "
            "the two kinds apart, or take all for one with --cumulative or --no-cumulative."
        )
    elif found.kind == "unclear" and trained:
        notices.warn("registers", f"Warning: {MAY_BE_REGISTER}")
    elif found.kind == "unclear":
        raise DataError(MAY_BE_REGISTER)
    elif found.registers:
        text = f"{IS_REGISTER}, unlike the other meters'. Read it apart, with --cumulative."
        notices.warn("registers", f"Warning: {about(found.registers[0])}{text}")
    return found.kind == "register"
