"""Finds the steadiest relation that a channel had to its meter's others in training.

The candidates are a line through another channel's days, through the sum of two, or through the
product of one with a steady one, as kWh goes with volts times amps. Each is scored by how far it
misses a week, given the weeks before.
"""

from collections.abc import Iterator, Mapping
from itertools import combinations, product

import numpy as np
from msgspec import Struct

from tegstream.cases.baseline import LEAST_DAYS
from tegstream.common.arrays import Floats

LARGEST_ERROR = 0.09  # by which a steady relation misses a week, going by the weeks before it
LEAST_LIKENESS = 0.6  # the correlation of the days
STEADY_SPREAD = 0.05  # of its mean, within which a channel such as a voltage stays
LEAST_GAIN = 0.9  # a relation to more channels must leave at most so much of the error
_EARLIER_WEEKS = 3
_DRIFT_SHOWS_WEEKS = 26  # fewer understate the error, as shares drift over months
_MOST_SUMMED = 2  # of the channels that are most alike, as two phases are


class Relation(Struct, array_like=True):
    """A channel's day is `slope` times the sum or the product of the `others`, plus `offset`."""

    others: tuple[str, ...]
    is_product: bool
    slope: float
    offset: float
    error: float

    def fit(self, days: Mapping[str, Floats]) -> Floats:
        return self.slope * _combined(days, self.others, self.is_product) + self.offset


def find_relation(own: Floats, others: Mapping[str, Floats]) -> Relation | None:
    if _is_steady(own):
        return None
    best = None
    for names, is_product in _candidates(own, others):
        found = _fitted(own, _combined(others, names, is_product), names, is_product)
        if found and found.error <= (LEAST_GAIN * best.error if best else LARGEST_ERROR):
            best = found
    return best


def _candidates(
    own: Floats, others: Mapping[str, Floats]
) -> Iterator[tuple[tuple[str, ...], bool]]:
    steady = [name for name, days in others.items() if _is_steady(days)]
    likeness = {name: _likeness(own, days) for name, days in others.items() if name not in steady}
    alike = sorted(likeness, key=lambda name: -likeness[name])[:_MOST_SUMMED]
    yield from (((name,), False) for name in alike)
    yield from ((pair, True) for pair in product(alike, steady))
    yield from ((pair, False) for pair in combinations(alike, 2))


def _combined(days: Mapping[str, Floats], names: tuple[str, ...], is_product: bool) -> Floats:
    rows = np.array([days[name] for name in names], np.float64)
    combined: Floats = rows.prod(axis=0) if is_product else rows.sum(axis=0)
    return combined


def _is_steady(days: Floats) -> bool:
    known = days[~np.isnan(days)]
    return not len(known) or bool(known.std() <= STEADY_SPREAD * known.mean())


def _likeness(one: Floats, other: Floats) -> float:
    known = ~np.isnan(one + other)
    if known.sum() < LEAST_DAYS or not (np.ptp(one[known]) and np.ptp(other[known])):
        return 0.0
    return float(np.corrcoef(one[known], other[known])[0, 1])


def _fitted(
    own: Floats, theirs: Floats, names: tuple[str, ...], is_product: bool
) -> Relation | None:
    if _likeness(own, theirs) < LEAST_LIKENESS:
        return None
    known = ~np.isnan(own + theirs)
    own, theirs = own[known], theirs[known]
    slope, offset = np.polyfit(theirs, own, 1).tolist()
    if offset > 0:  # an empty house would then seem to read low
        slope, offset = float(own.sum() / theirs.sum()), 0.0
    whole = len(own) // 7 * 7
    used, fitted = (
        days[-whole:].reshape(-1, 7).sum(axis=1) for days in (own, slope * theirs + offset)
    )
    ratios = used / np.maximum(fitted, used.mean() / 100)
    earlier = np.convolve(ratios, np.ones(_EARLIER_WEEKS) / _EARLIER_WEEKS, "valid")[:-1]
    misses = np.abs(ratios[_EARLIER_WEEKS:] - earlier) / np.maximum(earlier, 1e-9)
    error = float(np.minimum(misses, 1).mean())
    error *= max(_DRIFT_SHOWS_WEEKS / len(ratios), 1) ** 0.5
    return Relation(names, is_product, slope, offset, error)
