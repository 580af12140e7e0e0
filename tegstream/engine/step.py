"""The `step` option: how often the latest epoch's worth of readings is judged.

That gives provisional verdicts between the ends of epochs. A step is given as a count of readings
or as a duration, and this checks it against the models and turns it into each meter's slots.
"""

from datetime import timedelta
from typing import NamedTuple

from tegstream.common.errors import DataError, UsageError
from tegstream.common.times import format_duration
from tegstream.core.settings import count_or_span
from tegstream.models.fleet import Fleet

StepSize = int | str | timedelta | None


class Step(NamedTuple):
    """So many `readings`, or a `span` of microseconds. The other is 0."""

    readings: int
    span: int

    @classmethod
    def checked(cls, step: StepSize) -> "Step | None":
        return None if step is None else cls(*count_or_span("step (--step)", step, least=1))

    @classmethod
    def of(cls, step: StepSize, fleet: Fleet) -> "Step | None":
        """Check a step against a fleet.

        It must suit at least one of the models. With no models, it must suit the epoch that was
        asked for.
        """
        checked = cls.checked(step)
        if checked and (problem := checked._misfit(fleet)):
            raise UsageError(f"The step {checked} {problem}. Choose another --step (step).")
        return checked

    def __str__(self) -> str:
        return format_duration(self.span) if self.span else str(self.readings)

    def slots(self, interval: int) -> int:
        """The step in readings. A fleet's intervals may differ, so a span is rounded up."""
        return self.readings or -(-self.span // interval)

    def without_dates(self, interval: int) -> "Step":
        """The step as a count. `interval` is that of training, or 0 if that had no dates either."""
        if self.span and not interval:
            raise DataError(
                f"A step of {self} needs dated readings, and these have no dates. "
                "Give it as a count, such as --step 48 (step=48)."
            )
        return Step(self.slots(interval), 0)

    def _misfit(self, fleet: Fleet) -> str:
        problem = self._longer_than(fleet.settings.epoch_size, fleet.settings.epoch_span)
        for model in fleet.values():
            interval = model.interval_micros
            problem = self._longer_than(model.epoch_size, model.epoch_size * interval)
            if interval and self.span % interval:
                problem = f"is not a whole number of readings of {format_duration(interval)}"
            if not problem:
                break
        return problem

    def _longer_than(self, size: int, span: int) -> str:
        if self.readings > size > 0:
            return f"is longer than an epoch, which has {size:,} readings"
        if self.span > span > 0:
            return f"is longer than an epoch, which lasts {format_duration(span)}"
        return ""
