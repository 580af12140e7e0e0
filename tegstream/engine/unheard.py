"""The meters that have a model and have never sent a reading. One `silent` case serves them all."""

import math
from collections.abc import Callable, Iterator

from tegstream.common.times import DAY
from tegstream.engine.casebook import Entry, evidence
from tegstream.engine.meter import Meter
from tegstream.engine.roster import Roster
from tegstream.series.stage import NEVER
from tegstream.storage.schema import CaseState


class Unheard:
    def __init__(self, roster: Roster, record: Callable[[Entry], None]) -> None:
        self.roster = roster
        self.record = record
        self.expects_all = True  # not if the input is one meter's file, named after it
        self.began = 0  # by the machine's clock
        self.case: CaseState | None = None
        self.excused: set[str] = set()

    def look(self, feed_time: int) -> None:
        setup = self.roster.setup
        self.began = self.began or setup.context.now
        # A feed that names no meters cannot be expected to bring the others.
        if None in self.roster.names.numbers or not self.expects_all:
            return
        firsts = [meter.gate.presence.first for meter in self.roster.meters]
        since = min((first for first in firsts if first != NEVER), default=self.began)
        since = self.case.since if self.case else since
        waited = setup.context.now - self.began if setup.given_silence else 0
        lasted = max(feed_time - since, waited)
        # A meter that sends once a week may not be due yet.
        patience = max([setup.silence, *(2 * m.epochs.interval for m in self.roster.meters[:1])])
        if not self.case and lasted < patience and not waited > setup.silence:
            return
        is_new = self.case is None
        unknown = math.nan
        strength = evidence("silent", lasted / DAY)
        self.case = CaseState(
            "silent", "never", since, since + lasted, strength, unknown, unknown, unknown, unknown
        )
        for name, case in self.cases() if is_new else ():
            self.record(Entry(name, case, "opened", since + setup.silence, None))

    def cases(self) -> Iterator[tuple[str, CaseState]]:
        for name in self.roster.unheard() if self.case else ():
            if self.case and name not in self.excused:
                yield name, self.case

    def has_come(self, meter: Meter) -> None:
        if meter.name in self.roster.fleet:
            self._close(str(meter.name), None)
            self.excused.discard(str(meter.name))

    def excuse(self, name: str, note: str) -> list[tuple[Meter | str, CaseState]]:
        closed = self._close(name, note)
        self.excused.add(name)
        return [(name, closed)] if closed else []

    def _close(self, name: str, note: str | None) -> CaseState | None:
        if not self.case or name in self.excused:
            return None
        self.record(Entry(name, self.case, "closed", self.case.last, self.case.last, note))
        return self.case
