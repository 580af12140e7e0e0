"""Looks at the first readings of the first meters, to see whether they make sense.

A `Probe` keeps that sample, and applies the rules of `series.sense` and `series.registers` to each
meter in it. `judge_history` turns what it finds into a refusal, a warning or the decision to
difference a whole history. A live feed is never refused, so `LiveProbe` only warns.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tegstream.common.arrays import Floats, Ints, Runs
from tegstream.common.errors import DataError
from tegstream.common.notices import Notices
from tegstream.series.names import Series, meter_title
from tegstream.series.readings import Clock, Readings
from tegstream.series.registers import (
    IS_REGISTER,
    MAY_BE_REGISTER,
    METERS_LOOKED_AT,
    Kind,
    fleet_kind,
    series_kind,
)
from tegstream.series.sense import Nonsense, find_false_readings, find_nonsense
from tegstream.series.shaping import Shaping
from tegstream.series.units import is_rate

UNTRAINED_REGISTER = (
    f"{IS_REGISTER}, but the model was not trained on one. Add --cumulative to difference them, "
    "or --no-cumulative to judge them as they stand."
)
MAX_READINGS = 100_000
_FIRST_LOOK = 32  # readings of a live feed; it is looked at again whenever they have doubled


class Probed(NamedTuple):
    """What a `Probe` found. Meters are given by their numbers."""

    kind: Kind  # of the feed as a whole
    registers: list[int]  # the meters that look like one
    nonsense: dict[int, Nonsense]  # by meter, with the warnings of single false readings
    general: bool  # whether most meters make no sense


class Probe:
    """Keeps the first readings of each of the first meters, which share `MAX_READINGS` equally.

    So the sample does not depend on how the input was cut into blocks, or on whether its rows go
    by meter or by time.
    """

    def __init__(self) -> None:
        self.n_readings = 0
        self._clock: Clock | None = None
        self._pieces: dict[int, list[Readings]] = {}  # by meter
        self._counts = np.zeros(METERS_LOOKED_AT + 1, np.int64)
        self._counts[-1] = MAX_READINGS  # stands for all later meters, of which none is wanted

    def add(self, block: Readings) -> None:
        self._clock = self._clock or block.clock
        is_wanted = self._counts < self._share
        rows = np.flatnonzero(is_wanted.take(block.meters, mode="clip"))
        if not len(rows) or block.clock != self._clock:
            return
        rows = rows[block.meters[rows].astype(np.uint8).argsort(kind="stable")]
        runs = list(Runs.of(block.meters[rows]).slices())
        self._pieces |= {meter: [] for meter, _ in runs if meter not in self._pieces}
        for meter, part in runs:
            kept = rows[part][: max(self._share - self._counts[meter], 0)]
            self._pieces[meter].append(block[kept])
            self._counts[meter] += len(kept)
            self.n_readings += len(kept)

    def examine(self, names: Sequence[str | None], *, cumulative: bool, resampled: bool) -> Probed:
        """Apply the rules to each meter, except channels whose `names` are those of rates."""
        kinds, nonsense, false_readings = {}, {}, {}
        for meter, values, times in self._series():
            if names and is_rate(Series.named(names[meter]).channel):
                continue
            kinds[meter] = series_kind(values, times)
            if found := find_nonsense(values, times, cumulative=cumulative, resampled=resampled):
                nonsense[meter] = found
            elif found := find_false_readings(
                values, is_register=cumulative or kinds[meter] == "register"
            ):
                false_readings[meter] = found
        registers = [meter for meter, kind in kinds.items() if kind == "register"]
        general = 2 * len(nonsense) > len(kinds)
        return Probed(fleet_kind(kinds.values()), registers, false_readings | nonsense, general)

    @property
    def _share(self) -> int:
        """How many readings of each meter are looked at. It shrinks as more meters come."""
        return MAX_READINGS // max(len(self._pieces), 1)

    def _series(self) -> Iterator[tuple[int, Floats, Ints | None]]:
        """Yield each meter with its values and times, in order and with one value for each time."""
        for meter, pieces in sorted(self._pieces.items()):
            block = Readings.join(pieces)[: self._share]
            if block.dated:
                times, firsts = np.unique(block.times, return_index=True)
                yield meter, block.values[firsts], times
            else:
                yield meter, block.values, None


@dataclass
class LiveProbe:
    """Warns of a live feed, once for each cause. `about` names a meter, by its number."""

    options: Shaping
    notices: Notices
    about: Callable[[int], str]
    has_model: bool  # a warm-up recognises a register by itself
    _probe: Probe = field(default_factory=Probe)
    _next_look: int = _FIRST_LOOK

    def add(self, block: Readings) -> None:
        if self._probe.n_readings < MAX_READINGS:
            self._probe.add(block)
        if self._probe.n_readings >= self._next_look:
            self.look()

    def look(self) -> None:
        self._next_look = max(2 * self._probe.n_readings, _FIRST_LOOK)
        cumulative, resampled = bool(self.options.cumulative), bool(self.options.interval)
        probed = self._probe.examine((), cumulative=cumulative, resampled=resampled)
        _, registers, found, general = probed
        if self.has_model and self.options.cumulative is None and registers and not general:
            found = found | {registers[0]: Nonsense("registers", UNTRAINED_REGISTER)}
        for meter, (kind, text, _, label) in found.items():
            if not self.notices.totals[kind]:
                self.notices.warn(kind, f"{label}: {self.about(meter)}: {text}")


def judge_history(
    probed: Probed,
    cumulative: bool | None,
    names: list[str | None],
    notices: Notices,
    *,
    trained: bool,
    each_alone: bool,
) -> bool:
    """Refuse or warn of what makes no sense. Returns whether a register was recognised.

    `cumulative` is what the user or the model has said, if anything. `History.judge` describes
    `trained` and `each_alone`.
    """

    def about(meter: int) -> str:
        return f"{meter_title(names[meter])}: " if len(names) > 1 else ""

    firsts = {nonsense.kind: meter for meter, nonsense in reversed(probed.nonsense.items())}
    for meter in firsts.values():
        kind, text, certain, label = probed.nonsense[meter]
        if certain and probed.general and cumulative is not False:
            raise DataError(about(meter) + text)
        notices.warn(kind, f"{label}: {about(meter)}{text}")
    has_channels = any(Series.named(name).channel for name in names[:METERS_LOOKED_AT])
    if cumulative is not None or (each_alone and has_channels):
        return False
    if probed.kind == "register" and trained:
        raise DataError(UNTRAINED_REGISTER)
    if probed.kind == "register":
        notices.show(f"{IS_REGISTER}, so they are differenced. --no-cumulative leaves them be.")
    elif probed.kind == "unclear" and probed.registers:
        raise DataError(
            f"{about(probed.registers[0])}{IS_REGISTER}, but those of other meters do not. Read "
            "the two kinds apart, or take all for one with --cumulative or --no-cumulative."
        )
    elif probed.kind == "unclear" and trained:
        notices.warn("registers", f"Warning: {MAY_BE_REGISTER}")
    elif probed.kind == "unclear":
        raise DataError(MAY_BE_REGISTER)
    elif probed.registers:
        text = f"{IS_REGISTER}, unlike the other meters'. Read it apart, with --cumulative."
        notices.warn("registers", f"Warning: {about(probed.registers[0])}{text}")
    return probed.kind == "register"
