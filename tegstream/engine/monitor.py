"""Takes a feed's readings to its meters' models: for `watch`, `replay` and `report` alike."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime

import numpy as np

from tegstream.common.errors import DataError, UsageError
from tegstream.common.notices import Notices
from tegstream.common.text import counted
from tegstream.common.times import format_duration, from_micros
from tegstream.engine.engine import Engine
from tegstream.engine.model import Model
from tegstream.engine.training import doubts
from tegstream.engine.verdict import Verdict
from tegstream.engine.warmup import Warmup, checked_warmup
from tegstream.formats.history import History
from tegstream.formats.meters import MeterNames
from tegstream.formats.options import ReadOptions
from tegstream.series.readings import Readings
from tegstream.series.shaping import Shaper
from tegstream.storage.modelfile import ModelFile

UNKNOWN = "from meters with no model"
_NO_ROW = -1
_AT_ONCE = 1 << 18  # readings; keeps the engine's temporary arrays in the processor's cache


class Monitor:
    """With `warmup`, a meter that has no model learns one from that many epochs."""

    def __init__(
        self,
        models: ModelFile,
        options: ReadOptions,
        names: MeterNames,
        notices: Notices,
        *,
        warmup: int | None = None,
        origin: datetime | None = None,
        lateness: int = 0,
    ) -> None:
        self.models, self.names, self.notices = models, names, notices
        self.warmup = None if warmup is None else checked_warmup(warmup, models.settings)
        self.engine = Engine(models.settings, origin, options.tz)
        self.engine.table.reserve(len(models.models))
        self.drops = self.engine.drops
        self.shaper = Shaper(options, self.drops, lateness)
        self.rows = np.zeros(0, np.int32)  # by number in `names`
        self.changed = np.zeros(0, np.bool_)  # by number, since the caller last cleared it
        self.n_readings = 0
        self.learners: set[int] = set()  # rows whose model comes from a warm-up

    @classmethod
    def over(
        cls,
        history: History,
        models: ModelFile,
        notices: Notices,
        *,
        warmup: int | None = None,
        origin: datetime | None = None,
    ) -> "Monitor":
        return cls(models, history.options, history.names, notices, warmup=warmup, origin=origin)

    def replay(self, history: History) -> Iterator[Verdict]:
        for block in history.blocks():
            for start in range(0, len(block), _AT_ONCE):
                yield from self.update(block[start : start + _AT_ONCE])
        yield from self.finish()
        self.drops.update(history.drops)
        if not self.engine.names:
            raise DataError(
                "None of these meters has a model. Check --meter, or learn them with --warmup N."
            )

    def update(self, block: Readings) -> list[Verdict]:
        """`block.meters` are numbers in `names`."""
        self.enrol()
        self.n_readings += len(block)
        self.changed[block.meters] = True
        block = replace(block, meters=self.rows[block.meters])
        if (unknown := block.meters == _NO_ROW).any():
            self.drops[UNKNOWN] += int(unknown.sum())
            block = block[~unknown]
        return self._judge(self.shaper.push(block)) if len(block) else []

    def finish(self) -> list[Verdict]:
        """The input has ended for good, so stop waiting for late or confirming readings."""
        return self._judge(self.shaper.finish())

    def enrol(self, *, quietly: bool = False) -> None:
        """Give a row to each meter that has appeared since the last call."""
        if new := self.names.names[len(self.rows) :]:
            self.rows = np.append(
                self.rows, np.array([self._enrol(name, quietly) for name in new], np.int32)
            )
            self.changed = np.append(self.changed, np.zeros(len(new), np.bool_))

    def summary(self) -> Iterator[str]:
        """What is left unjudged."""
        engine, many = self.engine, len(self.engine.names) > 1
        left = engine.open_readings()
        yield f"{counted(left, 'reading')} left in the open epoch{'s' * many}."
        if unsure := sum(
            map(len, [*engine.grid.held.values(), *self.shaper.sequencer.held.values()])
        ):
            yield (
                f"{counted(unsure, 'reading')} not counted: a first reading, or one after a gap, "
                "may have a wild date, and waits for a next one to confirm it."
            )
        for row, warmup in list(engine.warmups.items())[:1]:
            yield (
                f"{counted(len(engine.warmups), 'meter')} still warming up{', the first' * many} "
                f"at {engine.open_epoch(row)} of {warmup.until} epochs."
            )

    def _enrol(self, name: str | None, quietly: bool) -> int:
        model = self._model_for(name)
        interval = self.shaper.interval
        if model and interval and model.interval_micros not in (0, interval):
            raise UsageError(
                f"The model expects a reading every {format_duration(model.interval_micros)}, "
                f"not --interval {format_duration(interval)}. Change it, or train again with it."
            )
        if model:
            row = self.engine.add(name, model, interval)
        elif self.warmup:
            row = self.engine.add(name, Warmup(self.warmup), interval)
            self.learners.add(row)
            message = f"{meter_title(name)} is learning from its first {self.warmup} epochs."
            if not quietly:
                self.notices.warn("meters warming up", message)
        else:
            message = (
                f"{meter_title(name)} has no model and is skipped. --warmup N would learn one."
            )
            self.notices.warn("unknown meters", message)
            return _NO_ROW
        self.shaper.start(row, model.interval_micros if model else 0)
        return row

    def _model_for(self, name: str | None) -> Model | None:
        models = self.models.models
        if name in models:
            return models[name]
        if name is None and len(models) > 1:
            raise DataError(
                f"The model file has {len(models):,} meters, and the feed does not say which it "
                "is from. Name the column with --meter, or name the file after its meter."
            )
        if name is None:
            return next(iter(models.values()), None)
        if None in models and not self.warmup:
            if len(self.engine.names) == 1:
                self.notices.show("The model is one meter's, and is used for every meter here.")
            return models[None]
        return None

    def _judge(self, block: Readings) -> list[Verdict]:
        verdicts = self.engine.update(block)
        while self.engine.tried_training:
            row = self.engine.tried_training.pop()
            title, warmup = meter_title(self.engine.names[row]), self.engine.warmups.get(row)
            if not warmup:
                self.notices.warn("finished warm-ups", f"{title} has finished warming up.")
                for doubt in doubts(self.engine.models[row], None):
                    self.notices.warn("warnings", f"Warning: {doubt}")
            else:
                message = f"{title} warms up until epoch {warmup.until}. {warmup.blocked}"
                self.notices.warn("blocked warm-ups", message)
        return verdicts


def describe_drop(name: str | None, reason: str, time: int, *, utc: bool) -> str:
    when = f"{from_micros(time, None):%Y-%m-%d %H:%M:%S}{' UTC' * utc}"
    return f"{meter_title(name)}: dropped a reading {reason}, at {when}"


def meter_title(name: str | None) -> str:
    return "The meter" if name is None else f"Meter {name!r}"
