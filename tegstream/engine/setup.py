"""What all the meters of one feed share."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

from tegstream.common.errors import DataError, UsageError
from tegstream.common.times import HOUR, MINUTE, find_zone, format_duration
from tegstream.engine.fleet import Fleet
from tegstream.engine.model import Model
from tegstream.engine.settings import Settings
from tegstream.engine.step import Step
from tegstream.engine.warmup import checked_warmup
from tegstream.series.grid import GridRules
from tegstream.series.readings import CLOCK_WORDS, Clock, Drops
from tegstream.series.shaping import Shaping, needs_dates
from tegstream.series.slotted import origin_needs_dates
from tegstream.series.stage import Context

USUAL_SILENCE = 36 * HOUR  # longer than a meter that delivers daily keeps quiet
# How far past the machine's clock a date may be. A wall clock may be far east of UTC.
_CLOCK_SLACK = {"aware": 10 * MINUTE, "naive": 15 * HOUR}


@dataclass
class Setup:
    fleet: Fleet
    shaping: Shaping
    context: Context
    rules: GridRules
    warmup: int | None
    given_silence: int  # 0 if the machine's clock has no say in silence
    zone: str | None
    step: Step | None
    guesses: bool = False  # a caller in Python may or may not have shaped the readings already
    owns_fleet: bool = False  # nothing else uses it, so its models may be made lighter
    # What the meters have told of, and is yet to be judged: `meter.News`.
    news: list[Any] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        fleet: Fleet,
        shaping: Shaping,
        warmup: int | None,
        origin: datetime | None,
        lateness: int,
        silence: int,
        step: Step | None,
    ) -> "Setup":
        settings = fleet.settings
        zone = find_zone(shaping.tz) if shaping.tz else None
        return cls(
            fleet,
            shaping,
            Context(Drops(), lateness, shaping.keep == "last"),
            GridRules(settings.size_at, settings.epoch_size, origin, zone),
            None if warmup is None else checked_warmup(warmup, settings),
            silence,
            shaping.tz,
            step,
        )

    def arguments(self) -> tuple[Shaping, int | None, datetime | None, int, int, Step | None]:
        """Those of `of`, after the fleet."""
        lateness = self.context.lateness
        return self.shaping, self.warmup, self.rules.origin, lateness, self.given_silence, self.step

    def twin(self) -> "Setup":
        """The same, sharing nothing that changes."""
        context = Context(Drops(), self.context.lateness, self.context.keep_last)
        return replace(self, context=context, rules=copy(self.rules), news=[])

    @property
    def settings(self) -> Settings:
        return self.fleet.settings

    @property
    def reading(self) -> Mapping[str, Any]:
        return self.fleet.reading

    @property
    def silence(self) -> int:
        return self.given_silence or USUAL_SILENCE

    @property
    def dated(self) -> bool:
        return self.rules.clock != "count"

    def model_of(self, name: str | None) -> Model:
        """For a meter that is known to have one: its own, or the fleet's only one."""
        return self.fleet[name] if name in self.fleet else next(iter(self.fleet.values()))

    def set_clock(self, clock: Clock) -> None:
        if self.rules.clock == clock:
            return
        if self.rules.clock:
            raise DataError(
                f"The readings so far had {CLOCK_WORDS[self.rules.clock]}, but these have "
                f"{CLOCK_WORDS[clock]}. Give all times in one form (--tz adds a zone)."
            )
        if clock == "count":
            self._do_without_dates()
        self.rules.clock = clock
        self.set_time(self.context.now)

    def set_time(self, now: int) -> None:
        self.context.now = now
        if now and self.rules.clock in _CLOCK_SLACK:
            self.context.horizon = now + _CLOCK_SLACK[self.rules.clock]

    def check_interval(self, model: Model) -> None:
        interval = self.shaping.span
        if interval and model.interval_micros not in (0, interval):
            raise UsageError(
                f"The model expects a reading every {format_duration(model.interval_micros)}, "
                f"not --interval {format_duration(interval)}. Change it, or train again with it."
            )

    def _do_without_dates(self) -> None:
        if self.rules.origin:
            raise origin_needs_dates()
        if self.context.lateness:
            raise needs_dates("--lateness")
        if self.shaping.interval and not self.guesses:
            raise needs_dates("--interval")
        self.shaping = replace(self.shaping, interval=None)
        if self.step:
            model = next(iter(self.fleet.values()), None)
            self.step = self.step.without_dates(model.interval_micros if model else 0)
