"""What a check may know of a meter and of its feed. The engine keeps these up to date."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import Any

from tegstream.cases.runs import RunScanner
from tegstream.common.records import Record
from tegstream.core.graph import epoch_span
from tegstream.series.names import Names, split_name
from tegstream.series.parents import NO_PARENTS, Parents
from tegstream.series.stages.gate import COUNTED_INTERVAL, Gate
from tegstream.series.stages.grid import GridRules
from tegstream.series.stages.stage import NEVER, Context

_NONE_ENDED: Mapping[str, int] = {}  # shared, since most meters of a large fleet never have a case
_NO_STATES: Mapping[str, bytes] = {}
BY_PARENT = "parent "  # with its name, the detail of a child's case that its parent's readings gave


class Recurrence(Record):
    """The times that a fault has come, as one case. `since` and `until` are of the latest."""

    count: int
    since: int
    until: int | None


class CaseState(Record):
    """A case before it is put into words. Times are the grid's, and unknown figures NaN."""

    kind: str
    detail: str  # which form it takes, such as "fall"
    since: int
    last: int  # how far it is known to have lasted
    evidence: float
    used: float = math.nan
    expected: float = math.nan
    figure: float = math.nan  # the mean reading lately, or what else its sentence needs
    usual: float = math.nan  # the mean reading expected
    reopened: int = 0  # when it opened, if an earlier case may have had the same `since`
    generation: int = 0  # its meter's when it opened: see `Feed.generations`
    recurrence: Recurrence | None = None
    is_hidden: bool = False  # it is one time of a series, or a habit, and no case of its own
    among_channels: int = 0  # see `whole_meter`


class Tracked:
    """A meter's cases. Only the tracker changes them."""

    __slots__ = ("cases", "ended", "name")

    def __init__(self, name: str | None) -> None:
        self.name = name
        self.cases: tuple[CaseState, ...] = ()  # of each kind, at most one and a series
        self.ended = _NONE_ENDED  # when the last case of each kind did

    @property
    def key(self) -> str:
        return self.name or ""

    @property
    def channel(self) -> str | None:
        return split_name(self.name)[1]

    def case(self, kind: str) -> CaseState | None:
        """The trouble of this kind that is going on now."""
        for case in self.cases:
            if case.kind == kind and not case.recurrence:
                return case
        return None

    @property
    def has_wrong_dates(self) -> bool:
        """A clock that only its parent shows to be off is too near the truth to matter."""
        case = self.case("clock")
        return case is not None and not case.detail.startswith(BY_PARENT)

    def recurrence(self, kind: str) -> CaseState | None:
        for case in self.cases:
            if case.kind == kind and case.recurrence:
                return case
        return None

    def ended_at(self, kind: str) -> int:
        return self.ended.get(kind, NEVER)

    def moment(self, time: int) -> datetime | int:
        """A time as it is shown. Without dates, that is a reading's position."""
        raise NotImplementedError


class NeverSent(Tracked):
    """A meter that has a model and has sent no reading, or one that has left the model."""

    def __init__(self, name: str | None, rules: GridRules) -> None:
        super().__init__(name)
        self.rules = rules
        self.is_accepted = False
        self.added = NEVER  # the feed's time when it joined a model that was in use
        self.added_at = 0  # the machine's clock then

    def moment(self, time: int) -> datetime | int:
        return time // COUNTED_INTERVAL if self.rules.clock == "count" else self.rules.moment(time)


class HeardMeter(Tracked):
    """A meter that has sent readings. `gate.presence` says how it keeps pace with its feed."""

    __slots__ = ("gate", "has_learned", "scanner", "states")
    gate: Gate
    scanner: RunScanner

    def __init__(self, name: str | None) -> None:
        super().__init__(name)
        self.states = _NO_STATES  # the checks' own, encoded: see `Kept`
        self.has_learned = True  # since it was last saved

    @property
    def interval(self) -> int:
        return self.gate.grid.interval

    @property
    def epoch_size(self) -> int:
        return self.gate.grid.size

    @property
    def dated(self) -> bool:
        return self.gate.grid.rules.clock != "count"

    @property
    def epoch_span(self) -> int:
        """How long an epoch lasts; without dates, in notional time."""
        return epoch_span(self.interval if self.dated else 0, self.epoch_size)

    @property
    def is_trained(self) -> bool:
        """Not while it warms up."""
        raise NotImplementedError

    def trained_from(self) -> int | None:
        """When its model's training data began, if that is known."""
        raise NotImplementedError

    def trained_states(self) -> Mapping[str, bytes]:
        """The states that checks start from, where training has learned them."""
        raise NotImplementedError

    def trained_days(self) -> bytes:
        """Its use in training, by which its peers are chosen; empty if that is not known."""
        raise NotImplementedError

    def all_states(self) -> dict[str, bytes]:
        """Its own, and the model's for the checks that have kept none yet."""
        return {**self.trained_states(), **self.states}


@dataclass
class Feed:
    context: Context
    rules: GridRules
    meters: Sequence[HeardMeter]
    names: Names
    expected: Collection[str | None]  # the meters that ought to send
    given_silence: int  # 0 if the machine's clock has no say in silence
    unit: str
    is_whole: bool  # not if other engines have other meters
    find: Callable[[str], HeardMeter | None]
    trained_days: Callable[
        [], Iterable[tuple[str | None, bytes]]
    ]  # of the meters that may be peers
    has_models: bool
    parents: Parents = NO_PARENTS
    is_summable: bool = True  # not if its readings are means
    is_sorted: bool = False  # by meter, and not in order of arrival
    is_planned: bool = False  # each meter brings its own model, and comes whole
    has_ended: bool = False
    time: int = NEVER  # how far it has run. In a review, the clock check finds that first.
    never_sent: dict[str, NeverSent] = field(default_factory=dict)  # those that have been missed
    states: Mapping[str, bytes] = field(default_factory=dict)
    # By `Tracked.key`. A generation begins when cases may open again, so that those get new ids.
    generations: dict[str, int] = field(default_factory=dict)
    retired: dict[str, int] = field(default_factory=dict)  # with the latest date that each had sent
    left_out: dict[str, None] = field(default_factory=dict)  # with saved state, and no model
    scratch: dict[str, Any] = field(default_factory=dict)  # what checks work out once; never saved

    @property
    def dated(self) -> bool:
        return self.rules.clock != "count"

    @property
    def size(self) -> int:
        """In meters, however many channels each has."""
        heard = len(self.meters) - (len(self.names.names) - self.names.n_meters)
        if not self.never_sent:
            return heard
        return max(heard, self._expected.n_meters if self.names.channels else len(self.expected))

    @cached_property
    def _expected(self) -> Names:
        names = Names()
        for name in self.expected:
            names.number(name)
        return names

    def channels_of(self, meter: str | None) -> list[str]:
        """The names of its series that have sent, or ought to."""
        return sorted(
            {*self.names.channels.get(meter, ()), *self._expected.channels.get(meter, ())}
        )

    def other_channels(self, meter: Tracked) -> list[str]:
        name, channel = split_name(meter.name)
        return [one for one in self.channels_of(name) if one != meter.name] if channel else []

    def siblings(self, meter: Tracked) -> list[Tracked]:
        """Its other channels."""
        found = (
            self.find(name) or self.never_sent.get(name) for name in self.other_channels(meter)
        )
        return [one for one in found if one]

    def is_retired(self, meter: Tracked) -> bool:
        """One that sends a later reading is not gone after all."""
        if meter.key not in self.retired:
            return False
        return not isinstance(meter, HeardMeter) or meter.gate.newest <= self.retired[meter.key]

    def missing(self) -> Iterator[NeverSent]:
        # A feed that names no meters cannot be expected to bring the others.
        for name in (
            () if None in self.names.numbers or None in self.names.channels else self.expected
        ):
            if name is not None and split_name(name)[0] and name not in self.names.numbers:
                yield self.missed(name)

    def missed(self, name: str) -> NeverSent:
        if name not in self.never_sent:
            self.never_sent[name] = NeverSent(name, self.rules)
        return self.never_sent[name]
