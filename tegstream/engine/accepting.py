"""Carries out an operator's word on a meter: accept it as it is, retire it, or undo either.

Accepting closes cases, and has the checks, the scanner and the method take the present readings as
normal. Whatever that changes is first noted at the meter, so that the last few can be undone.
"""

from collections.abc import Collection, Sequence

from msgspec import Struct
from msgspec.structs import replace

from tegstream.cases.case import Case
from tegstream.cases.check import Kept
from tegstream.cases.registry import CHECKS
from tegstream.cases.runs import FAULTS
from tegstream.cases.subjects import CaseState, NeverSent
from tegstream.cases.tracker import Tracker
from tegstream.common.errors import UsageError, suggest
from tegstream.core.judge import Judge
from tegstream.engine.meter import Meter
from tegstream.engine.meters import Meters
from tegstream.models.model import model_check
from tegstream.series.names import meters_in
from tegstream.storage.past import MOST_UNDONE


class _Before(Struct):
    """What an acceptance changed, as it was. A retirement has no `kinds`."""

    cases: tuple[CaseState, ...]
    ended: dict[str, int]
    kinds: tuple[str, ...] = ()
    states: dict[str, bytes] = {}
    backwards_limit: int = 0
    memory: bytes = b""
    model_check: int | None = None


class _Undoable(Struct):
    latest: tuple[_Before, ...] = ()


_UNDOABLE = Kept("undo", _Undoable, version=2)


class Accepting:
    def __init__(self, meters: Meters, tracker: Tracker, judge: Judge) -> None:
        self._meters = meters
        self._tracker = tracker
        self._judge = judge

    def accept(self, name: str | None, note: str, case_id: str = "") -> list[Case]:
        """Accept all of a meter's cases, or the one with this id. Returns those that it closes."""
        channels = self._find(name)
        cases = [case for one in channels for case in self._tracker.cases_of(one)]
        cases = [case for case in cases if case_id in ("", case.id)]
        for meter in channels:
            own = {case.kind for case in cases if case.channel in (None, meter.channel)}
            kinds = own if case_id else set(CHECKS)
            if kinds & set(FAULTS) and not meter.case("change"):
                kinds.add("change")  # or the same readings would soon be one
            if isinstance(meter, Meter):
                self._accept(meter, note, kinds)
            elif kinds:
                meter.is_accepted = True
                self._tracker.close_all(meter, "accepted", note)
        return cases

    def retire(self, name: str | None, note: str) -> None:
        for meter in self._find(name):
            if isinstance(meter, Meter):
                _remember(meter, _Before(meter.cases, dict(meter.ended)))
            self._tracker.retire(meter, note)

    def undo(self, name: str | None) -> None:
        """Take back the meter's latest acceptance or retirement."""
        for meter in self._find(name):
            self._undo(meter)

    def _undo(self, meter: Meter | NeverSent) -> None:
        feed = self._tracker.feed
        if isinstance(meter, NeverSent):
            meter.is_accepted = False
            feed.retired.pop(meter.key, None)
            self._tracker.next_generation(meter)
            return
        latest = _UNDOABLE.of(meter).latest
        if not latest:  # it had sent nothing then
            return
        before = latest[-1]
        _UNDOABLE.keep(meter, _Undoable(latest[:-1]))
        if before.kinds:
            self._restore(meter, before)
        else:
            feed.retired.pop(meter.key, None)
        cases = [case for case in before.cases if not meter.case(case.kind)]
        kinds = {case.kind for case in cases}
        ended = {kind: at for kind, at in meter.ended.items() if kind not in kinds}
        meter.ended = before.ended | ended
        lasting = [case for case in cases if CHECKS[case.kind].on_undo(meter, case)]
        self._tracker.reopen(meter, lasting)
        meter.gate.touched = True

    def _find(self, name: str | None) -> list[Meter | NeverSent]:
        """The series that a name stands for: the meter, or all of its channels."""
        meters, feed = self._meters, self._tracker.feed
        names: Sequence[str | None]
        names = [name] if meters.find(name) else feed.channels_of(name) or [name]
        names = [one for one in names if meters.find(one) or one in meters.fleet]
        if not names:
            known = filter(None, meters_in([*meters.fleet, *meters.names.names]))
            raise UsageError(f"There is no meter {name!r}.{suggest(str(name), known)}")
        return [meters.find(one) or feed.missed(str(one)) for one in names]

    def _accept(self, meter: Meter, note: str, kinds: Collection[str]) -> None:
        states = meter.all_states()
        cases = tuple(case for case in meter.cases if case.kind in kinds)
        before = _Before(cases, dict(meter.ended), tuple(sorted(kinds)))
        before.backwards_limit = meter.scanner.limits.backwards
        self._tracker.accept(meter, note, kinds)
        meter.scanner.accept(kinds)
        meter.epochs.scan_from_here()
        if meter.model and "change" in kinds:
            before.memory = meter.accumulator.memory or meter.model.packed_memory
            before.model_check = model_check(meter.model)
            self._judge.accept(meter.accumulator)
        changed = (key for key, state in meter.states.items() if state != states.get(key))
        before.states = {key: states.get(key, b"") for key in changed}
        _remember(meter, before)

    def _restore(self, meter: Meter, before: _Before) -> None:
        scanner = meter.scanner
        scanner.set_limits(replace(scanner.limits, backwards=before.backwards_limit))
        scanner.undo_acceptance(before.kinds)
        meter.epochs.scan_from_here()
        if meter.model and model_check(meter.model) == before.model_check:
            meter.accumulator.memory = before.memory
        # A case that has opened since rests on its check's present state.
        newer = {case.kind for case in meter.cases} - {case.kind for case in before.cases}
        older = {key: old for key, old in before.states.items() if key.split()[0] not in newer}
        meter.states = {**meter.states, **older}


def _remember(meter: Meter, before: _Before) -> None:
    latest = *_UNDOABLE.of(meter).latest, before
    _UNDOABLE.keep(meter, _Undoable(latest[-MOST_UNDONE:]))
    meter.gate.touched = True
