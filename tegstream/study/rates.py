"""A trial's alarms as rates, with confidence intervals over meters."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tegstream.common.arrays import Bools, Ints
from tegstream.study.attacks import ATTACKS
from tegstream.study.trial import RAMP, Trial

OVERALL = "all"
_ROWS = (OVERALL, *ATTACKS, RAMP)
_RESAMPLES = 2000


class Rate(NamedTuple):
    """A share of `cases`, and its 95% interval. One meter gives no interval."""

    share: float | None
    low: float | None
    high: float | None
    cases: int


class Rates(NamedTuple):
    false_alarms: Rate
    caught: Rate
    held: Rate


def tally(trial: Trial, alarms: Sequence[Bools]) -> Ints:
    """One meter's (alarms, cases), for each attack and each of the three rates."""
    counts = np.zeros((len(_ROWS), len(Rates._fields), 2), np.int64)
    for run, flagged in zip(trial.runs, alarms, strict=True):
        counted = trial.counted[run.start : len(flagged)]
        hits = flagged[run.start :] & counted
        if run.attack is None:
            counts[:, 0] = hits.sum(), counted.sum()
        elif run.attack == RAMP:  # it has hardly begun in its first epoch, so any alarm counts
            counts[-1, 1:] = (hits.any(), counted.any()), (hits.sum(), counted.sum())
        else:
            rows = [0, _ROWS.index(run.attack)]
            counts[rows, 1:] += np.array([(hits[0], counted[0]), (hits.sum(), counted.sum())])
    return counts


def fleet_rates(tallies: Sequence[Ints], seed: int) -> dict[str, Rates]:
    """The rates over all attacks, under each, and under the ramp.

    One meter's epochs are not independent, so the bootstrap draws whole meters.
    """
    counts = np.array(tallies, np.float64)
    n_meters, rng = len(counts), np.random.default_rng(seed)
    weights = (
        np.bincount(rng.integers(0, n_meters, n_meters), None, n_meters) for _ in range(_RESAMPLES)
    )
    draws = np.array([np.tensordot(weight, counts, 1) for weight in weights])
    totals = counts.sum(axis=0)

    def rate(row: int, column: int) -> Rate:
        alarms, cases = totals[row, column].tolist()
        if np.count_nonzero(counts[:, row, column, 1]) < 2:
            return Rate(alarms / cases if cases else None, None, None, int(cases))
        drawn = draws[draws[:, row, column, 1] > 0, row, column]
        low, high = np.percentile(drawn[:, 0] / drawn[:, 1], [2.5, 97.5]).tolist()
        return Rate(alarms / cases, low, high, int(cases))

    return {name: Rates(rate(row, 0), rate(row, 1), rate(row, 2)) for row, name in enumerate(_ROWS)}
