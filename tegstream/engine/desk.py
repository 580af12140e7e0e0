"""Sets each meter's cases beside the fleet's, and puts them into words.

When like cases begin at much of a fleet together, they have a common cause. That is said once,
and they rank lower, except at a meter that fell much further than the others.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime
from statistics import median

from tegstream.common.times import DAY, from_micros
from tegstream.engine.case_text import Wording, day_of, sentence
from tegstream.engine.casebook import Entry
from tegstream.engine.cases import Case, Event
from tegstream.engine.meter import Meter
from tegstream.engine.setup import Setup
from tegstream.series.inputs import unit_of
from tegstream.series.stage import NEVER
from tegstream.storage.schema import CaseState

COMMON_SHARE, COMMON_METERS = 0.25, 3
_RANKED_DOWN = 0.25
_MUCH_FURTHER = 0.5  # of the share of their usual use that the others kept
_MOST_DAYS_KEPT = 5000
FLEET_DID = {
    "change": "changed",
    "silent": "fell silent",
    "zero": "began to read zero",
    "stuck": "stuck",
    "backwards": "ran backwards",
    "clock": "changed its clocks",
}


class Desk:
    """`fleet_size` says how many meters there are now."""

    def __init__(self, setup: Setup, fleet_size: Callable[[], int]) -> None:
        self.setup = setup
        self.fleet_size = fleet_size
        self.keeps_events = False
        self.sees_whole_feed = True
        self.entries: list[Entry] = []
        self.beginnings: Counter[tuple[str, int]] = Counter()  # by kind and day
        self.causes_told: list[tuple[str, int]] = []
        self._unexamined: set[tuple[str, int]] = set()

    def record(self, entry: Entry) -> None:
        if self.keeps_events:
            self.entries.append(entry)
        if entry.event == "opened" and self.setup.dated and self.sees_whole_feed:
            self._count(entry.meter, entry.case)

    def take_events(self, open_cases: Iterable[CaseState]) -> list[Event]:
        entries = self.entries
        self.entries = []
        if not entries:
            return []
        falls = _Falls([*open_cases, *(e.case for e in entries if e.event == "closed")])
        return [
            Event(
                self._case(entry.meter, entry.case, entry.until, entry.note, falls),
                entry.event,
                self._moment(entry.meter, entry.time),
            )
            for entry in entries
        ]

    def cases(self, found: list[tuple[Meter | str, CaseState]]) -> list[Case]:
        falls = _Falls(case for _, case in found)
        return [self._case(meter, case, None, None, falls) for meter, case in found]

    def common_causes(self) -> Iterator[str]:
        """A sentence for each that has not been told yet."""
        keys = sorted(self._unexamined, key=lambda key: (-self.beginnings[key], key))
        self._unexamined.clear()
        for kind, day in keys:
            count = self._like_cases(kind, day)
            is_told = any(
                kind == other and abs(day - then) <= 2 * _reach(kind)
                for other, then in self.causes_told
            )
            if self._is_common(count) and not is_told:
                self.causes_told = [*self.causes_told[-100:], (kind, day)]
                yield (
                    f"{count / self.fleet_size():.0%} of the fleet ({count:,} meters) "
                    f"{FLEET_DID[kind]} around {day_of(from_micros(day * DAY, None))}. "
                    "That points to a common cause, so those cases rank lower."
                )

    def _count(self, meter: Meter | str, case: CaseState) -> None:
        """Relapses are counted apart, or one troubled meter would pass for several."""
        kind, day = case.kind, case.since // DAY
        ended = meter.told.get(kind, NEVER) if isinstance(meter, Meter) else NEVER
        is_relapse = ended <= case.since and day - ended // DAY <= 2 * _reach(kind)
        if is_relapse and day == ended // DAY:
            return
        self.beginnings[_again(kind) if is_relapse else kind, day] += 1
        self._unexamined.add((kind, day))
        if len(self.beginnings) > _MOST_DAYS_KEPT:
            del self.beginnings[min(self.beginnings, key=lambda key: key[1])]

    def _case(
        self,
        meter: Meter | str,
        case: CaseState,
        until: int | None,
        note: str | None,
        falls: "_Falls",
    ) -> Case:
        since = self._moment(meter, case.since)
        end = None if until is None else self._moment(meter, until)
        text = sentence(case, Wording(since, end, self._unit(), self._interval(meter)))
        evidence = case.evidence
        shared = None
        if self.fleet_size() > 1 and self.setup.dated and self.sees_whole_feed:
            count = max(self._like_cases(case.kind, case.since // DAY), 1)
            shared = round(count / self.fleet_size(), 4)
            if self._is_common(count):
                text += f"; {shared:.0%} of the fleet {FLEET_DID[case.kind]} at about that time"
                if falls.fell_further(case):
                    text += ", but by much less"
                else:
                    evidence *= _RANKED_DOWN
        if note is not None:
            text += f"; accepted as normal ({note})" if note else "; accepted as normal"
        return Case(
            meter if isinstance(meter, str) else meter.name,
            case.kind,
            since,
            end,
            round(evidence, 2),
            _figure(case.used),
            _figure(case.expected),
            shared,
            f"{text}.",
        )

    def _like_cases(self, kind: str, day: int) -> int:
        days = range(day - _reach(kind), day + _reach(kind) + 1)
        firsts = sum(self.beginnings[kind, other] for other in days)
        on_one_day = max(
            self.beginnings[kind, other] + self.beginnings[_again(kind), other] for other in days
        )
        return min(max(firsts, on_one_day), self.fleet_size())

    def _is_common(self, count: int) -> bool:
        return count >= max(COMMON_METERS, COMMON_SHARE * self.fleet_size())

    def _moment(self, meter: Meter | str, time: int) -> datetime | int:
        if isinstance(meter, Meter):
            return meter.moment(time)
        rules = self.setup.rules
        return from_micros(time, None if rules.clock == "naive" else rules.zone or UTC)

    def _unit(self) -> str:
        reading = self.setup.reading
        return str(reading.get("unit") or unit_of(reading.get("options", {}).get("value")))

    def _interval(self, meter: Meter | str) -> int:
        summable = self.setup.dated and self.setup.shaping.aggregate != "mean"
        return meter.epochs.interval if summable and isinstance(meter, Meter) else 0


class _Falls:
    """What share of its usual use each changed meter has kept."""

    def __init__(self, cases: Iterable[CaseState]) -> None:
        self._kept = [(case.since // DAY, _kept(case)) for case in cases if case.kind == "change"]
        self._usual: dict[int, float] = {}

    def fell_further(self, case: CaseState) -> bool:
        if case.kind != "change":
            return False
        day = case.since // DAY
        if day not in self._usual:
            near = [kept for other, kept in self._kept if abs(other - day) <= _reach("change")]
            self._usual[day] = min(median(near or [1]), 1)
        return _kept(case) < _MUCH_FURTHER * self._usual[day]


def _kept(case: CaseState) -> float:
    return case.figure / case.usual if case.usual > 0 and case.figure == case.figure else 1.0


def _again(kind: str) -> str:
    return f"{kind} again"


def _reach(kind: str) -> int:
    """Within how many days two cases begin at about the same time. A change is dated by epochs."""
    return {"change": 14, "silent": 3}.get(kind, 1)


def _figure(number: float) -> float | None:
    return round(number, 6) + 0.0 if math.isfinite(number) else None
