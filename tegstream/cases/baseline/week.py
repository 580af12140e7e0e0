"""The weeks by which a meter's use is judged, whatever the length of its epochs.

Shorter epochs are pooled until they make a week, which evens out nights and weekends. A longer
epoch stands as one week.
"""

from collections.abc import Iterable, Iterator

from tegstream.cases.summary import Summary
from tegstream.common.records import Record
from tegstream.common.times import WEEK

SIZE, FLOOR, PEAK, SWING, EXPORTED = range(5)  # the traits: see `Summary`
LEAST_COVERAGE = 0.35  # of a week's readings, if it is to count


class Week(Record):
    """A run of epochs. `start` and `end` are on the meter's grid, and the rest in local time."""

    start: int
    end: int
    local_start: int
    span: int
    traits: tuple[float, ...]  # the means of its epochs'
    readings: int
    slots: int
    surprise: float  # the mean of -log10 of its epochs' p-values; 0 for one with no score
    faulty: bool  # its readings lie in a fault, so they are no guide to the meter's use

    @classmethod
    def of_epoch(cls, summary: Summary, local_start: int, span: int, size: int) -> "Week":
        return cls(0, 0, local_start, span, summary.traits, summary.readings, size, 0.0, False)

    @property
    def time(self) -> int:
        return self.local_start + self.span // 2

    @property
    def mean(self) -> float:
        return self.traits[SIZE] - 2 * self.traits[EXPORTED]

    @property
    def length(self) -> float:
        """How many weeks' worth of readings it has."""
        return self.readings / self.slots * self.span / WEEK

    @property
    def is_telling(self) -> bool:
        return not self.faulty and self.length >= LEAST_COVERAGE * max(self.span / WEEK, 1)

    def add(self, later: "Week") -> None:
        self.readings += later.readings
        share = later.readings / max(self.readings, 1)
        pairs = zip(self.traits, later.traits, strict=True)
        self.traits = tuple([old + share * (new - old) for old, new in pairs])
        self.surprise += share * (later.surprise - self.surprise)
        self.end = later.end
        self.span += later.span
        self.slots += later.slots


def pool(begun: Week | None, epoch: Week) -> tuple[list[Week], Week | None]:
    """Add an epoch to the week that has begun. Return the weeks that are over, and what is left.

    A week ends early where a fault or a gap begins or ends.
    """
    over = []
    if begun and begun.faulty == epoch.faulty and epoch.local_start < begun.local_start + WEEK:
        begun.add(epoch)
    else:
        over += [begun] if begun else []
        begun = epoch
    return ([*over, begun], None) if begun.span >= WEEK else (over, begun)


def weeks_of(epochs: Iterable[Week]) -> Iterator[Week]:
    """Pool a history's epochs, and yield the weeks that have enough readings."""
    begun = None
    for epoch in epochs:
        over, begun = pool(begun, epoch)
        yield from (week for week in over if week.is_telling)
    if begun and begun.is_telling:
        yield begun
