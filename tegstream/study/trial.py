"""The trial on one meter: train on its past, then replay the rest untouched and under attack."""

import zlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tegstream.common.arrays import Bools, Floats, Ints
from tegstream.common.errors import DataError
from tegstream.common.times import DAY, SECOND
from tegstream.engine.model import Model
from tegstream.engine.monitor import Monitor
from tegstream.methods.graph import notional_day, notional_time
from tegstream.series.readings import Readings
from tegstream.series.slotted import Slotted
from tegstream.study.attacks import ATTACKS, tamper

ATTACK_STARTS = (2, 8)  # test epochs, from 0; each start is a run of its own
ATTACK_EPOCHS = 4
RAMP = "ramp"  # readings sink evenly to a half. It is reported apart from the attacks.
RAMP_EPOCHS = 12
TRAIN_EPOCHS = 52
TEST_EPOCHS = 26


@dataclass(frozen=True, slots=True)
class Plan:
    """`train=None` is 52 epochs, or two thirds of a history that is too short for that.

    Epochs that lack a reading are replayed, but counted only if `partial`.
    """

    train: int | None = None
    test: int = TEST_EPOCHS
    seed: int = 0
    partial: bool = False


class Run(NamedTuple):
    """Test readings, a row per epoch, tampered with from epoch `start` to their end."""

    attack: str | None
    start: int
    values: Floats


class Trial:
    """One meter's split and runs, which are the same for every detector."""

    def __init__(self, name: str | None, history: Slotted, plan: Plan, min_coverage: float) -> None:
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
        # Seeded by name, so that a meter's attacks do not depend on the rest of the fleet.
        rng = np.random.default_rng([plan.seed, zlib.crc32(repr(name).encode())])
        self.runs = _runs(test, _per_day(history), rng)

    def alarms(self, model: Model) -> list[Bools]:
        """Which epochs of each run are flagged. The runs pass through the engine as a fleet."""
        monitor = Monitor(model)
        alarms = [np.zeros(len(run.values), np.bool_) for run in self.runs]
        for row in range(len(self.runs)):
            monitor.names.number(str(row))
        for epoch in range(len(self.counted)):
            for verdict in monitor.take(self._block(epoch)):
                alarms[int(str(verdict.meter))][verdict.epoch] = verdict.status == "anomalous"
        return alarms

    def min_avg_alarms(self) -> list[Bools]:
        """The baseline: an epoch is flagged if its mean is below every training epoch's."""
        past = self.past.values.reshape(-1, self.past.size)
        lowest = _means(past[_covered(past, self._coverage)]).min(initial=np.inf)
        return [_means(run.values) < lowest for run in self.runs]

    def _block(self, epoch: int) -> Readings:
        """That epoch of every run that lasts so long."""
        rows = [row for row, run in enumerate(self.runs) if epoch < len(run.values)]
        size, interval = self.past.size, self.past.interval
        meters = np.repeat(np.array(rows, np.int32), size)
        values = np.concatenate([self.runs[row].values[epoch] for row in rows])
        if not interval:
            return Readings("count", meters, values)
        times = self.local_times[0, 0] + (epoch * size + np.arange(size)) * interval
        offsets = ((self.local_times[epoch] - times) // SECOND).astype(np.int32)
        return Readings(
            "aware", meters, values, np.tile(times, len(rows)), np.tile(offsets, len(rows))
        )


def _split(n_epochs: int, plan: Plan) -> tuple[int, int]:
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
    """The value and the local time of each of the first slots, with a reading or without."""
    slots = np.arange(length)
    nearest = np.maximum(history.slots.searchsorted(slots, "right") - 1, 0)
    since = slots - history.slots[nearest]
    values = np.where(since == 0, history.values[nearest], np.nan)
    if history.local_times is None:
        return values, notional_time(slots, history.size)
    return values, history.local_times[nearest] + since * history.interval


def _per_day(history: Slotted) -> int:
    """Readings per day. Where a day has too few to rearrange, an epoch stands in for it."""
    per_day: int = round(DAY / history.interval) if history.interval else notional_day(history.size)
    return history.size if per_day < 3 else per_day


def _runs(test: Floats, per_day: int, rng: np.random.Generator) -> list[Run]:
    size = test.shape[1]
    # A meter that reports thousandths still does when it is tampered with.
    thousandths = np.allclose(test, test.round(3), rtol=1e-6, atol=0, equal_nan=True)

    def run(attack: str, start: int, tampered: Floats) -> Run:
        tampered = tampered[start:].round(3) if thousandths else tampered[start:]
        return Run(attack, start, np.concatenate((test[:start], tampered)))

    runs = [Run(None, 0, test)]
    for start in (start for start in ATTACK_STARTS if start < len(test)):
        honest = test[: start + ATTACK_EPOCHS].ravel()
        for attack in ATTACKS:
            tampered = tamper(honest, attack, per_day=per_day, seed=rng)
            runs.append(run(attack, start, tampered.reshape(-1, size)))
    start, stop = ATTACK_STARTS[0], ATTACK_STARTS[0] + RAMP_EPOCHS
    if stop <= len(test):
        factors = np.interp(np.arange(stop * size), [start * size, stop * size], [1, 0.5])
        runs.append(run(RAMP, start, test[:stop] * factors.reshape(stop, size)))
    return runs


def _covered(epochs: Floats, coverage: float) -> Bools:
    present = (~np.isnan(epochs)).sum(axis=1)
    covered: Bools = (present / epochs.shape[1] >= coverage) & (present > 1)
    return covered


def _means(epochs: Floats) -> Floats:
    means: Floats = np.nansum(epochs, axis=1) / np.maximum((~np.isnan(epochs)).sum(axis=1), 1)
    return means
