"""Turns what meters send into one value per interval: reordering, differencing, resampling."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tegstream.common.arrays import Runs
from tegstream.common.errors import DataError
from tegstream.common.times import HOUR, parse_duration
from tegstream.engine.settings import PAPER_EPOCH_SIZE, Settings
from tegstream.engine.training import regular_interval
from tegstream.formats.options import ReadOptions
from tegstream.series.order import Sequencer
from tegstream.series.readings import Clock, Drops, Reading, Readings
from tegstream.series.register import Register
from tegstream.series.reorder import Reorderer
from tegstream.series.resample import Resampler

OUT_OF_RANGE = "outside --valid-range"


@dataclass
class CountedRegister(Register):
    """A register without dates: each reading is one interval after the last."""

    taken: int = 0
    given: int = 0

    def take(self, reading: Reading) -> list[Reading]:
        self.taken += 1
        return self._fill(super().take(((self.taken - 1) * self.interval, 0, reading[2])))

    def finish(self) -> list[Reading]:
        return self._fill(super().finish())

    def _fill(self, done: list[Reading]) -> list[Reading]:
        """Without dates, a missing interval must be there to keep its place."""
        filled: list[Reading] = []
        for reading in done:
            place = reading[0] // self.interval
            filled += [(0, 0, math.nan)] * (place - self.given) + [reading]
            self.given = place + 1
        return filled


_STAGES = {stage.__name__: stage for stage in (Register, CountedRegister, Resampler, Reorderer)}


class Shaper:
    """Each meter has its own small state machines, so cutting the input changes nothing."""

    def __init__(self, options: ReadOptions, drops: Drops, lateness: int = 0) -> None:
        self.options, self.drops, self.lateness = options, drops, lateness
        self.interval = parse_duration(options.interval) if options.interval else 0
        self.active = bool(options.cumulative or self.interval)
        self.sequencer = Sequencer(Settings(epoch_size=PAPER_EPOCH_SIZE), drops, regular=False)
        self.reorderers: dict[int, Any] = {}
        self.stages: dict[int, Any] = {}
        self.clock: Clock = "count"

    def start(self, row: int, interval: int) -> None:
        """Begin a meter. Its `interval` is inferred if it is 0 and no option gives one."""
        if self.active:
            self.sequencer.start(row, self.interval or interval, PAPER_EPOCH_SIZE)

    def push(self, block: Readings) -> Readings:
        self.clock = block.clock
        if not block.dated and (self.lateness or self.interval):
            flag = "--lateness" if self.lateness else "--interval"
            raise DataError(f"{flag} needs dated readings, and these have no dates. See --time.")
        if self.lateness or self.reorderers:
            block = self._through(self.reorderers, block, lambda _: Reorderer(self.lateness))
        return self._shape(block)

    def finish(self) -> Readings:
        """What is still held when the input has ended for good."""
        shaped = self._shape(self._drain(self.reorderers))
        rest = self._drain(self.stages)
        rest = self._in_range(rest) if self.options.cumulative else rest
        return Readings.join([shaped, rest]).by_meter()

    def whole(self, block: Readings) -> Readings:
        """Shape all of one meter's readings, which are in time order, as row 0."""
        shaped = self.push(block.for_meter(0))
        return Readings.join([shaped, self.finish()]) if self.active else shaped

    def state(self, row: int) -> list[Any]:
        found = (stages.get(row) for stages in (self.reorderers, self.stages))
        saved = [stage and [type(stage).__name__, vars(stage)] for stage in found]
        if not self.active:
            return saved if any(saved) else []
        order = {name: column.item(row) for name, column in self.sequencer.table.items()}
        return [*saved, order, self.sequencer.held.get(row)]

    def restore(self, row: int, state: list[Any]) -> None:
        for stages, saved in zip((self.reorderers, self.stages), state, strict=False):
            if saved:
                stages[row] = _STAGES[saved[0]](**saved[1])
        if row in self.reorderers:
            self.reorderers[row].lateness = self.lateness
        if len(state) > 2:
            for name, value in state[2].items():
                self.sequencer.table[name][row] = value
            if state[3]:
                self.sequencer.held[row] = state[3]

    def _shape(self, block: Readings) -> Readings:
        if not self.options.cumulative:
            block = self._in_range(block)
        if self.active and len(block):
            block = self.sequencer.admit(block.by_meter()) if block.dated else block
            block = self._through(self.stages, block, self._new_stage)
        return self._in_range(block) if self.options.cumulative else block

    def _new_stage(self, row: int) -> Register | Resampler:
        if not self.options.cumulative:
            return Resampler(self.interval, self.options.aggregate == "mean")
        if self.clock == "count":
            return CountedRegister(HOUR, aligned=False)
        return Register(self.sequencer.table["interval"].item(row), aligned=bool(self.interval))

    def _through(self, stages: dict[int, Any], block: Readings, create: Any) -> Readings:
        if not len(block):
            return block
        block = block.by_meter()
        readings = block.tuples() if block.dated else [(0, 0, v) for v in block.values.tolist()]
        meters: list[int] = []
        done: list[Reading] = []
        for row, part in Runs.of(block.meters).slices():
            take = (stages.get(row) or stages.setdefault(row, create(row))).take
            for reading in readings[part]:
                done += take(reading)
            meters += [row] * (len(done) - len(meters))
        return Readings.of(block.clock, meters, done)

    def _drain(self, stages: dict[int, Any]) -> Readings:
        done = [(row, reading) for row in sorted(stages) for reading in stages[row].finish()]
        return Readings.of(self.clock, [row for row, _ in done], [reading for _, reading in done])

    def _in_range(self, block: Readings) -> Readings:
        if not self.options.valid_range:
            return block
        low, high = self.options.bounds()
        outside = (block.values < low) | (block.values > high)
        if outside.any():
            self.drops[OUT_OF_RANGE] += int(outside.sum())
        return replace(block, values=np.where(outside, np.nan, block.values))


def shape_history(block: Readings, options: ReadOptions, drops: Drops) -> Readings:
    """One meter's whole history, in time order, as one value per interval."""
    shaper = Shaper(options, drops)
    infer = options.cumulative and block.dated and not options.interval
    shaper.start(0, regular_interval(block.times) if infer else 0)
    shaped = shaper.whole(block)
    for time, _, _ in shaper.sequencer.held.get(0, ()):
        drops.note(Drops.WILD, 0, time)
    return shaped
