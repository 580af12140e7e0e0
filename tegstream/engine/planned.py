"""A meter whose whole history has been looked at beforehand, as `check` does."""

import math
from copy import copy
from typing import NamedTuple

from msgspec.structs import replace

from tegstream.cases.checks.change import USE
from tegstream.cases.checks.change.state import unknown_use
from tegstream.cases.runs import Limits, Stretch
from tegstream.engine.epochs.due import ClosedEpoch, Learned, News
from tegstream.engine.meter import Meter
from tegstream.engine.setup import Setup
from tegstream.models.model import Model
from tegstream.series.shaping import Shaping


class MeterPlan(NamedTuple):
    """Without a model, only faults are sought, and `obstacle` says why."""

    shaping: Shaping
    interval: int  # 0 without dates
    size: int  # of an epoch
    limits: Limits
    mean: float = math.nan  # of its sound readings: all that is expected if there is no model
    model: Model | None = None
    first_judged: int = 0  # the epoch after those that it learned from
    obstacle: str = ""
    is_unusual: bool = False  # it learns from other epochs than the usual early part
    ends_low: bool = False
    generates: bool = False  # its readings are negative throughout
    off_seasons: tuple[range, ...] = ()  # the slots of zeros that are no fault


class PlannedMeter(Meter):
    """Its epochs are only searched for faults, until its plan has them judged."""

    __slots__ = ("first_judged", "off_seasons")

    def __init__(self, setup: Setup, name: str | None, row: int, plan: MeterPlan) -> None:
        if plan.shaping != setup.shaping:
            setup = copy(setup)
            setup.shaping = plan.shaping
        super().__init__(setup, name, row, plan.interval, plan.size)
        self.first_judged = plan.first_judged
        self.off_seasons = plan.off_seasons
        if plan.model:
            self.install(plan.model)
        else:
            USE.keep(self, unknown_use(plan.mean))
        self.scanner.set_limits(plan.limits)
        self.connect(bool(plan.shaping.cumulative))

    @property
    def model(self) -> Model | None:
        return self._model

    def release(self) -> None:
        """It has had its last reading, and keeps only what its cases need."""
        self.states = self.all_states()
        self._model = None
        self.memory = b""
        self.epochs.release()

    def tell(self, item: News) -> None:
        if isinstance(item, Stretch) and self._is_off_season(item):
            return
        if isinstance(item, ClosedEpoch):
            ongoing = [stretch for stretch in item.ongoing if not self._is_off_season(stretch)]
            item = replace(item, ongoing=ongoing)
            item = item if self._model and item.number >= self.first_judged else Learned(item)
        super().tell(item)

    def _is_off_season(self, stretch: Stretch) -> bool:
        slot = self.epochs.slot_of(stretch.since)
        return stretch.kind == "zero" and any(slot in slots for slots in self.off_seasons)
