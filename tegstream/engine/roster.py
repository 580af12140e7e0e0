"""A feed's meters: which model each gets, and their way to and from saved state."""

from collections.abc import Iterator
from typing import Literal

from msgspec.structs import replace

from tegstream.common.errors import DataError
from tegstream.common.notices import Notices
from tegstream.engine.fleet import Fleet
from tegstream.engine.meter import Meter
from tegstream.engine.model import Model, model_check
from tegstream.engine.setup import Setup
from tegstream.series.gate import Gate
from tegstream.series.names import Names, meter_title
from tegstream.storage.schema import LearnedState, OpenState, Parked, decode, encode


class Roster:
    """A meter's row is its number in `names`. One with no model and no warm-up has no `Meter`."""

    def __init__(self, fleet: Fleet, setup: Setup, names: Names, notices: Notices) -> None:
        self.fleet = fleet
        self.setup = setup
        self.names = names
        self.notices = notices
        self.rows: list[Meter | None] = []
        self.gates: list[Gate | None] = []  # the same, for the compiled loop
        self.meters: list[Meter] = []

    def find(self, name: str | None) -> Meter | None:
        row = self.names.numbers.get(name)
        return self.rows[row] if row is not None and row < len(self.rows) else None

    def enrol(self) -> list[Meter]:
        """Begin the meters that have been named since the last call, and return them."""
        before = len(self.meters)
        for name in self.names.names[len(self.rows) :]:
            self.begin(name)
        return self.meters[before:]

    def begin(self, name: str | None) -> None:
        """Begin the next meter in `names`."""
        self.add(self._new_meter(name, len(self.rows)))

    def add(self, meter: Meter | None) -> None:
        self.rows.append(meter)
        self.gates.append(meter.gate if meter else None)
        if meter:
            self.meters.append(meter)

    def unheard(self) -> list[str]:
        """The meters that have a model, and have sent nothing."""
        return [name for name in self.fleet if name is not None and name not in self.names.numbers]

    def resume(self, name: str | None, state: OpenState, learned: LearnedState) -> None:
        """Bring back a meter whose model and options are known to be the same."""
        meter = Meter.resume(self.setup, name, self.names.number(name), state, learned)
        meter.outgrow_model()
        self.add(meter)

    def adopt(
        self,
        name: str | None,
        state: OpenState,
        learned: LearnedState,
        *,
        same_settings: bool,
        same_shaping: bool,
    ) -> Literal["resumed", "renewed", "lacking"]:
        """Bring back a meter whose model may have changed.

        If the fleet lacks the meter, what it had is parked until its model comes back.
        """
        model = self.model_for(name)
        check = model_check(model) if model else None
        parked = decode(learned.parked, Parked) if learned.parked else None
        if parked and check is not None and parked.learned.model_check == check:
            if parked.state.gate.newest != state.gate.newest:  # the feed has moved on without it
                self._renew(name, model, state, same_shaping).load_learned(parked.learned)
                return "renewed"
            state, learned = parked.state, parked.learned

        has_own = learned.own_model or (learned.warmup and self.setup.warmup)
        if has_own and same_settings and name not in self.fleet:
            self.resume(name, self._reshaped(state, same_shaping), learned)
            return "resumed"
        if model and check == learned.model_check:
            self.setup.check_interval(model)
            self.resume(name, self._reshaped(state, same_shaping), replace(learned, own_model=None))
            return "resumed"
        if not model and not self.setup.warmup:
            self.names.number(name)
            self.add(None)
            return "lacking"
        meter = self._renew(name, model, state, same_shaping)
        if name is None or name in self.fleet or learned.warmup:
            return "renewed"
        meter.parked = learned.parked or encode(Parked(state, learned))
        return "lacking"

    def unsaved(self) -> Iterator[tuple[str | None, OpenState, LearnedState | None]]:
        """The meters that have changed since the last call; what they learned, only if that has."""
        for meter in self.meters:
            if meter.gate.touched or meter.has_learned:
                learned = meter.save_learned() if meter.has_learned else None
                meter.gate.touched = meter.has_learned = False
                yield meter.name, meter.save_open(), learned

    def model_for(self, name: str | None) -> Model | None:
        fleet = self.fleet
        if name in fleet:
            return fleet[name]
        if name is None and len(fleet) > 1:
            raise DataError(
                f"The model file has {len(fleet):,} meters, and the feed does not say which it "
                "is from. Name the column with --meter, or name the file after its meter."
            )
        if name is None:
            return next(iter(fleet.values()), None)
        return fleet[None] if None in fleet and not self.setup.warmup else None

    def _renew(
        self, name: str | None, model: Model | None, state: OpenState, same_shaping: bool
    ) -> Meter:
        meter = Meter.begin(self.setup, name, self.names.number(name), model)
        meter.renew(self._reshaped(state, same_shaping))
        self.add(meter)
        return meter

    def _reshaped(self, state: OpenState, same_shaping: bool) -> OpenState:
        if same_shaping:
            return state
        cumulative = bool(self.setup.shaping.cumulative)
        return replace(state, cumulative=cumulative, sorter=None, undecided=[])

    def _new_meter(self, name: str | None, row: int) -> Meter | None:
        model = self.model_for(name)
        title = meter_title(name)
        if model and name not in self.fleet and len(self.meters) == 1:
            self.notices.show("The model is one meter's, and is used for every meter here.")
        if not model and not self.setup.warmup:
            message = f"{title} has no model and is skipped. --warmup N would learn one."
            self.notices.warn("unknown meters", message)
            return None
        if not model:
            message = f"{title} is learning from its first {self.setup.warmup} epochs."
            self.notices.warn("meters warming up", message)
        return Meter.begin(self.setup, name, row, model)
