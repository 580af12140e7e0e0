"""All that is kept of one meter: its chain of stages, what it has learned, and its open cases."""

from collections.abc import Mapping
from datetime import UTC, datetime, tzinfo
from typing import Any, NamedTuple

import numpy as np

from tegstream.common.arrays import Floats
from tegstream.common.errors import DataError
from tegstream.common.times import find_zone, from_micros
from tegstream.engine.carried import epochs_type
from tegstream.engine.due import ClosedEpoch, Window
from tegstream.engine.epochs import OpenEpochs
from tegstream.engine.faults import Stretch
from tegstream.engine.loading import decode_model
from tegstream.engine.model import Model, encode_model, model_check
from tegstream.engine.setup import Setup
from tegstream.engine.warmup import Warmup
from tegstream.methods.change import Use
from tegstream.methods.counter import Levels
from tegstream.methods.counts import Counts
from tegstream.methods.method import pack
from tegstream.methods.registry import find_method, memory_type
from tegstream.series.gate import COUNTED_INTERVAL, Gate
from tegstream.series.register import WOUND_BACK, Register
from tegstream.series.register_check import RegisterCheck
from tegstream.series.shaping import shaping_stages
from tegstream.series.sorter import Sorter
from tegstream.series.stage import NEVER, Stage
from tegstream.storage import format1
from tegstream.storage.schema import CaseKind, CaseState, LearnedState, OpenState, decode, encode

_MOST_UNDECIDED = 2000  # readings


class Learned(NamedTuple):
    """An epoch that went to a warm-up. `tried` says that training was tried after it."""

    epoch: ClosedEpoch
    tried: bool
    blocked: str


class Recognised(NamedTuple):
    """What a meter's values turned out to be, where that was not as expected."""

    is_register: bool


News = tuple["Meter", ClosedEpoch | Window | Stretch | Learned | Recognised]


class Meter:
    __slots__ = (
        "_model",
        "_model_check",
        "cases",
        "check",
        "cumulative",
        "doubted_gap",
        "epochs",
        "gate",
        "has_learned",
        "is_own_model",
        "memory",
        "name",
        "packed_use",
        "parked",
        "setup",
        "sorter",
        "told",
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
        self.setup = setup
        self.name = name
        self.warmup: Warmup | None = None
        self.is_own_model = False  # its model came from its warm-up
        self.memory = b""  # until it differs from the model's
        self.packed_use = b""  # likewise
        self.has_learned = True  # since it was last saved
        self.cases: tuple[CaseState, ...] = ()
        self.told: dict[CaseKind, int] = {}
        self.doubted_gap: CaseState | None = None
        self.parked: bytes | None = None
        self.cumulative: bool | None = None
        self.check: RegisterCheck | None = None
        self.sorter: Sorter | None = None
        self._model: Model | None = None
        self._model_check: int | None = None
        if not setup.dated:
            size = size or setup.settings.size_at(0)
            interval = COUNTED_INTERVAL
        self.epochs = epochs_type(
            setup.context, row, setup.rules, interval, size, setup.silence, self._tell, setup.step
        )
        self.gate = Gate(setup.context, row, self.epochs, self.epochs)
        self.gate.keeps_all_labels = setup.step is not None

    @classmethod
    def begin(cls, setup: Setup, name: str | None, row: int, model: Model | None) -> "Meter":
        """A meter that has not been seen before. With no model, it warms up."""
        interval = setup.shaping.span
        cumulative = setup.shaping.cumulative
        if model:
            setup.check_interval(model)
            meter = cls(setup, name, row, model.interval_micros or interval, model.epoch_size)
            meter._install(model)
            meter._connect(None if cumulative and setup.guesses else bool(cumulative))
        else:
            meter = cls(setup, name, row, interval, 0)
            meter.warmup = Warmup(setup.warmup or 0)
            meter._connect(cumulative)
        return meter

    @property
    def model(self) -> Model | None:
        """None while warming up. It is fetched when first needed."""
        if self._model is None and self.warmup is None:
            self._model = self.setup.model_of(self.name)
        return self._model

    @property
    def use(self) -> Use | None:
        """A copy: assign it to keep a change."""
        packed = self.packed_use or (self.model and self.model.packed_use)
        return decode(packed, Use) if packed else None

    @use.setter
    def use(self, use: Use | None) -> None:
        self.packed_use = encode(use) if use else b""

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

    def zone(self) -> tzinfo | None:
        """The zone in which its times are shown; None unless they are known instants."""
        if self.setup.rules.clock != "aware":
            return None
        model = None if self.setup.zone else self.model
        name = self.setup.zone or (model and model.zone)
        return find_zone(name) if name else UTC

    def moment(self, time: int) -> datetime | int:
        """A time on its grid, as it is shown. Without dates, that is a reading's position."""
        if self.setup.rules.clock == "count":
            return time // self.epochs.interval
        return from_micros(time, self.zone())

    def open_counts(self) -> Counts | None:
        """The earliest open epoch's, as if the dates that are held in it had been borne out."""
        if self.epochs.graphs is None:
            return None
        if not self.unsure:
            return self.epochs.graphs.earliest.counts()
        twin = self.twin(self.setup.twin())
        grid = twin.epochs
        for time, offset, value in twin.gate.take_held():
            if grid.origin == NEVER or grid.slot_of(time) < grid.first + grid.size:
                twin.gate.after.take(time, offset, value)
        for _, item in twin.setup.news:
            if isinstance(item, ClosedEpoch) and item.counts:
                return item.counts
        return twin.open_counts()

    def case(self, kind: CaseKind) -> CaseState | None:
        return next((case for case in self.cases if case.kind == kind), None)

    def outgrow_model(self) -> None:
        """Once it has a memory of its own, the model's is of no more use, and as large."""
        setup = self.setup
        is_ours_alone = setup.owns_fleet and len(setup.fleet) > 1 and self.name in setup.fleet
        if not is_ours_alone or self.name is None or self.is_own_model:
            return
        model = self.model
        if model and model.packed_use and (self.memory or not model.packed_memory):
            self.packed_use = self.packed_use or model.packed_use
            self._model = setup.fleet._shed_start(self.name)

    def save_open(self) -> OpenState:
        return OpenState(
            self.gate.save(),
            self.cumulative,
            self.check.held if self.check else [],
            self.sorter.save() if self.sorter else None,
            self.epochs.save(),
            list(self.cases),
            self.told,
            self.doubted_gap,
            [],
            [],
        )

    def save_learned(self) -> LearnedState:
        model = self.model
        if model and self._model_check is None:
            self._model_check = model_check(model)
        return LearnedState(
            self._model_check,
            encode_model(self.name, model) if model and self.is_own_model else None,
            self.memory,
            2,
            self.use if self.packed_use else None,
            self.warmup.save() if self.warmup else None,
            self.parked,
            model.edges.astype("<f8").tobytes() if model else b"",
        )

    @classmethod
    def resume(
        cls, setup: Setup, name: str | None, row: int, state: OpenState, learned: LearnedState
    ) -> "Meter":
        """A meter as it was saved, with the same model. That is not fetched unless it must be."""
        grid = state.epochs.grid
        meter = cls(setup, name, row, grid.interval, grid.size, epochs_type(state.epochs))
        meter.has_learned = False
        if learned.warmup:
            meter.warmup = Warmup(setup.warmup or learned.warmup.until)
            meter.warmup.load(learned.warmup)
        elif learned.own_model:
            reading = meter._own_reading(state.cumulative)
            meter._model = decode_model(learned.own_model, setup.settings, reading)[1]
            meter.is_own_model = True
        meter.load_learned(learned)
        if not state.epochs.limits and meter.model:
            meter.epochs.scanner.set_limits(meter.model.limits)
        meter._connect(state.cumulative)
        meter._load_place(state)
        if learned.bounds:
            meter._count_by(np.frombuffer(learned.bounds, "<f8"))
        elif meter.model:
            meter._count_by(meter.model.edges)
        meter._take_leftovers(state)
        return meter

    def twin(self, setup: Setup) -> "Meter":
        """The same meter in another setup, as row 0. It shares nothing that changes."""
        state = self.save_open()
        grid = state.epochs.grid
        twin = Meter(setup, self.name, 0, grid.interval, grid.size, epochs_type(state.epochs))
        twin._model = self.model
        twin.memory = self.memory
        twin.packed_use = self.packed_use
        if self.warmup:
            twin.warmup = Warmup(self.warmup.epochs)
            twin.warmup.load(self.warmup.save())
        twin._connect(self.cumulative)
        twin._load_place(state)
        if self.model:
            twin._count_by(self.model.edges)
        return twin

    def _load_place(self, state: OpenState) -> None:
        """Take over where the saved meter had got to, and its cases."""
        self.gate.load(state.gate)
        self.epochs.load(state.epochs)
        self.cases = tuple(state.cases)
        self.told = dict(state.told)
        self.doubted_gap = state.doubted_gap
        if self.cumulative is None and state.cumulative is not None:
            self._connect(state.cumulative)
        if self.sorter and state.sorter:
            self.sorter.load(state.sorter)
        if self.check:
            self.check.load(state.undecided)

    def _take_leftovers(self, state: OpenState) -> None:
        for reading in state.unplaced:
            self.epochs.take(*reading)
        for reading in state.unread:
            self.gate.take(*reading)
        self.gate.touched |= bool(state.unplaced or not state.epochs.limits)

    def renew(self, state: OpenState) -> None:
        """Carry on from state that was made with another model. Its open readings are dropped."""
        epochs, saved = self.epochs, state.epochs.grid
        for ours, theirs in ((epochs.size, saved.size), (epochs.interval, saved.interval)):
            if ours and theirs and ours != theirs:
                raise DataError(
                    "The new model's epochs are of another length than those in the saved state, "
                    "so their numbers cannot carry on. Use a new --state."
                )
        size, limits = epochs.size, epochs.scanner.limits
        self._load_place(state)
        epochs.size = epochs.size or size
        epochs.scanner.set_limits(limits)
        epochs.forget_readings()
        if self.warmup:
            self.warmup.until += self.open_epoch
        self.gate.touched = True
        self._take_leftovers(state)

    def load_learned(self, learned: LearnedState) -> None:
        settings = self.setup.settings
        self.use = learned.use
        self.memory = learned.memory
        self.parked = learned.parked
        record = memory_type(settings.method, settings.n_bins)
        if learned.memory and learned.memory_format == 1 and self.model:
            old = format1.state_memory(learned.memory, settings.n_bins)
            self.memory = pack(find_method(settings.method).migrate(self.model, old), record)
            self.has_learned = True
        if len(self.memory) not in (0, record.itemsize):
            raise ValueError("memory of another size")

    def _install(self, model: Model) -> None:
        self._model = model
        self.warmup = None
        self.epochs.scanner.set_limits(model.limits)
        self._count_by(model.edges)

    def _count_by(self, bounds: Floats) -> None:
        if len(bounds) != self.setup.settings.n_bins + 1:
            raise ValueError("levels of another number")
        self.epochs.count_by(Levels(bounds))

    def _connect(self, cumulative: bool | None) -> Stage:
        """Put the stages between the gate and the epochs."""
        setup = self.setup
        self.cumulative = cumulative
        first: Stage
        if cumulative is None:
            top = self.model.limits.top if self.model else None
            end = None if setup.shaping.interval else self.epochs
            first = self.check = RegisterCheck(
                setup.context, self.epochs.row, self._decide, top, self._most_undecided, end
            )
        else:
            first, self.sorter = shaping_stages(setup.shaping, cumulative, self.epochs, self.epochs)
            self.check = None
        if self.sorter:
            self.epochs.lateness = 0  # the sorter has waited for it
        self.gate.after = first
        return first

    def _decide(self, is_register: bool) -> Stage:
        if is_register != bool(self.setup.shaping.cumulative):
            self.setup.news.append((self, Recognised(is_register)))
        return self._connect(is_register)

    def _most_undecided(self) -> int:
        epochs = self.warmup.until if self.warmup else 1
        return min(max(self.epochs.size * epochs, 8), _MOST_UNDECIDED)

    def _own_reading(self, cumulative: bool | None) -> Mapping[str, Any]:
        """What a model from its warm-up remembers."""
        options = {"tz": self.setup.zone, "cumulative": cumulative}
        known = {name: value for name, value in options.items() if value}
        reading = self.setup.reading
        return {**reading, "options": reading.get("options", {}) | known}

    def _tell(self, item: ClosedEpoch | Window | Stretch) -> None:
        if isinstance(item, Stretch):
            register = self.sorter and self.sorter.shaper
            if item.value == WOUND_BACK and isinstance(register, Register):
                item = item._replace(total=register.value - register.fell_from)
            self.setup.news.append((self, item))
        elif self.warmup and isinstance(item, ClosedEpoch):
            self.setup.news.append((self, self._warm_up(self.warmup, item)))
        else:
            self.setup.news.append((self, item))

    def _warm_up(self, warmup: Warmup, epoch: ClosedEpoch) -> Learned:
        """Training cannot wait for the judge: the next reading is held to the model's limits."""
        warmup.add(epoch, self.epochs)
        self.has_learned = True
        done = epoch.number + 1
        if done < warmup.until:
            is_power_of_two = not done & (done - 1)
            if is_power_of_two and (limits := warmup.limits(self.epochs)):
                self.epochs.scanner.set_limits(limits)
            return Learned(epoch, False, "")
        reading = self._own_reading(self.cumulative)
        model = warmup.train(self.epochs, self.setup.settings, self.setup.zone, reading)
        if not model:
            return Learned(epoch, True, f"warms up until epoch {warmup.until}. {warmup.blocked}")
        self._install(model)
        self.is_own_model = True
        return Learned(epoch, True, "")
