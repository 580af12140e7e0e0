"""A trial's cases as figures: how many honest meters open, and how soon attacks become one."""

import math
from collections import defaultdict
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

import numpy as np

from tegstream.study.rates import Rate, bootstrap, row_names, rows_of
from tegstream.study.trial import Followed


class CaseRates(NamedTuple):
    cases_a_year: Rate  # on untouched readings; `cases` is the number of meter-years
    open_at_end: Rate
    case_delay_days: float | None  # the median; None if half of the attacks open no case


def case_rates(
    meters: Sequence[Followed], attacks: Sequence[str], seed: int
) -> dict[str, CaseRates]:
    """The figures for each set of attacks, for each attack, and for the ramp."""
    names = row_names(attacks)
    counts = np.zeros((len(meters), len(names), 2, 2))
    delays: dict[str, list[float]] = defaultdict(list)
    for number, meter in enumerate(meters):
        counts[number, :, 0] = meter.honest_cases, meter.years
        for attack, open_at_end, delay in meter.attacks:
            for name in rows_of(attack):
                counts[number, names.index(name), 1] += open_at_end, 1
                delays[name].append(delay)
    rates = bootstrap(counts, seed)
    found = {}
    for name, (honest, held) in zip(names, rates, strict=True):
        delay = median(delays[name] or [math.inf])
        found[name] = CaseRates(honest, held, delay if delay < math.inf else None)
    return found
