"""Makes the runs of a trial. A run is a copy of a meter's test readings, under one attack or none.

A run is untouched until its attack starts, and ends when the attack does. Brief runs measure
verdicts, lasting runs measure cases, and midweek runs measure how soon an alarm comes.
"""

import zlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tegstream.common.arrays import Floats
from tegstream.study.attacks import ATTACKS, tamper

ATTACK_STARTS = (2, 8)  # test epochs, from 0; each start is a run of its own
ATTACK_EPOCHS = 4
LASTING_EPOCHS = 18
RAMP = "ramp"  # readings sink evenly to a half. It is reported apart from the attacks.
RAMP_EPOCHS = 12


class AttackRun(NamedTuple):
    """Test readings, a row per epoch, tampered with from epoch `start` to their end."""

    attack: str | None
    start: int
    values: Floats
    spared: int = 0  # slots at the beginning of that epoch that are still untouched


class Tamperer:
    """Makes one meter's runs. They depend on the seed and on its name, but not on other meters."""

    def __init__(self, test: Floats, per_day: int, seed: int, name: str | None) -> None:
        self._test = test
        self._per_day = per_day
        self._seed = [seed, _number(repr(name))]
        self._starts = [start for start in ATTACK_STARTS if start < len(test)]
        # A meter that reports thousandths still does when it is tampered with.
        self._thousandths = np.allclose(test, test.round(3), rtol=1e-6, atol=0, equal_nan=True)

    def brief_runs(self, attacks: Sequence[str]) -> Iterator[AttackRun]:
        """Yield the untouched run, then a short run for each start and attack, and then a ramp."""
        yield AttackRun(None, 0, self._test)
        # The first eleven share one generator, and draw for the untouched epochs too. A seed's
        # published figures rest on that.
        rng = np.random.default_rng(self._seed)
        for start in self._starts:
            for attack in attacks:
                if attack in ATTACKS:
                    whole = self._tamper(self._test[: start + ATTACK_EPOCHS], attack, rng)
                    yield self._run(attack, start, whole[start:])
                else:
                    yield self._attacked(attack, start, ATTACK_EPOCHS)
        yield from self._ramps(ATTACK_STARTS[:1], RAMP_EPOCHS)

    def lasting_runs(self, attacks: Sequence[str]) -> Iterator[AttackRun]:
        """Yield runs that are long enough for a case to open.

        A ramp stays at a half for a while.
        """
        for start in self._starts:
            for attack in attacks:
                yield self._attacked(attack, start, LASTING_EPOCHS)
        yield from self._ramps(ATTACK_STARTS, RAMP_EPOCHS + ATTACK_EPOCHS)

    def midweek_runs(self, attacks: Sequence[str]) -> Iterator[AttackRun]:
        """Yield short runs in which each attack begins on a random day of its first epoch."""
        size = self._test.shape[1]
        for start in self._starts:
            for attack in attacks:
                rng = np.random.default_rng([*self._seed, _number(attack), start, _number("day")])
                spared = self._per_day * int(rng.integers(max(size // self._per_day, 1)))
                run = self._attacked(attack, start, ATTACK_EPOCHS)
                run.values[start, :spared] = self._test[start, :spared]
                yield run._replace(spared=spared)

    def _attacked(self, attack: str, start: int, length: int) -> AttackRun:
        rng = np.random.default_rng([*self._seed, _number(attack), start])
        stretch = self._test[start : start + length]
        return self._run(attack, start, self._tamper(stretch, attack, rng))

    def _ramps(self, starts: Sequence[int], length: int) -> Iterator[AttackRun]:
        size = self._test.shape[1]
        for start in starts:
            if start + length <= len(self._test):
                slots = np.arange(start * size, (start + length) * size)
                factors = np.interp(slots, [start * size, (start + RAMP_EPOCHS) * size], [1, 0.5])
                stretch = self._test[start : start + length]
                yield self._run(RAMP, start, stretch * factors.reshape(stretch.shape))

    def _tamper(self, epochs: Floats, attack: str, rng: np.random.Generator) -> Floats:
        tampered = tamper(epochs.ravel(), attack, per_day=self._per_day, seed=rng)
        return tampered.reshape(epochs.shape)

    def _run(self, attack: str, start: int, tampered: Floats) -> AttackRun:
        if self._thousandths:
            tampered = tampered.round(3)
        return AttackRun(attack, start, np.concatenate((self._test[:start], tampered)))


def _number(text: str) -> int:
    return zlib.crc32(text.encode())
