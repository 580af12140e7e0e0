"""Turns a trial's alarms into rates, with confidence intervals.

`tally` counts one meter's alarms, and `fleet_rates` pools those counts. The result has a row for
each attack and for each set of attacks. The intervals come from drawing meters at random.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tegstream.common.arrays import Bools, Floats, Ints
from tegstream.study.attacks import ATTACK_SETS, ATTACKS
from tegstream.study.runs import RAMP
from tegstream.study.trial import Trial

OVERALL = "all"
_RESAMPLES = 2000


class Rate(NamedTuple):
    """A share and its 95% interval. `cases` is how many tries it is a share of.

    There is no interval unless at least two meters had a try.
    """

    share: float | None
    low: float | None
    high: float | None
    cases: float


class Rates(NamedTuple):
    """The three rates of one row.

    `false_alarms` is the share of untouched epochs that were flagged. `caught` is the share of
    attacks that were flagged in their first epoch, and `held` the share of all attacked epochs that
    were.
    """

    false_alarms: Rate
    caught: Rate
    held: Rate


def rows_of(attack: str) -> list[str]:
    """Return the names of the rows in which an attack is counted: its set's, and its own.

    >>> rows_of("half"), rows_of("shave"), rows_of("ramp")
    (['all', 'half'], ['all-wider', 'shave'], ['ramp'])
    """
    sets = [name for name, attacks in ATTACK_SETS.items() if attack in attacks]
    return [*map(overall_row, sets), attack]


def overall_row(attack_set: str) -> str:
    """Return the name of the row that pools a set of attacks."""
    return OVERALL if ATTACK_SETS[attack_set] is ATTACKS else f"{OVERALL}-{attack_set}"


def row_names(attacks: Sequence[str]) -> list[str]:
    """Return the rows' names, in order.

    The set called "first" and the ramp lead, so that asking for more sets only adds rows at the
    end.
    """
    first = [attack for attack in attacks if attack in ATTACKS]
    ordered = [*first, RAMP, *attacks] if first else [*attacks, RAMP]
    return list(dict.fromkeys(row for attack in ordered for row in rows_of(attack)))


def tally(trial: Trial, alarms: Sequence[Bools]) -> Ints:
    """Count one meter's alarms and tries, in an array of the shape (rows, the three rates, 2)."""
    names = row_names(trial.attacks)
    counts = np.zeros((len(names), len(Rates._fields), 2), np.int64)
    for run, flagged in zip(trial.runs, alarms, strict=True):
        counted = trial.counted[run.start : len(flagged)]
        hits = flagged[run.start :] & counted
        held = hits.sum(), counted.sum()
        if run.attack is None:
            counts[:, 0] = held
            continue
        # A ramp has hardly begun in its first epoch, so any alarm counts.
        caught = (hits.any(), counted.any()) if run.attack == RAMP else (hits[0], counted[0])
        rows = [names.index(name) for name in rows_of(run.attack)]
        counts[rows, 1:] += np.array([caught, held])
    return counts


def fleet_rates(
    tallies: Sequence[Ints], seed: int, attacks: Sequence[str] = tuple(ATTACKS)
) -> dict[str, Rates]:
    """Pool the meters' tallies, and return the rates by row name."""
    rows = bootstrap(np.array(tallies, np.float64), seed)
    return {name: Rates(*row) for name, row in zip(row_names(attacks), rows, strict=True)}


def bootstrap(counts: Floats, seed: int) -> list[list[Rate]]:
    """Return a table of rates with their intervals.

    `counts` has the shape (meters, rows, columns, 2), and its last axis holds the hits and the
    tries.

    One meter's epochs are not independent, so whole meters are drawn.
    """
    n_meters, n_rows, n_columns, _ = counts.shape
    rng = np.random.default_rng(seed)
    weights = (
        np.bincount(rng.integers(0, n_meters, n_meters), None, n_meters) for _ in range(_RESAMPLES)
    )
    draws = np.array([np.tensordot(weight, counts, 1) for weight in weights])
    totals = counts.sum(axis=0)

    def rate(row: int, column: int) -> Rate:
        hits, total = totals[row, column].tolist()
        cases = int(total) if total.is_integer() else round(total, 2)
        if np.count_nonzero(counts[:, row, column, 1]) < 2:
            return Rate(hits / total if total else None, None, None, cases)
        drawn = draws[draws[:, row, column, 1] > 0, row, column]
        low, high = np.percentile(drawn[:, 0] / drawn[:, 1], [2.5, 97.5]).tolist()
        return Rate(hits / total, low, high, cases)

    return [[rate(row, column) for column in range(n_columns)] for row in range(n_rows)]
