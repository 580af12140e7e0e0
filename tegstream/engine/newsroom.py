"""Turns what the meters have told of into verdicts, cases and notices."""

from collections import Counter
from collections.abc import Callable, Iterator

from tegstream.common.times import DAY, find_zone
from tegstream.engine.casebook import Casebook
from tegstream.engine.cases import Case, Event
from tegstream.engine.desk import Desk
from tegstream.engine.due import ClosedEpoch, Window
from tegstream.engine.faults import Stretch
from tegstream.engine.judging import Judge, Outcome
from tegstream.engine.lookout import SUSPECT_LEAD, Lookout
from tegstream.engine.meter import Learned, Meter, News, Recognised
from tegstream.engine.roster import Roster
from tegstream.engine.unheard import Unheard
from tegstream.engine.verdict import Status, Verdict
from tegstream.methods import change
from tegstream.series.names import meter_title
from tegstream.storage.schema import CaseKind, CaseState, FeedState

# Told of each closed epoch. One that went to training has no outcome and no verdict.
Observer = Callable[[ClosedEpoch, Outcome | None, Verdict | None], None]

_JUDGED = ClosedEpoch, Window


class Newsroom:
    def __init__(self, roster: Roster) -> None:
        self.roster = roster
        self.setup = roster.setup
        self.judge = Judge(self.setup.settings)
        self.desk = Desk(self.setup, self._fleet_size)
        self.casebook = Casebook(self.desk.record, self._may_be_clock)
        self.unheard = Unheard(roster, self.desk.record)
        self.in_arrival_order = True
        self.has_ended = False
        self.observer: Observer | None = None

    def settle(self) -> list[Verdict]:
        news: list[News] = self.setup.news[:]
        self.setup.news.clear()
        due = [(meter, item) for meter, item in news if isinstance(item, _JUDGED)]
        outcomes = iter(self.judge.judge(due) if due else ())
        verdicts = []
        for meter, item in news:
            if isinstance(item, ClosedEpoch):
                verdicts.append(self._conclude(meter, item, next(outcomes)))
            elif isinstance(item, Window):
                case = self.casebook.open_at(meter, item)
                verdicts.append(_verdict(meter, item.first, next(outcomes), case))
            elif isinstance(item, Stretch):
                self.casebook.fault(meter, item)
            elif isinstance(item, Learned):
                self._note_learning(meter, item)
            else:
                self._note_recognition(meter, item)
        return verdicts

    def review(self) -> None:
        for meter in self.roster.meters:
            for stretch in meter.epochs.scanner.ongoing() if meter.cases else ():
                if meter.case(stretch.kind):
                    self.casebook.fault(meter, stretch)
        lookout = Lookout(self.setup, self.casebook, self.roster.meters, self.in_arrival_order)
        lookout.look()
        for meter in self.roster.meters:
            if meter.doubted_gap:
                self._decide_gap(meter, meter.doubted_gap)
        self.unheard.look(lookout.feed_time)
        for sentence in self.desk.common_causes():
            self.roster.notices.warn("common causes", sentence)

    def open_cases(self) -> list[Case]:
        return self.desk.cases(list(self._open()))

    def count_open(self) -> Counter[str]:
        return Counter(case.kind for _, case in self._open())

    def take_events(self) -> list[Event]:
        return self.desk.take_events(case for _, case in self._open())

    def accept(self, name: str | None, note: str) -> list[Case]:
        meter = self.roster.find(name)
        if not meter:
            return self.desk.cases(self.unheard.excuse(str(name), note))
        cases = self.desk.cases([(meter, case) for case in meter.cases])
        for case in meter.cases:
            now = max(case.last, meter.gate.newest if case.kind != "clock" else 0)
            self.casebook.close(meter, case, now, now, note)
            if case.kind == "clock":
                meter.gate.presence.accepted = True
        meter.epochs.accept()
        if use := meter.use:
            change.accept(use)
            meter.use = use
            self.judge.accept(meter)
        meter.gate.touched = meter.has_learned = True
        return cases

    def save(self) -> FeedState:
        setup = self.setup
        return FeedState(
            setup.rules.clock,
            setup.zone,
            setup.context.front,
            self.unheard.began,
            self.unheard.case,
            sorted(self.unheard.excused),
            [(kind, day, count) for (kind, day), count in self.desk.beginnings.items()],
            self.desk.causes_told,
        )

    def load(self, state: FeedState) -> None:
        setup = self.setup
        if state.clock:
            setup.set_clock(state.clock)
        if state.zone and not setup.zone:
            setup.zone = state.zone
            setup.rules.zone = find_zone(state.zone)
        setup.context.front = state.front
        self.unheard.began = state.began
        self.unheard.case = state.unheard
        self.unheard.excused = set(state.excused)
        self.desk.beginnings.update({(kind, day): n for kind, day, n in state.beginnings})
        self.desk.causes_told = list(state.causes_told)

    def _open(self) -> Iterator[tuple[Meter | str, CaseState]]:
        for meter in self.roster.meters:
            for case in meter.cases:
                yield meter, case
        yield from self.unheard.cases()

    def _may_be_clock(self, meter: Meter) -> bool:
        if len(self.roster.meters) < 2 or not self.desk.sees_whole_feed or not self.setup.dated:
            return False
        return not self.in_arrival_order or bool(meter.gate.presence.lead > SUSPECT_LEAD)

    def _decide_gap(self, meter: Meter, gap: CaseState) -> None:
        if meter.case("clock") and gap.last >= meter.gate.presence.landed - DAY:
            meter.doubted_gap = None
        elif self.has_ended or not self._may_be_clock(meter):
            self.casebook.believe_gap(meter)

    def _fleet_size(self) -> int:
        heard = len(self.roster.meters)
        return max(heard, len(self.roster.fleet)) if self.unheard.case else heard

    def _conclude(self, meter: Meter, epoch: ClosedEpoch, outcome: Outcome) -> Verdict:
        meter.has_learned = True
        meter.outgrow_model()
        case = self.casebook.epoch(meter, epoch, outcome)
        verdict = _verdict(meter, epoch.number * meter.epochs.size, outcome, case)
        if self.observer:
            self.observer(epoch, outcome, verdict)
        return verdict

    def _note_learning(self, meter: Meter, learned: Learned) -> None:
        _labels(meter, learned.epoch.number * meter.epochs.size)
        self.casebook.epoch(meter, learned.epoch, None)
        if self.observer:
            self.observer(learned.epoch, None, None)
        notices = self.roster.notices
        title = meter_title(meter.name)
        if learned.blocked:
            notices.warn("blocked warm-ups", f"{title} {learned.blocked}")
        elif learned.tried and meter.model:
            notices.warn("finished warm-ups", f"{title} has finished warming up.")
            for doubt in meter.model.doubts:
                notices.warn("doubts about warm-ups", f"Warning: {doubt}")

    def _note_recognition(self, meter: Meter, found: Recognised) -> None:
        title = meter_title(meter.name)
        if found.is_register:
            message = (
                f"{title} sends values that only ever rise, so they are differenced as a "
                "register's running total. --no-cumulative takes them as they stand."
            )
        else:
            message = (
                f"{title} was trained on a register, but these values rise and fall, so they are "
                "taken as differenced already. Say which they are with cumulative=True or False."
            )
        self.roster.notices.warn("registers", message)


def _verdict(meter: Meter, first: int, outcome: Outcome, case: CaseKind | None) -> Verdict:
    """Of the epoch's worth of slots from `first`: a window, unless an epoch begins there."""
    grid = meter.epochs
    size = grid.size
    start: object
    end: object
    if meter.setup.dated:
        start = meter.moment(grid.time_of(first))
        end = meter.moment(grid.time_of(first + size))
    else:
        start, end = _labels(meter, first)
    number = (first + size - 1) // size
    provisional = first % size > 0
    head = meter.name, number, start, end, outcome.readings, size - outcome.readings
    if outcome.judgement is None:
        return Verdict(*head, None, None, None, "incomplete", (), case, provisional)
    score, threshold, p_value, causes = outcome.judgement
    status: Status = "anomalous" if score > threshold else "normal"
    return Verdict(*head, score, threshold, p_value, status, causes, case, provisional)


def _labels(meter: Meter, first: int) -> tuple[object, object]:
    """The labels of the first and last reading, or their positions. Older ones are let go."""
    last = first + meter.epochs.size - 1
    labels = meter.gate.labels
    found = labels.get(first, first), labels.get(last, last)
    done = first if meter.setup.step else last
    while labels and (oldest := next(iter(labels))) <= done:
        del labels[oldest]
    return (first, last) if meter.sorter else found
