"""The protocol of a check. It is told what happens at meters, and answers with findings."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, Generic, NamedTuple

from tegstream.cases.case import Reason
from tegstream.cases.runs import Stretch
from tegstream.cases.subjects import CaseState, Feed, HeardMeter, Tracked
from tegstream.cases.summary import Summary
from tegstream.cases.wording import Wording
from tegstream.common.records import R, decode, encode
from tegstream.core.judge import CountedEpoch

OLDEST_DAYS = 256  # after which a case's evidence grows no more


class Finding(NamedTuple):
    """The state of a case, as it was `known` at that time of the feed.

    With no `until`, it opens the case or brings it up to date. With one, it closes it.
    """

    meter: Tracked
    case: CaseState
    known: int
    until: int | None = None
    reason: Reason = "mended"


Findings = Iterable[Finding]


class Epoch(CountedEpoch, kw_only=True):
    end: int
    values: bytes  # float64, with NaN for missing; empty if it had no value at all
    ongoing: Sequence[Stretch]  # at its end
    summary: Summary | None = None  # None if it had no value, or went to training
    p_value: float | None = None  # None unless it was scored


class Check:
    """One kind of case. Each finding is acted on before the next is asked for."""

    kind: str
    fleet_did: str  # completes "40% of the fleet ..."
    urgency = 50  # checks are asked, and stand in a verdict's `case`, from the lowest up
    together_days = 1  # within which two cases begin at about the same time
    is_of_whole_meter = False  # so that its channels have one case between them
    has_common_causes = True  # not if each case has evidence of its own against that
    recurs = False  # whether cases that keep coming become one: see `recurrence`
    becomes_habit = False  # and whether that one lapses
    trained_states: tuple[str, ...] = ()  # the keys of its states that a new model replaces
    keeps_expectations = True  # while it is open, a retrained model changes none of them

    def sentence(self, case: CaseState, words: Wording) -> str:
        """For a dispatcher, without its full stop."""
        raise NotImplementedError

    def on_stretch(self, meter: HeardMeter, stretch: Stretch, feed: Feed) -> Findings:
        """A run of readings of this kind has passed its limit, gone on, or ended."""
        return ()

    def on_epoch(self, meter: HeardMeter, epoch: Epoch, feed: Feed) -> Findings:
        return ()

    def on_review(self, feed: Feed) -> Findings:
        """The input has paused or ended, so its meters can be compared."""
        return ()

    def on_accept(self, meter: HeardMeter) -> Findings:
        """The meter's present behaviour is to be taken as normal."""
        if case := meter.case(self.kind):
            now = max(case.last, meter.gate.newest)
            yield Finding(meter, case, now, now)

    def is_in_doubt(self, meter: HeardMeter) -> bool:
        """Whether it holds back a finding, which may yet become a case."""
        return False

    def on_undo(self, meter: HeardMeter, case: CaseState) -> bool:
        """The acceptance of this case is taken back. Whether its trouble may still be there."""
        return True

    def is_in_verdict(self, meter: HeardMeter, ongoing: Sequence[Stretch]) -> bool:
        """Whether a verdict names this kind. The answer must not depend on other meters."""
        if not meter.cases:
            return False
        return any(case.kind == self.kind and not case.is_hidden for case in meter.cases)

    def as_opened(self, case: CaseState, known: int) -> CaseState:
        """The case as its opening event tells it."""
        return case

    def is_idle(self, case: CaseState) -> bool:
        """Whether the meter is probably out of use, and so needs no visit."""
        return False

    def share_kept(self, case: CaseState) -> float | None:
        """Of its usual use, for a kind of case that some meters have far worse than others."""
        return None


class Evidence(NamedTuple):
    """A case's evidence when it is a day old, and what each doubling of its age adds."""

    first: float
    per_doubling: float

    def after(self, days: float) -> float:
        return self.first + self.per_doubling * math.log2(min(max(days, 1), OLDEST_DAYS))


class Kept(Generic[R]):
    """A check's own state at each meter, or for the feed. It is saved under its kind.

    Each field has a default, so one may be added. Unless the record is `array_like`, files hold
    its fields' names, so a field must not be renamed. If one changes its name, type or meaning,
    raise `version`: what the last version saved is still there, for another `Kept` to read.
    tests/storage/test_kept_layouts.py holds every record to its released layout.
    """

    all: ClassVar[list["Kept[Any]"]] = []

    def __init__(self, kind: str, record: type[R], version: int = 1) -> None:
        self.key = f"{kind} {version}"
        self.record = record
        Kept.all.append(self)

    def of(self, holder: HeardMeter | Feed) -> R:
        """A copy: `keep` it after a change."""
        packed = holder.states.get(self.key)
        if packed is None and isinstance(holder, HeardMeter):
            packed = holder.trained_states().get(self.key)
        return decode(packed, self.record) if packed else self.record()

    def keep(self, holder: HeardMeter | Feed, state: R) -> None:
        holder.states = {**holder.states, self.key: encode(state)}
        if isinstance(holder, HeardMeter):
            holder.has_learned = True

    def forget(self, meter: HeardMeter) -> None:
        if self.key in meter.states:
            meter.states = {key: kept for key, kept in meter.states.items() if key != self.key}
            meter.has_learned = True
