"""Answers a command's questions on how far an engine's meters have got.

Summaries, status lines and the live page ask here, so that none of them reaches into a meter.
Nothing here changes the engine.
"""

from collections.abc import Iterator

from tegstream.cases.baseline import COURSE, Point
from tegstream.cases.registry import CHECKS, checks_with
from tegstream.common.text import counted
from tegstream.common.times import from_micros
from tegstream.engine.meters import Meters
from tegstream.series.names import meter_title
from tegstream.series.readings import Drops
from tegstream.series.stages.stage import NEVER

LEAST_UNUSED = 20  # readings in a row, before a feed counts as of no use
_LEAST_OFF_GRID = 50  # readings between two slots, before times count as uneven


class Progress:
    def __init__(self, meters: Meters) -> None:
        self._meters = meters
        self._judged = meters.judged

    @property
    def names(self) -> list[str | None]:
        """Of the meters that have sent readings and are not skipped, in order."""
        return [meter.name for meter in self._judged]

    @property
    def n_meters(self) -> int:
        return len(self._judged)

    @property
    def n_warming_up(self) -> int:
        return sum(1 for meter in self._judged if meter.warmup)

    @property
    def n_pending(self) -> int:
        """How many readings, missing or not, are in open epochs or on their way there."""
        return sum(meter.pending for meter in self._judged)

    def skipped(self) -> list[str | None]:
        """The meters that have no model, and no warm-up."""
        return [name for name in self._meters.names.names if not self._meters.find(name)]

    def n_skipped_in_a_row(self) -> int:
        """How many of the latest readings in a row were from meters with no model.

        It is 0 unless that has gone on for so long that the known meters should have sent too.
        """
        setup, skipped = self._meters.setup, self._meters.skipped
        front = setup.context.front
        patience = setup.options.silence or CHECKS["silent"].shows_after
        is_long = front == NEVER or skipped.latest - front > patience
        are_many = skipped.in_a_row >= max(LEAST_UNUSED, 2 * len(skipped.meters))
        return skipped.in_a_row if is_long and are_many else 0

    def course(self, name: str | None, kind: str) -> list[Point]:
        """The latest epochs of a meter's open case."""
        meter = self._meters.find(name)
        if not meter or not (case := meter.case(kind)):
            return []
        return [point for point in COURSE.of(meter).points if point.end > case.since]

    def not_seen(self) -> list[str | None]:
        """The meters that have a model, and have sent nothing."""
        meters = self._meters
        if len(meters.judged) >= len(meters.fleet) and not meters.setup.warmup:
            return []
        return [name for name in meters.fleet if name not in meters.names.numbers]

    def epoch_spans(self) -> set[int]:
        return {meter.epoch_span for meter in self._judged if meter.dated}

    def warmup_of(self, name: str | None) -> str | None:
        """How far a meter's warm-up is, and what holds it up; None if it is not warming up."""
        meter = self._meters.find(name)
        if not meter or not meter.warmup:
            return None
        return f"{meter.open_epoch} of {meter.warmup.until} epochs. {meter.warmup.blocked}".strip()

    def is_warmup_too_uneven(self, name: str | None) -> bool:
        """Whether a meter is warming up on times so uneven that its epochs stay incomplete."""
        meter = self._meters.find(name)
        if not meter or not meter.warmup:
            return False
        setup, epochs = self._meters.setup, meter.epochs
        drops = setup.context.drops
        # Drops are counted by reason and by meter, but not by both.
        if min(drops[Drops.OFF_GRID], drops.by_meter[epochs.row]) < _LEAST_OFF_GRID:
            return False
        filled = meter.warmup.n_readings + epochs.filled
        return filled < setup.settings.min_coverage * epochs.newest

    def left_over(self) -> Iterator[str]:
        """Sentences on the readings that have not been judged yet."""
        meters = self._judged
        left = counted(self.n_pending, "reading")
        yield f"{left} left in the open {'epochs' if len(meters) > 1 else 'epoch'}."
        if unsure := sum(meter.unsure for meter in meters):
            yield (
                f"{counted(unsure, 'reading')} not counted: a first reading, or one after a gap, "
                "may have a wild date, and waits for others to confirm it."
            )
        learners = [(meter, meter.warmup) for meter in meters if meter.warmup]
        for meter, warmup in learners[:1]:
            which = ", the first" if len(meters) > 1 else ""
            yield (
                f"{counted(len(learners), 'meter')} still warming up{which} "
                f"at {meter.open_epoch} of {warmup.until} epochs."
            )

    def doubts(self) -> Iterator[tuple[str | None, str]]:
        """Yield each meter that a check cannot clear, with the reason: see `Check.doubt`."""
        for check in checks_with("doubt"):
            for meter in self._judged:
                if doubt := check.doubt(meter):
                    yield meter.name, doubt

    def next_step(self) -> str | None:
        """How near the next verdict is, or the end of the warm-up."""
        meters = self._judged
        if ready := [meter for meter in meters if not meter.warmup]:
            nearest = max(ready, key=lambda meter: meter.pending / meter.epochs.size)
            size = nearest.epochs.size
            done = min(nearest.pending, size)
            return f"next verdict: {done} of {size} ({done / size:.0%})"
        if meters and meters[0].warmup:
            return f"warming up: {meters[0].open_epoch} of {meters[0].warmup.until} epochs"
        return None


def describe_drop(name: str | None, reason: str, time: int, *, utc: bool) -> str:
    when = f"{from_micros(time, None):%Y-%m-%d %H:%M:%S}{' UTC' if utc else ''}"
    return f"{meter_title(name)}: dropped a reading {reason}, at {when}"
