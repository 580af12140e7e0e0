"""Sums up a trial over time: how often honest meters are flagged, and how soon attacks are.

It works alike for cases and for alarms. Each meter's trial gives a `Followed`, and `fleet_delays`
pools those, with the same rows and confidence intervals as `rates.py`.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

import numpy as np

from tegstream.study.rates import Rate, bootstrap, row_names, rows_of
from tegstream.study.trial import Followed


class Delays(NamedTuple):
    """The cases or alarms in an honest meter's year, the share of attacks found, and the delay."""

    honest_a_year: Rate  # `cases` is the number of meter-years
    found: Rate
    days: float | None  # the median; None if half of the attacks are never found


def fleet_delays(
    meters: Sequence[Followed], attacks: Sequence[str], seed: int
) -> dict[str, Delays]:
    """Return the figures for each set of attacks, for each attack and for the ramp, by row name."""
    names = row_names(attacks)
    counts = np.zeros((len(meters), len(names), 2, 2))
    delays: dict[str, list[float]] = defaultdict(list)
    for number, meter in enumerate(meters):
        counts[number, :, 0] = meter.on_honest, meter.years
        for attack, is_found, delay in meter.attacks:
            for name in rows_of(attack):
                counts[number, names.index(name), 1] += is_found, 1
                delays[name].append(delay)
    rates = bootstrap(counts, seed)
    found = {}
    for name, (honest, held) in zip(names, rates, strict=True):
        delay = median(delays[name] or [math.inf])
        found[name] = Delays(honest, held, delay if delay < math.inf else None)
    return found
