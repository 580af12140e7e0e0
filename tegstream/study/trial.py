"""The trial on one meter: train on its past, then replay the rest untouched and under attack.

The meter's history is split into training epochs and test epochs. `runs.py` makes tampered copies
of the test epochs. Those pass through the real engine together, as if each copy were a meter of a
fleet, and the `Trial` notes which alarms and cases each one gets.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import numpy as np

from tegstream.cases.case import Group, group_while_open
from tegstream.common.arrays import Bools, Floats, Ints
from tegstream.common.errors import DataError
from tegstream.common.notices import Notices
from tegstream.common.times import DAY, SECOND, WEEK, to_micros
from tegstream.core.graph import epoch_span, notional_day, notional_time
from tegstream.core.verdict import Verdict
from tegstream.engine.engine import Engine
from tegstream.engine.setup import Options
from tegstream.engine.step import Step
from tegstream.models.fleet import as_fleet
from tegstream.models.model import Model
from tegstream.series.batch.slotted import Slotted
from tegstream.series.names import Names
from tegstream.series.readings import Readings
from tegstream.series.shaping import Shaping
from tegstream.study.attacks import ATTACK_SETS
from tegstream.study.runs import ATTACK_EPOCHS, ATTACK_STARTS, AttackRun, Tamperer

_LEAST_RISE = 0.05  # of the untouched use; less may come of rounding

YEAR = 52 * WEEK
TRAIN_EPOCHS = 52
TEST_EPOCHS = 26


@dataclass(frozen=True, slots=True)
class TrialPlan:
    """How each meter's history is split, and what is measured on it.

    `train` and `test` are numbers of epochs. `train=None` is 52, or two thirds of a history that is
    too short for that. Epochs that lack a reading are replayed, but counted only if `partial`.
    `cases` also measures cases, on lasting runs, which take twice as long as the rest. `step` also
    measures how soon alarms come with windows at that step.
    """

    train: int | None = None
    test: int = TEST_EPOCHS
    seed: int = 0
    partial: bool = False
    attack_sets: tuple[str, ...] = ("first",)
    cases: bool = False
    step: str | None = None

    @property
    def attacks(self) -> list[str]:
        return [attack for name in self.attack_sets for attack in ATTACK_SETS[name]]


class AttackOutcome(NamedTuple):
    """Whether one attack on one meter was found, and how soon."""

    attack: str
    is_found: bool  # as a case that is open at the end, or by an alarm within an epoch
    delay: float  # days until the case or the alarm; infinite if there was none


class Followed(NamedTuple):
    """What came of following one meter's runs, by their cases or by their alarms.

    `on_honest` counts the cases, or the unbroken stretches of alarms, in the untouched run, which
    lasts `years`. `silent` cases are left out, since a gap in the data is no false case.
    """

    on_honest: int
    years: float
    attacks: list[AttackOutcome]


class Trial:
    """One meter's training readings and test runs, which are the same for every detector."""

    def __init__(
        self, name: str | None, history: Slotted, plan: TrialPlan, min_coverage: float
    ) -> None:
        size = history.size
        n_train, n_test = _split(history.length // size, plan)
        values, local_times = _dense(history, (n_train + n_test) * size)
        cut = n_train * size
        self.past = Slotted(
            values[:cut], np.arange(cut), local_times[:cut], history.interval, size, cut
        )
        self.local_times = local_times[cut:].reshape(n_test, size)
        test = values[cut:].reshape(n_test, size)
        self._coverage = min_coverage
        self.counted = _covered(test, self._coverage if plan.partial else 1)
        if not self.counted.any():
            way_out = "Lower --min-coverage" if plan.partial else "Count those with --partial"
            raise DataError(f"All {n_test} test epochs lack readings. {way_out}.")
        self.attacks = plan.attacks
        tamperer = Tamperer(test, _per_day(history), plan.seed, name)
        self.runs = list(tamperer.brief_runs(self.attacks))
        self.lasting_runs = list(tamperer.lasting_runs(self.attacks)) if plan.cases else []
        self.midweek_runs = list(tamperer.midweek_runs(self.attacks)) if plan.step else []

    def alarms(self, model: Model) -> list[Bools]:
        """Return, for each of the brief runs, which of its epochs the model flags."""
        alarms = [np.zeros(len(run.values), np.bool_) for run in self.runs]
        for verdict in self._replay(_engine(model), self.runs):
            alarms[int(str(verdict.meter))][verdict.epoch] = verdict.status == "anomalous"
        return alarms

    def cases(self, model: Model) -> Followed:
        """Replay the untouched run and the lasting ones, and return what cases they opened."""
        honest, *attacked = runs = [self.runs[0], *self.lasting_runs]
        engine = _engine(model)
        engine.keep_events()
        self._replay(engine, runs)
        engine.finish()
        opened: list[list[float]] = [[] for _ in runs]
        n_open = [0] * len(runs)
        # Excess use is a false case in the untouched run, and finds only an attack that adds use.
        counts_excess = [True, *(_raises_use(run, honest) for run in attacked)]
        for event in engine.take_events():
            row = int(str(event.case.meter))
            is_excess = group_while_open(event.case.kind) == Group.EXCESS
            if event.case.kind != "silent" and (counts_excess[row] or not is_excess):
                n_open[row] += 1 if event.event == "opened" else -1
                if event.event == "opened":
                    opened[row].append(self._epochs_until(event.time))

        span = epoch_span(self.past.interval, self.past.size)
        outcomes = []
        for row, run in enumerate(attacked, 1):
            delays = [when - run.start for when in opened[row] if when > run.start]
            delay = min(delays, default=math.inf) * span / DAY
            outcomes.append(AttackOutcome(str(run.attack), n_open[row] > 0, delay))
        return Followed(len(opened[0]), len(honest.values) * span / YEAR, outcomes)

    def warnings(self, model: Model, step: str) -> tuple[Followed, Followed]:
        """Return how soon alarms come: by final verdicts alone, and with provisional ones too."""
        runs = [self.runs[0], *self.midweek_runs]
        verdicts = self._replay(_engine(model, step), runs)
        final = [verdict for verdict in verdicts if not verdict.provisional]
        return self._warned(runs, final), self._warned(runs, verdicts)

    def _warned(self, runs: Sequence[AttackRun], verdicts: Sequence[Verdict]) -> Followed:
        size = self.past.size
        epoch_days = epoch_span(self.past.interval, size) / DAY
        delays = [math.inf] * len(runs)
        honest_runs = 0
        was_alarmed = False
        for verdict in verdicts:
            row = int(str(verdict.meter))
            is_alarm = verdict.status == "anomalous"
            if row == 0 and verdict.status != "incomplete":
                honest_runs += is_alarm and not was_alarmed
                was_alarmed = is_alarm
            elif is_alarm:
                stop = round(self._epochs_until(verdict.start) * size) + size
                tampered = stop - runs[row].start * size - runs[row].spared
                if tampered > 0:
                    delays[row] = min(delays[row], tampered * epoch_days / size)
        outcomes = [
            AttackOutcome(str(run.attack), delay <= epoch_days, delay)
            for run, delay in zip(runs[1:], delays[1:], strict=True)
        ]
        return Followed(honest_runs, len(runs[0].values) * epoch_days * DAY / YEAR, outcomes)

    def min_avg_alarms(self) -> list[Bools]:
        """Return the baseline's alarms: the epochs whose mean is below every training epoch's."""
        past = self.past.values.reshape(-1, self.past.size)
        lowest = _means(past[_covered(past, self._coverage)]).min(initial=np.inf)
        return [_means(run.values) < lowest for run in self.runs]

    def _replay(self, engine: Engine, runs: Sequence[AttackRun]) -> list[Verdict]:
        """Pass the runs through the engine as a fleet, in which each is named by its place."""
        for row in range(len(runs)):
            engine.names.number(str(row))
        blocks = (self._block(runs, epoch) for epoch in range(len(self.counted)))
        return [verdict for block in blocks for verdict in engine.take(block)]

    def _epochs_until(self, time: datetime | int) -> float:
        if isinstance(time, int):
            return time / self.past.size
        elapsed: int = to_micros(time) - self.local_times.item(0)
        return elapsed / (self.past.interval * self.past.size)

    def _block(self, runs: Sequence[AttackRun], epoch: int) -> Readings:
        """Return the readings of one epoch, from every run that lasts so long."""
        rows = [row for row, run in enumerate(runs) if epoch < len(run.values)]
        size, interval = self.past.size, self.past.interval
        meters = np.repeat(np.array(rows, np.int32), size)
        values = np.concatenate([runs[row].values[epoch] for row in rows])
        if not interval:
            return Readings("count", meters, values)
        times = self.local_times[0, 0] + (epoch * size + np.arange(size)) * interval
        offsets = ((self.local_times[epoch] - times) // SECOND).astype(np.int32)
        return Readings(
            "aware", meters, values, np.tile(times, len(rows)), np.tile(offsets, len(rows))
        )


def _split(n_epochs: int, plan: TrialPlan) -> tuple[int, int]:
    """Return how many epochs are for training, and how many for the test."""
    fits = n_epochs >= TRAIN_EPOCHS + ATTACK_STARTS[0] + ATTACK_EPOCHS
    n_train = plan.train or (TRAIN_EPOCHS if fits else n_epochs * 2 // 3)
    if n_epochs - n_train <= ATTACK_STARTS[0]:
        raise DataError(
            f"Too little data: there are {n_epochs} epochs, and a trial needs "
            f"{ATTACK_STARTS[0] + 1} after the {n_train} for training. "
            "Give a longer history, a lower --train or a shorter --epoch."
        )
    return n_train, min(plan.test, n_epochs - n_train)


def _dense(history: Slotted, length: int) -> tuple[Floats, Ints]:
    """Return the value and the local time of each of the first `length` slots. A gap is NaN."""
    slots = np.arange(length)
    nearest = np.maximum(history.slots.searchsorted(slots, "right") - 1, 0)
    since = slots - history.slots[nearest]
    values = np.where(since == 0, history.values[nearest], np.nan)
    if history.local_times is None:
        return values, notional_time(slots, history.size)
    return values, history.local_times[nearest] + since * history.interval


def _per_day(history: Slotted) -> int:
    """Return the readings in a day, or in an epoch if a day has too few to rearrange."""
    per_day: int = round(DAY / history.interval) if history.interval else notional_day(history.size)
    return history.size if per_day < 3 else per_day


def _covered(epochs: Floats, coverage: float) -> Bools:
    present = (~np.isnan(epochs)).sum(axis=1)
    covered: Bools = (present / epochs.shape[1] >= coverage) & (present > 1)
    return covered


def _means(epochs: Floats) -> Floats:
    means: Floats = np.nansum(epochs, axis=1) / np.maximum((~np.isnan(epochs)).sum(axis=1), 1)
    return means


def _raises_use(run: AttackRun, honest: AttackRun) -> bool:
    untouched = honest.values[run.start : len(run.values)]
    added = np.nansum(run.values[run.start :] - untouched)
    return bool(added > _LEAST_RISE * np.nansum(np.abs(untouched)))


def _engine(model: Model, step: str | None = None) -> Engine:
    """Make an engine that seeks no common cause, since its "meters" are all copies of one."""
    fleet = as_fleet(model)
    options = Options(step=Step.of(step, fleet), is_whole_feed=False)
    return Engine(fleet, Shaping(), Names(), Notices(), options)
