"""Judges a family's weeks in turn, and makes the findings.

Each week is fitted together with those before it. That follows the children that are suspects
already, and may name new ones. What they leave of the excess is then checked for a rise, which is a
case at the parent. The family's state is kept at the parent.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np
from msgspec import Struct

from tegstream.cases.check import Evidence, Finding, Kept
from tegstream.cases.checks.balance import kept, rise
from tegstream.cases.checks.balance.fit import Share, Term, fit
from tegstream.cases.checks.balance.members import COARSE_WINDOW_WEEKS, Members, series_of
from tegstream.cases.checks.balance.rise import Level, Rise
from tegstream.cases.checks.balance.suspects import Suspect, new_suspect
from tegstream.cases.checks.balance.weeks import Form, Week
from tegstream.cases.endings import was_cut_short
from tegstream.cases.feed import Feed
from tegstream.cases.subjects import CaseState, HeardMeter
from tegstream.common.arrays import Array, Floats
from tegstream.common.times import WEEK

EVIDENCE = {"balance": Evidence(41, 2), "misplaced": Evidence(3, 0.5), "clock": Evidence(3, 0.5)}
LEVELS_KEPT = 110  # weeks, in a live feed
LONGEST_LAG = 6 * WEEK  # of a parent, for which its children's readings are kept


class FamilyState(Struct, array_like=True):
    next_week: int | None = None
    suspects: list[Suspect] = []
    cleared: list[tuple[Form, str, int]] = []  # with the week from which each may be tried again
    rise: Rise | None = None
    settled: int = 0  # the week from which the excess may be held against a later rise
    levels: list[Level] = []
    window: int = COARSE_WINDOW_WEEKS


FAMILY = Kept("balance", FamilyState)


def judge(name: str, feed: Feed) -> Iterator[Finding]:
    members = Members(name, feed)
    if not members.are_there:
        return
    state = FAMILY.of(members.parent[0])
    ready = members.ready_weeks(state.next_week)
    if not ready:
        return
    state.window = members.window
    state.suspects = [one for one in state.suspects if one.child in members.children]
    numbers = range(ready.start - members.window + 1, ready.stop)
    weeks: deque[Week] = deque(maxlen=members.window)
    for number, week in zip(numbers, members.weeks(numbers), strict=True):
        weeks.append(week)
        if number in ready and not week.is_void:
            yield from _Judging(members, state, list(weeks), number).findings()
    state.next_week = ready.stop
    if not feed.has_ended:
        state.levels = state.levels[-LEVELS_KEPT:]
    FAMILY.keep(members.parent[0], state)


def forget_old_readings(name: str, feed: Feed) -> None:
    for meter in name, *feed.terms.parents.children_of[name]:
        needed = [_needed_from(parent, feed) for parent in feed.terms.parents.families_of(meter)]
        for one in series_of(meter, feed):
            latest = kept.KeptRates(one).stop - LONGEST_LAG
            times = (max(time, latest - window * WEEK) for time, window in needed)
            kept.forget_before(one, min(times))


def _needed_from(name: str, feed: Feed) -> tuple[int, int]:
    """The time from which a family's next week needs readings, and its window in weeks."""
    parent = series_of(name, feed)
    state = FAMILY.of(parent[0]) if parent else FamilyState()
    return ((state.next_week or 0) - state.window + 1) * WEEK, state.window


def _is_accepted(meter: HeardMeter, kind: str, source: Suspect | Rise) -> bool:
    """Whether its case was opened and is gone, though it neither lapsed nor was retired."""
    return source.is_told and not (meter.case(kind) or was_cut_short(meter, kind))


class _Judging:
    """The judging of one week, which is the last of `weeks` and has this `number`."""

    def __init__(
        self, members: Members, state: FamilyState, weeks: Sequence[Week], number: int
    ) -> None:
        self.members = members
        self.state = state
        self.weeks = weeks
        self.number = number
        self.first = number + 1 - len(weeks)
        self.names = list(members.children)
        self.places = {name: place for place, name in enumerate(self.names)}

    def findings(self) -> Iterator[Finding]:
        state = self.state
        # The weeks since a suspect was last borne out get a slope of their own.
        proven = [self._term(suspect) for suspect in state.suspects]
        known = [*(term._replace(first=term.stop or 0, stop=None) for term in proven), *proven]
        shares = fit(self.weeks, known, self._earliest())
        for suspect, share in zip(state.suspects, shares, strict=False):
            suspect.follow(share, self.weeks[-1], self.number)
        new = shares[len(known) :]
        unnamed = [share for share in new if not self._name(share)]
        yield from self._follow_excess(unnamed, has_named=len(unnamed) < len(new))
        for suspect in list(state.suspects):
            yield from self._tell_suspect(suspect)
            if suspect.is_cleared:
                state.suspects.remove(suspect)
                state.cleared.append((suspect.form, suspect.child, suspect.last + 1))
                state.settled = self.number

    def _term(self, suspect: Suspect) -> Term:
        first, stop = (max(week - self.first, 0) for week in (suspect.since, suspect.last + 1))
        return Term(suspect.form, self.places[suspect.child], first, stop)

    def _earliest(self) -> Array:
        state = self.state
        state.cleared = [one for one in state.cleared if one[2] > self.first]
        earliest = np.zeros((len(Form), len(self.names)), np.int64)
        for form, child, week in state.cleared:
            if child in self.places:
                earliest[form, self.places[child]] = week - self.first
        # The fit must not date a suspect from before the parent's first readings.
        return np.maximum(earliest, [week.is_void for week in self.weeks].index(False))

    def _name(self, share: Share) -> bool:
        """Make this share's child a suspect, if the evidence is enough. Returns whether it was."""
        name = self.names[share.term.child]
        found = new_suspect(share, self.weeks, name, self.number)
        kinds = {one.kind for one in self.state.suspects if one.child == name}
        if not found or found.kind in kinds:
            return False
        self.state.suspects.append(found)
        return True

    def _levels(self, unnamed: list[Share]) -> list[Level]:
        """The weeks' excess, less what suspects and the `unnamed` shares explain."""
        explained, foreign = np.zeros((2, len(self.weeks)))
        slopes = [(share.term, share.slope) for share in unnamed]
        for suspect in self.state.suspects:
            term = self._term(suspect)
            slopes.append((term, suspect.slope))
            if suspect.kind == "misplaced":  # if that has just ended, it must not seem a rise
                foreign[term.first : term.stop] += self._sizes(term)[term.first : term.stop]
        for term, slope in slopes:
            explained[term.first :] += max(slope, 0) * self._sizes(term)[term.first :]
        return rise.levels_of(self.weeks, self.first, explained, foreign, self.members.n_unheard)

    def _history(self, unnamed: list[Share]) -> list[Level]:
        """The levels since the excess settled, with those of the latest weeks worked out anew."""
        latest = self._levels(unnamed)
        first = latest[0].week if latest else self.number
        earlier = [old for old in self.state.levels if old.week < first]
        return [level for level in earlier + latest if level.week >= self.state.settled]

    def _sizes(self, term: Term) -> Floats:
        return np.array([week.size_of(term.form, term.child) for week in self.weeks])

    def _follow_excess(self, unnamed: list[Share], *, has_named: bool) -> Iterator[Finding]:
        state = self.state
        levels = self._history([])
        if not levels or levels[-1].week != self.number:
            return
        # A child that is about to be named must not first be a case at its parent. But an unnamed
        # share may be chance, so it is not kept, or its going would seem a rise.
        doubted = self._history(unnamed) if unnamed else levels
        state.levels = [old for old in state.levels if old.week < state.settled] + levels
        if state.rise:
            state.rise.follow(doubted[-1], has_named=has_named)
        elif rise.new_rise(doubted) and (found := rise.new_rise(levels)):
            state.rise = found
            child = rise.dead_child(self.weeks, found)
            found.dead_child = None if child is None else self.names[child]
        if state.rise:
            yield from self._tell_rise(state.rise)

    def _tell_rise(self, found: Rise) -> Iterator[Finding]:
        members, child = self.members, found.dead_child
        meter = members.children[child][0] if child in members.children else members.parent[0]
        is_accepted = _is_accepted(meter, "balance", found)
        is_over = found.n_low >= rise.CLOSING_WEEKS
        if is_over or is_accepted:
            self.state.rise = None
            self.state.settled = self.number - 1
        recorded = float(self.weeks[-1].drawn[self.places[child]]) if child in self.places else 0.0
        case = self._case(
            meter, "balance", found.since, found.last, recorded, found.total / found.weeks
        )
        if meter is members.parent[0]:
            case.parent = None
        yield from self._tell(meter, case, found, is_over=is_over)

    def _tell_suspect(self, suspect: Suspect) -> Iterator[Finding]:
        meter, sums = self.members.children[suspect.child][0], suspect.sums
        rates = math.nan, math.nan
        if suspect.kind == "balance":
            rates = sums.recorded / sums.weeks, suspect.slope * sums.scaled / sums.weeks
        case = self._case(meter, suspect.kind, suspect.since, suspect.last, *rates)
        if suspect.kind == "clock":
            intervals = max(round(min(suspect.slope, 1) * self.members.step / meter.interval), 1)
            case.figure = intervals * meter.interval * (1 if suspect.form == Form.AHEAD else -1)
        yield from self._tell(meter, case, suspect, is_over=suspect.is_cleared)

    def _case(
        self, meter: HeardMeter, kind: str, first: int, last: int, recorded: float, missing: float
    ) -> CaseState:
        since, until = self.members.time_of(first), self.members.time_of(last + 1)
        factor = kept.per_hour(meter)
        figure, usual = recorded / factor, (recorded + missing) / factor
        n_readings = (until - since) / meter.interval
        return CaseState(
            kind=kind,
            detail="",
            since=since,
            last=until,
            evidence=EVIDENCE[kind].after(7 * (last + 1 - first)),
            used=figure * n_readings,
            expected=usual * n_readings,
            figure=figure,
            usual=usual,
            parent=self.members.name,
        )

    def _tell(
        self, meter: HeardMeter, case: CaseState, source: Suspect | Rise, *, is_over: bool
    ) -> Iterator[Finding]:
        """Open, renew or close the case, unless it is not this family's to change.

        That is so if it has been accepted, or if the meter has such a case for another reason,
        which must end first.
        """
        before = meter.case(case.kind)
        may_open = not (is_over or _is_accepted(meter, case.kind, source))
        is_ours = before.parent == case.parent if before else may_open
        if is_ours:
            source.is_told = True
            case.since = before.since if before else case.since
            known = self.members.time_of(self.number + 1)
            yield Finding(meter, case, known, case.last if is_over else None)
