"""All that an engine keeps of one series: its chain of stages, its model and its open cases.

A reading enters at the `gate`, passes any register or resampler, and lands in the open `epochs`.
Those call `tell` with what happens. `Meter` builds that chain, changes it when the readings turn
out to be of another kind, and trains a model at the end of a warm-up.
"""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from typing import Any, cast

from tegstream.cases.runs import Stretch
from tegstream.common.arrays import Floats
from tegstream.common.times import find_zone, format_duration, from_micros
from tegstream.core.counter import Levels
from tegstream.engine.epochs.due import ClosedEpoch, Finer, Learned, News, Recognised
from tegstream.engine.epochs.open_epochs import OpenEpochs
from tegstream.engine.setup import Setup
from tegstream.engine.views.meter_view import MeterView
from tegstream.engine.warmup import Warmup
from tegstream.models.model import Model
from tegstream.series.shaping import Shaping, shaping_stages
from tegstream.series.stages.gate import COUNTED_INTERVAL, Gate
from tegstream.series.stages.register import WOUND_BACK, Register
from tegstream.series.stages.register_check import RegisterCheck
from tegstream.series.stages.stage import Stage
from tegstream.series.units import quantity

_MOST_UNDECIDED = 2000  # readings


class Meter(MeterView):
    __slots__ = (
        "accumulator",
        "check",
        "cumulative",
        "is_own_model",
        "last_status",
        "model_check",
        "parked",
        "warmup",
    )

    def __init__(
        self,
        setup: Setup,
        name: str | None,
        row: int,
        interval: int,
        size: int,
        epochs_type: type[OpenEpochs] = OpenEpochs,
    ) -> None:
        super().__init__(name)
        self.setup = setup
        self.warmup: Warmup | None = None
        self.is_own_model = False  # its model came from its warm-up
        self.last_status = ""  # of its latest verdict
        self.parked: bytes | None = None
        self.cumulative: bool | None = None
        self.check: RegisterCheck | None = None
        self.sorter = None
        self.model_check: int | None = None  # once it has been needed
        if not setup.dated:
            size = size or setup.settings.size_at(0)
            interval = COUNTED_INTERVAL
        silence = setup.options.silence
        step = setup.step and setup.step.slots
        self.epochs = epochs_type(
            setup.context,
            row,
            setup.rules,
            interval,
            size,
            silence,
            self.tell,
            step,
            quantity(self.series.channel, setup.unit),
        )
        self.accumulator = self.epochs.accumulator
        self.scanner = self.epochs.scanner
        self.gate = Gate(setup.context, row, self.epochs, self.epochs)
        self.gate.keeps_all_labels = setup.step is not None

    @classmethod
    def begin(cls, setup: Setup, name: str | None, row: int, model: Model | None) -> "Meter":
        """A meter that has not been seen before. With no model, it warms up."""
        interval = setup.shaping.span
        cumulative = setup.shaping.of_series(name).cumulative
        if model:
            setup.check_interval(model)
            meter = cls(setup, name, row, model.interval_micros or interval, model.epoch_size)
            meter.install(model)
            meter.connect(None if cumulative and setup.options.guesses else bool(cumulative))
        else:
            meter = cls(setup, name, row, interval, 0)
            meter.warmup = Warmup(setup.warmup or 0)
            meter.connect(cumulative)
        return meter

    @property
    def model(self) -> Model | None:
        """The meter's model, which is fetched when first needed. None while it warms up."""
        if self.accumulator.model is None and self.warmup is None:
            self.accumulator.model = self.setup.model_of(self.name)
        return cast("Model | None", self.accumulator.model)

    @property
    def shaping(self) -> Shaping:
        return self.setup.shaping.of_series(self.name)

    @property
    def open_epoch(self) -> int:
        return int(self.epochs.first // max(self.epochs.size, 1))

    @property
    def unsure(self) -> int:
        """How many readings wait for others to bear out their dates."""
        return len(self.gate.waiting())

    @property
    def pending(self) -> int:
        """How many readings, missing or not, are in open epochs or on their way there."""
        undecided = len(self.check.held) if self.check else 0
        return max(self.epochs.newest + 1 - self.epochs.first, 0) + self.unsure + undecided

    @property
    def is_trained(self) -> bool:
        return self.warmup is None

    @property
    def has_own_history(self) -> bool:
        return self.name in self.setup.fleet

    def trained_from(self) -> int | None:
        return self.model.trained.start if self.model and self.model.trained else None

    def trained_states(self) -> Mapping[str, bytes]:
        return self.model.check_states if self.model else {}

    def trained_days(self) -> bytes:
        return self.model.packed_days if self.model else b""

    def moment(self, time: int) -> datetime | int:
        rules = self.setup.rules
        if rules.clock == "count":
            return time // self.epochs.interval
        if rules.clock == "aware" and not rules.zone and self.model and self.model.zone:
            return from_micros(time, find_zone(self.model.zone))
        return rules.moment(time)

    def outgrow_model(self) -> None:
        """Free the model's starting state, once the meter has a copy of its own."""
        fleet = self.setup.fleet
        is_ours_alone = self.setup.options.owns_fleet and len(fleet) > 1 and self.name in fleet
        if not is_ours_alone or self.name is None or self.is_own_model:
            return
        model = self.model
        if model and model.check_states and (self.accumulator.memory or not model.packed_memory):
            self.states = self.all_states()
            self.accumulator.model = fleet._shed_start(self.name)

    def use_model(self, model: Model | None) -> None:
        self.accumulator.model = model

    def install(self, model: Model) -> None:
        self.accumulator.model = model
        self.warmup = None
        self.scanner.set_limits(model.limits)
        self.count_by(model.edges)

    def count_by(self, bounds: Floats) -> None:
        if len(bounds) != self.setup.settings.n_bins + 1:
            raise ValueError("levels of another number")
        self.epochs.count_by(Levels(bounds))

    def connect(self, cumulative: bool | None, *, is_finer: bool = False) -> Stage:
        """Put the stages between the gate and the epochs."""
        setup = self.setup
        shaping = self.shaping
        if is_finer:
            shaping = replace(shaping, interval=format_duration(self.epochs.interval))
        self.cumulative = cumulative
        first: Stage
        if cumulative is None:
            top = self.model.limits.top if self.model else None
            end = None if setup.shaping.interval else self.epochs
            first = self.check = RegisterCheck(
                setup.context, self.epochs.row, self._decide, top, self._most_undecided, end
            )
        else:
            first, self.sorter = shaping_stages(shaping, cumulative, self.epochs, self.epochs)
            self.check = None
        if self.sorter:
            self.epochs.lateness = 0  # the sorter has waited for it
        self.gate.after = first
        return first

    def own_reading(self, cumulative: bool | None) -> Mapping[str, Any]:
        """The reading options that a model from this meter's warm-up is to remember."""
        options = {"tz": self.setup.zone, "cumulative": cumulative}
        known = {name: value for name, value in options.items() if value}
        reading = self.setup.fleet.reading
        unit = {"unit": self.setup.unit} if self.setup.unit else {}
        return {**reading, **unit, "options": reading.get("options", {}) | known}

    def tell(self, item: News) -> None:
        """Add an item to the feed's news, after acting on what the next reading depends on."""
        if isinstance(item, Stretch):
            register = self.sorter and self.sorter.shaper
            if item.value == WOUND_BACK and isinstance(register, Register):
                item = item._replace(total=register.value - register.fell_from)
        elif isinstance(item, Finer):
            self._resample(item)
        elif self.warmup and isinstance(item, ClosedEpoch):
            item = self._warm_up(self.warmup, item)
        self.setup.news.append((self.epochs.row, item))

    def _resample(self, finer: Finer) -> None:
        first = self.sorter or self.connect(False, is_finer=True)
        for reading in finer.readings:
            first.take(*reading)

    def _decide(self, is_register: bool) -> Stage:
        if is_register != bool(self.setup.shaping.cumulative):
            self.tell(Recognised(is_register))
        return self.connect(is_register)

    def _most_undecided(self) -> int:
        epochs = self.warmup.until if self.warmup else 1
        return min(max(self.epochs.size * epochs, 8), _MOST_UNDECIDED)

    def _warm_up(self, warmup: Warmup, epoch: ClosedEpoch) -> Learned:
        """Keep the epoch, and train if there are enough. This is done at once, and not when the
        news is settled, because the next reading is held to the new model's limits.
        """
        warmup.add(epoch, self.epochs)
        self.has_learned = True
        done = epoch.number + 1
        if done < warmup.until:
            is_power_of_two = not done & (done - 1)
            if is_power_of_two and (limits := warmup.limits(self.epochs)):
                self.scanner.set_limits(limits)
            return Learned(epoch)
        reading = self.own_reading(self.cumulative)
        model = warmup.train(self.epochs, self.setup.settings, self.setup.zone, reading)
        if not model:
            return Learned(epoch, True, f"warms up until epoch {warmup.until}. {warmup.blocked}")
        self.install(model)
        self.is_own_model = True
        return Learned(epoch, True)
