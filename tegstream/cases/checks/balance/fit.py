"""Finds the children that explain the steps of a parent's excess.

This is forward selection by least squares. A term is one child, in one `Form`, from some week on.
The term that explains most of what is left is added, until none stands clear of the noise.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tegstream.cases.checks.balance.weeks import Form, Week
from tegstream.common.arrays import Array

LEAST_T = 4.5  # to enter the fit; more is needed to be named
LEAST_SLOPE = 0.04
MOST_NEW = 8  # in a week


class Term(NamedTuple):
    form: Form
    child: int
    first: int  # the place of its first week among those fitted
    stop: int | None = None


class Share(NamedTuple):
    """A term's part in the fit. The arrays have a sum for each week, with other terms taken out."""

    term: Term
    slope: float
    t: float
    products: Array  # of its column and the excess
    sizes: Array  # of its column, squared
    noise: float  # the variance that is left in the latest week, with or without it


def fit(weeks: Sequence[Week], known: Sequence[Term], earliest: Array) -> list[Share]:
    """The `known` terms, then new ones. `earliest` is the first week allowed, by form and child."""
    terms = list(known)
    earliest = earliest.copy()
    target = np.array([week.target for week in weeks])
    losses = np.array([week.losses for week in weeks]).transpose(1, 0, 2)
    while True:
        for term in terms:
            earliest[term.form, term.child] = len(weeks)
        own = np.array([_column(weeks, term) for term in terms]).reshape(-1, *target.shape)
        columns = np.concatenate([own, losses]).reshape(-1, target.size)
        slopes = _solved(columns, target.ravel())
        rest = target - (slopes @ columns).reshape(target.shape)
        best = _best_term(weeks, rest.astype(np.float32), earliest)
        if best is None or len(terms) >= len(known) + MOST_NEW:
            return [_share(*parts, rest) for parts in zip(terms, slopes, own, strict=False)]
        terms.append(best)


def _column(weeks: Sequence[Week], term: Term) -> Array:
    place = term.form * len(weeks[0].means) + term.child
    column = np.array([week.columns[place] for week in weeks], np.float64)
    column[: term.first] = 0
    if term.stop is not None:
        column[term.stop :] = 0
    return column


def _solved(columns: Array, target: Array) -> Array:
    if not len(columns):
        return np.zeros(0)
    slopes: Array = np.linalg.lstsq(columns @ columns.T, columns @ target, rcond=1e-10)[0]
    return slopes


def _best_term(weeks: Sequence[Week], rest: Array, earliest: Array) -> Term | None:
    """The term that explains most of the `rest`. Each column is tried from each week on.

    Its t statistic is scaled by the products' own spread, so that a few spikes that happen to
    coincide are not enough.
    """
    pairs = list(zip(weeks, rest, strict=True))
    products = _from_each_week([week.columns @ left for week, left in pairs])
    spreads = _from_each_week([week.squares @ left**2 for week, left in pairs])
    sizes = _from_each_week([week.sizes for week in weeks])
    is_allowed = np.arange(len(weeks))[:, None] >= earliest.ravel()
    is_telling = (products**2 > LEAST_T**2 * spreads) & (np.abs(products) > LEAST_SLOPE * sizes)
    gains = np.where(is_allowed & is_telling, products**2 / sizes.clip(1e-30), 0)
    if not gains.any():
        return None
    first, place = divmod(int(gains.argmax()), gains.shape[1])
    form, child = divmod(place, earliest.shape[1])
    return Term(Form(form), child, first)


def _from_each_week(rows: list[Array]) -> Array:
    return np.array(rows, np.float64)[::-1].cumsum(axis=0)[::-1]


def _share(term: Term, slope: float, column: Array, rest: Array) -> Share:
    with_it = rest + slope * column
    products = column * with_it
    t = abs(products.sum()) / (np.sqrt((products**2).sum()) or 1)
    noise = min((rest[-1] ** 2).mean(), (with_it[-1] ** 2).mean())
    sums = products.sum(axis=1), (column**2).sum(axis=1)
    return Share(term, float(slope), float(t), *sums, max(float(noise), 1e-9))
