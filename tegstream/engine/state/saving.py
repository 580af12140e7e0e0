"""Turns an engine to and from saved records. How and where they are kept is up to the caller.

A feed is one record, and each meter two. `resume` brings back a meter whose model is known to be
the same. `adopt` also handles one whose model has changed, has gone, or has come back.
"""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Literal

from msgspec.structs import replace

from tegstream.cases.subjects import CaseState, NeverSent
from tegstream.cases.tracker import Tracker
from tegstream.cases.wording import day_of
from tegstream.common.records import decode, encode, load, save
from tegstream.engine.meter import Meter
from tegstream.engine.meters import Meters
from tegstream.engine.state.meter_rows import MeterRow, meter_rows
from tegstream.engine.state.meter_state import load_learned, resume, save_learned, save_open
from tegstream.engine.state.retraining import learned_trouble, renew
from tegstream.models.model import Model, model_check
from tegstream.series.names import meter_title
from tegstream.series.readings import Clock
from tegstream.series.stages.stage import NEVER
from tegstream.storage.schema import FeedState, LearnedState, NeverSentState, OpenState, Parked

Saved = tuple[str | None, tuple[OpenState, LearnedState] | None]  # None if it is skipped
Adoption = Literal["resumed", "renewed", "lacking"]


class Saving:
    def __init__(self, meters: Meters, tracker: Tracker) -> None:
        self._meters = meters
        self._setup = meters.setup
        self._tracker = tracker

    def feed_state(self) -> FeedState:
        feed, causes = self._tracker.feed, self._tracker.causes
        skipped = self._meters.skipped
        return FeedState(
            clock=feed.rules.clock,
            zone=self._setup.zone,
            front=feed.context.front,
            states=dict(feed.states),
            never_sent=[save(meter, NeverSentState) for meter in feed.never_sent.values()],
            beginnings=[(kind, day, count) for (kind, day), count in causes.beginnings.items()],
            causes_told=causes.told,
            generations=dict(feed.generations),
            retired=dict(feed.retired),
            left_out=list(feed.left_out),
            skipped=replace(skipped, meters=dict(skipped.meters)),
            unit=feed.unit,
        )

    def resume_feed(self, state: FeedState) -> None:
        feed, causes = self._tracker.feed, self._tracker.causes
        if state.clock:
            self._setup.set_clock(state.clock)
        self._setup.set_zone(state.zone)
        feed.unit = self._setup.unit = self._setup.unit or state.unit
        feed.context.front = state.front
        feed.states = state.states
        feed.generations, feed.retired = state.generations, state.retired
        feed.left_out = dict.fromkeys(state.left_out)
        self._meters.skipped = state.skipped
        for saved in state.never_sent:
            if saved.name in self._setup.fleet:
                load(feed.missed(saved.name), saved)
            else:
                self._close_cases(saved.name, saved.cases)
        causes.beginnings.update({(kind, day): count for kind, day, count in state.beginnings})
        causes.told = state.causes_told

    def changed_meters(self) -> Iterator[tuple[str | None, OpenState, LearnedState | None]]:
        """The meters that have changed since the last call. An unchanged second record is None."""
        for meter in self._meters.judged:
            if meter.gate.touched or meter.has_learned:
                learned = save_learned(meter) if meter.has_learned else None
                meter.gate.touched = meter.has_learned = False
                yield meter.name, save_open(meter), learned

    def rows(self, search: str, most: int) -> list[MeterRow]:
        """The rows of the first `most` meters that have this text in their names."""
        found = (meter for meter in self._meters.judged if search in meter.key.casefold())
        states = ((meter.name, save_open(meter), bool(meter.warmup)) for meter in found)
        rows = meter_rows(self.feed_state(), states)
        return list(islice((row for row in rows if search in (row.meter or "").casefold()), most))

    def whole(self) -> tuple[FeedState, list[Saved]]:
        rows = zip(self._meters.names.names, self._meters.rows, strict=False)
        return self.feed_state(), [
            (name, (save_open(meter), save_learned(meter)) if meter else None)
            for name, meter in rows
        ]

    def resume_whole(self, feed: FeedState, meters: list[Saved]) -> None:
        self.resume_feed(feed)
        for name, records in meters:
            if records:
                self.resume(name, *records)
            else:
                self._meters.skip(name)

    def begin(self, name: str | None, clock: Clock) -> None:
        """Begin the next of the engine's names, which has no saved state."""
        self._setup.set_clock(clock)
        self._meters.begin(name)

    def resume(self, name: str | None, state: OpenState, learned: LearnedState) -> None:
        """Bring back a meter whose model and options are known to be the same."""
        row = self._meters.names.number(name)
        meter = resume(self._setup, name, row, state, learned)
        meter.outgrow_model()
        self._meters.add(meter)

    def adopt(
        self,
        name: str | None,
        state: OpenState,
        learned: LearnedState,
        *,
        same_settings: bool,
        same_shaping: bool,
    ) -> Adoption:
        """Bring back a meter whose model may have changed.

        If the fleet lacks the meter, what it had is kept until its model comes back.
        """
        outcome = self._adopt(name, state, learned, same_settings, same_shaping)
        left_out = self._tracker.feed.left_out
        key = name or ""
        meter = self._meters.find(name)
        if not meter and key not in left_out:
            left_out[key] = None
            self._close_cases(name, state.cases)
        if meter and key in left_out:
            del left_out[key]
            self._take_back(meter)
        if meter and outcome == "renewed" and (case := learned_trouble(meter)):
            message = (
                f"Warning: {meter_title(name)} has an open {case.kind} case, and its new model has "
                "learned from that time, so verdicts may call the trouble normal. The case stays "
                f"open. Train it on readings from before {day_of(meter.moment(case.since))}."
            )
            self._meters.notices.warn("models that learned from a case", message)
        return outcome

    def expect_added_meters(self) -> None:
        """The model has changed. Those that are new in it can be silent only from now on."""
        feed = self._tracker.feed
        missed = set(feed.never_sent)
        for meter in feed.missing():
            if meter.name not in missed:
                meter.added = feed.context.front
                meter.added_at = feed.context.now

    def _close_cases(self, name: str | None, cases: Sequence[CaseState]) -> None:
        """Close the cases of a meter that has left the model."""
        meter = NeverSent(name, self._setup.rules)
        meter.cases = tuple(cases)
        self._tracker.close_all(meter, "retired", "it is no longer in the model")
        if cases:
            self._tracker.next_generation(meter)

    def _take_back(self, meter: Meter) -> None:
        """A meter is back in the model, so its cases open again.

        Its readings were skipped meanwhile, and that time must not count as a silence.
        """
        context, seen = self._setup.context, meter.gate.presence
        if not meter.case("silent") and NEVER != seen.valued < context.front:
            seen.valued = context.front
            meter.ended = {**meter.ended, "silent": context.front + meter.interval}
        seen.heard_at = context.now
        meter.gate.touched = True
        cases, meter.cases = meter.cases, ()
        if cases:
            self._tracker.reopen(meter, cases)

    def _adopt(
        self,
        name: str | None,
        state: OpenState,
        learned: LearnedState,
        same_settings: bool,
        same_shaping: bool,
    ) -> Adoption:
        setup = self._setup
        model = self._meters.model_for(name)
        check = model_check(model) if model else None
        parked = decode(learned.parked, Parked) if learned.parked else None
        if parked and check is not None and parked.learned.model_check == check:
            if parked.state.gate.newest != state.gate.newest:  # the feed has moved on without it
                meter = self._renew(name, model, self._reshaped(state, same_shaping), learned)
                load_learned(meter, parked.learned)
                return "renewed"
            state = replace(parked.state, cases=state.cases, ended=state.ended)
            learned = parked.learned

        reshaped = self._reshaped(state, same_shaping)
        has_own = learned.own_model or (learned.warmup and setup.warmup)
        if has_own and same_settings and name not in setup.fleet:
            self.resume(name, reshaped, learned)
            return "resumed"
        if model and check == learned.model_check:
            setup.check_interval(model)
            self.resume(name, reshaped, replace(learned, own_model=None))
            return "resumed"
        if not model and not setup.warmup:
            self._meters.skip(name)
            return "lacking"
        meter = self._renew(name, model, reshaped, learned)
        if name is None or name in setup.fleet or learned.warmup:
            return "renewed"
        meter.parked = learned.parked or encode(Parked(state, learned))
        return "lacking"

    def _renew(
        self, name: str | None, model: Model | None, state: OpenState, learned: LearnedState
    ) -> Meter:
        meter = Meter.begin(self._setup, name, self._meters.names.number(name), model)
        renew(meter, state, learned)
        self._meters.add(meter)
        return meter

    def _reshaped(self, state: OpenState, same_shaping: bool) -> OpenState:
        if same_shaping:
            return state
        cumulative = bool(self._setup.shaping.cumulative)
        return replace(state, cumulative=cumulative, sorter=None, undecided=[])
