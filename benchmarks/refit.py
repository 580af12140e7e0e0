"""Fit the adaptive method's constants again, and print them for core/adaptive/fitted.py.

    python benchmarks/refit.py ../shared/fleet

It takes every other meter of each data set, in the order of their names from the first, the
"first" and "wider" attacks, and the drills below. The other meters and the "unseen" attacks are
left for measuring.
Each view keeps the changes that it has in fitted.py, and gets new weights for them. Each figure
is fitted with the others as they stand, so paste them in and run it again until they settle.
"""

import sys
from collections.abc import Iterator
from pathlib import Path
from pprint import pformat
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.optimize import minimize
from scipy.special import expit, logsumexp, softmax

from tegstream import replay, train
from tegstream.common.arrays import Bools, Floats
from tegstream.common.times import WEEK
from tegstream.core.adaptive import fitted, views
from tegstream.core.adaptive.memory import WHOLE, Measured, blank_memory, compare, look
from tegstream.core.adaptive.outline import BY_DAY, FLOORS, MEASURES, ROUTINE
from tegstream.core.adaptive.scale import level_heights, log_edges
from tegstream.core.adaptive.scoring import DEAD_SCORE
from tegstream.core.adaptive.training import running_means, study
from tegstream.core.graph import count_graphs
from tegstream.core.levels import to_levels
from tegstream.core.method import Epochs
from tegstream.study.attacks import ATTACK_SETS, Attack

WEEKS = 104  # of each meter. The campus's third year had a lockdown.
HONEST_WEIGHT = 0.75  # of all honest weeks together, against all attacked ones
EVEN_SCORE = 5  # the score at which those two weigh the same
SHRINKAGE = 1e-4
LIVE_ALARMS = 0.037  # of weeks at alpha 5; dead weeks add about one in a hundred
LEAST_TYPICAL = 0.02  # most meters never read zero, so their share of zeros never moves


def some_hours(days: Floats, rng: Generator, fewest: int, most: int) -> Bools:
    hours = np.arange(days.shape[1]) * 24 / days.shape[1]
    chosen: Bools = (hours - rng.integers(24)) % 24 < rng.integers(fewest, most + 1)
    return chosen


def some_days(days: Floats, rng: Generator, count: int) -> Bools:
    return np.isin(np.arange(len(days)) % 7, rng.permutation(7)[:count])[:, None]


def percentile(days: Floats, rng: Generator, low: int, high: int) -> float:
    return float(np.nanpercentile(days, rng.uniform(low, high)))


# The listed attacks at other times, strengths and orders, so that no view learns their details.
DRILLS: list[Attack] = [
    lambda days, rng: np.where(some_hours(days, rng, 4, 10), days * rng.uniform(0.1, 0.6), days),
    lambda days, rng: np.where(some_hours(days, rng, 6, 12), percentile(days, rng, 5, 40), days),
    lambda days, rng: np.where(some_days(days, rng, 3), days * rng.uniform(0.1, 0.6), days),
    lambda days, rng: np.where(some_days(days, rng, 1), 0, days),
    lambda days, rng: np.minimum(days, percentile(days, rng, 60, 90)),
    lambda days, rng: days * rng.uniform(0.3, 1.5, days.shape),
    lambda days, rng: days - days.clip(0, max(0.7 * percentile(days, rng, 5, 15), 0)),
    lambda days, rng: np.array([np.roll(day, rng.integers(len(day))) for day in days]),
]
LISTED = ATTACK_SETS["first"] | ATTACK_SETS["wider"]
ATTACKS = [*LISTED.values(), *DRILLS]
# Theft in part of the day is practical, and the hardest to tell from honest change.
ATTACK_WEIGHTS = np.array([3 if name == "evening" else 1 for name in LISTED] + [0.5] * len(DRILLS))


class Examples(NamedTuple):
    """One meter's changes against its recent and its usual week."""

    honest: Floats  # (weeks, 2, changes)
    attacked: Floats  # (attacks, weeks, 2, changes)
    spread: Floats
    weight: float


def meters(folder: Path) -> Iterator[tuple[pd.Series, float]]:
    """The meters to fit on, each with the weight of its weeks."""
    for name in ("steady", "troubled"):
        for path in sorted((folder / name).glob("*.csv.gz"))[::2]:
            yield pd.read_csv(path, index_col=0, parse_dates=True).kwh.asfreq("30min"), 1
    for name, weight in (("campus_gas", 0.4), ("campus_electricity", 0.4), ("solar_net", 1)):
        frame = pd.read_parquet(folder / "abroad" / f"{name}.parquet")
        for _, readings in list(frame.groupby("meter"))[::2]:
            yield readings.set_index("time").value.asfreq("1h"), weight


def in_weeks(series: pd.Series) -> Floats:
    """A row for each week from a Monday that has nine tenths of its readings."""
    size = pd.Timedelta(weeks=1) // (series.index[1] - series.index[0])
    values = series[series.index[0].normalize() + pd.offsets.Week(weekday=0) :].to_numpy()
    weeks = values[: len(values) // size * size].reshape(-1, size)[:WEEKS]
    complete: Floats = weeks[np.isnan(weeks).mean(axis=1) <= 0.1]
    return complete


def as_epochs(weeks: Floats, edges: Floats) -> Epochs:
    count, size = weeks.shape
    levels = to_levels(weeks, edges)
    hours = np.tile(np.arange(size) * 168 // size, (count, 1))
    graphs = count_graphs(levels, len(edges) + 1, hours)
    return Epochs(graphs, levels, hours, None, np.zeros(count, np.bool_), np.ones(count, np.bool_))


def examples(weeks: Floats, weight: float) -> Examples:
    """Train on the first year, and then attack each week alone, after honest ones."""
    size = weeks.shape[1]
    values = weeks[:52][~np.isnan(weeks[:52])]
    edges = log_edges(values, 30)
    memory = blank_memory(level_heights(edges, values))
    study(as_epochs(weeks[:52], edges), memory, WEEK // size)

    def see(readings: Floats) -> Measured:
        return look(as_epochs(readings, edges), memory, np.array([size // 7]))

    weeks = weeks[~see(weeks).dead(memory)]
    honest = see(weeks)
    means = running_means(honest.outlines)[:-1]
    steps = running_means(honest.steps * WHOLE)[:-1]
    counted = ~honest.quiet(memory)
    counted[:3] = False

    def changed(seen: Measured) -> Floats:
        differed = compare(seen, means, steps, means[:, :0])
        return views.changes(differed, memory["spread"])[counted]

    rng = np.random.default_rng(0)
    attacked = []
    for attack in ATTACKS:
        stretches = np.split(weeks.reshape(-1, size // 7), range(28, 7 * len(weeks), 28))
        tampered = [attack(stretch, rng) for stretch in stretches]
        attacked.append(changed(see(np.concatenate(tampered).reshape(weeks.shape).round(3))))
    return Examples(changed(honest), np.array(attacked), memory["spread"][0], weight)


def typical_spreads(fleet: list[Examples]) -> dict[str, float]:
    spread = np.median([meter.spread for meter in fleet], axis=0)
    typical = dict(zip(MEASURES, spread, strict=False))
    for name, part in (("day", BY_DAY), ("floor", FLOORS), ("hour", ROUTINE)):
        typical[name] = spread[part].mean()
    typical["clock"] = spread[views.CLOCK]
    typical["graph"] = spread[views.GRAPH]
    return {name: round(max(float(size), LEAST_TYPICAL), 3) for name, size in typical.items()}


def view_weights(fleet: list[Examples]) -> dict[str, dict[str, float]]:
    """Logistic regression through the score, each week against the reference that it is nearer."""
    honest = np.concatenate([meter.honest for meter in fleet])
    attacked = np.concatenate([meter.attacked for meter in fleet], axis=1)
    changes = np.concatenate((honest, *attacked))
    nearer = (views.score(changes) + views.HANDICAPS[:2]).argmin(axis=-1)
    changes = changes[np.arange(len(changes)), nearer]
    inputs = np.column_stack((np.ones(len(changes)), changes))
    offsets = views.HANDICAPS[nearer] - EVEN_SCORE

    by_week = np.concatenate([np.full(len(meter.honest), meter.weight) for meter in fleet])
    by_group = [HONEST_WEIGHT, *((1 - HONEST_WEIGHT) * ATTACK_WEIGHTS / ATTACK_WEIGHTS.sum())]
    importance = np.outer(by_group, by_week / by_week.sum()).ravel()
    signs = np.where(np.arange(len(changes)) < len(honest), -1, 1)

    names = ("bias", *views.CHANGES)
    table = np.array([[view.get(name, 0.0) for view in fitted.VIEWS.values()] for name in names])
    free = np.array([[name in view for view in fitted.VIEWS.values()] for name in names])

    def loss(weights: Floats) -> tuple[float, Floats]:
        table[free] = weights
        evidence = inputs @ table
        margins = signs * (logsumexp(evidence, axis=1) + offsets)
        pull = -(importance * signs * expit(-margins))[:, None] * softmax(evidence, axis=1)
        slope = inputs.T @ pull
        slope[1:] += 2 * SHRINKAGE * table[1:]
        misfit = importance @ np.logaddexp(0, -margins)
        return float(misfit + SHRINKAGE * np.square(table[1:]).sum()), slope[free]

    table[free] = minimize(loss, table[free], jac=True, method="L-BFGS-B").x
    return {
        title: {name: round(float(table[names.index(name), place]), 1) for name in view}
        for place, (title, view) in enumerate(fitted.VIEWS.items())
    }


def false_alarms(fleet: list[Floats]) -> float:
    """The share of live weeks after each meter's first year that the method flags at alpha 5."""
    p_values = []
    for weeks in fleet:
        model = train(weeks[:52].ravel(), epoch_size=weeks.shape[1], method="adaptive")
        verdicts = replay(model, weeks[52:].ravel())
        p_values += verdicts.p_value[verdicts.score < DEAD_SCORE].tolist()
    return float(np.mean(np.less(p_values, 0.05)))


def tail_scale(households: list[Floats]) -> float:
    """The least scale that keeps the households' false alarms down."""
    for scale in np.arange(7, 12, 0.25).tolist():
        fitted.TAIL_SCALE = scale
        if false_alarms(households) <= LIVE_ALARMS:
            break
    return fitted.TAIL_SCALE


def main(folder: str) -> None:
    histories = [(in_weeks(series), weight) for series, weight in meters(Path(folder))]
    fleet = [examples(weeks, weight) for weeks, weight in histories]
    households = [weeks for weeks, _ in histories if weeks.shape[1] == 336]
    print(f"TYPICAL = {pformat(typical_spreads(fleet), sort_dicts=False)}")
    print(f"VIEWS = {pformat(view_weights(fleet), sort_dicts=False)}")
    print(f"TAIL_SCALE = {tail_scale(households)}")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
