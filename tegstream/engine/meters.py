"""A feed's meters: which model each gets."""

from tegstream.common.errors import DataError
from tegstream.common.notices import Notices
from tegstream.engine.meter import Meter
from tegstream.engine.setup import Setup
from tegstream.models.model import Model
from tegstream.series.names import Names, meter_title
from tegstream.series.stages.gate import Gate


class Meters:
    """A meter's row is its number in `names`. One with no model and no warm-up has no `Meter`."""

    def __init__(self, setup: Setup, names: Names, notices: Notices) -> None:
        self.fleet = setup.fleet
        self.setup = setup
        self.names = names
        self.notices = notices
        self.rows: list[Meter | None] = []
        self.gates: list[Gate | None] = []  # the same, for the compiled loop
        self.judged: list[Meter] = []

    def find(self, name: str | None) -> Meter | None:
        row = self.names.numbers.get(name)
        return self.rows[row] if row is not None and row < len(self.rows) else None

    def enrol(self) -> list[Meter]:
        """Begin the meters that have been named since the last call, and return them."""
        before = len(self.judged)
        for name in self.names.names[len(self.rows) :]:
            self.begin(name)
        return self.judged[before:]

    def begin(self, name: str | None) -> None:
        """Begin the next meter in `names`."""
        self.add(self._new_meter(name, len(self.rows)))

    def add(self, meter: Meter | None) -> None:
        self.rows.append(meter)
        self.gates.append(meter.gate if meter else None)
        if meter:
            self.judged.append(meter)

    def skip(self, name: str | None) -> None:
        self.names.number(name)
        self.add(None)

    def newest_of(self, row: int) -> int | None:
        meter = self.find(self.names.names[row])
        return meter.gate.newest if meter else None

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

    def _new_meter(self, name: str | None, row: int) -> Meter | None:
        model = self.model_for(name)
        title = meter_title(name)
        if model and name not in self.fleet and len(self.judged) == 1:
            self.notices.show("The model is one meter's, and is used for every meter here.")
        if not model and not self.setup.warmup:
            message = f"{title} has no model and is skipped. --warmup N would learn one."
            self.notices.warn("unknown meters", message)
            return None
        if not model:
            message = f"{title} is learning from its first {self.setup.warmup} epochs."
            self.notices.warn("meters warming up", message)
        return Meter.begin(self.setup, name, row, model)
