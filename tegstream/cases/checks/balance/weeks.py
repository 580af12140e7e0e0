"""A family's week, as steps from one reading to the next, less the mean step at that time of day.

Homes rise and fall together, but their steps are their own. So a child's share of the parent's
excess shows in the steps, where it would be lost in the readings.
"""

from enum import IntEnum

import numpy as np

from tegstream.common.arrays import Array, Floats

LEAST_FOR_LOSSES = 5  # children. The sum of fewer cannot be told from each of them.
LEAST_COVERAGE = 0.25  # of the parent's readings
LEAST_NOISE = 0.003  # of the parent's rate
# Beyond these multiples of each other, readings are in another unit, or are no use at all.
MOST_CHILD_TIMES, MOST_PARENT_TIMES = 10, 100


class Form(IntEnum):
    """How the excess may follow a child. These numbers are saved in files."""

    OWN = 0  # with its readings
    ZERO = 1  # with whether it reads zero
    AHEAD = 2  # with its next reading less this one
    BEHIND = 3  # with its last reading less this one


class Week:
    """One week of a family, ready for the fit. `children` has a row of rates for each child.

    A child that is not `is_fine` has readings too coarse to be followed, and only counts in the
    sum. Steps are weighted, so that each has about the same noise.
    """

    def __init__(self, parent: Floats, children: Array, is_fine: Array) -> None:
        parent, children = _possible(parent, children)
        is_known = ~np.isnan(parent)
        self.is_void = is_known.mean() < LEAST_COVERAGE or not np.ptp(parent[is_known])
        is_known &= not self.is_void
        is_missing = np.isnan(children)
        filled = _filled(children, is_missing, np.where(is_known, parent, 0))
        total = filled.sum(axis=0, dtype=np.float64)
        excess = np.where(is_known, parent - total, 0)

        own = _steps(filled)
        variances = (own**2).mean(axis=1)
        is_gap = is_missing | np.roll(is_missing, 1, axis=1)
        is_usable = is_known & np.roll(is_known, 1)
        is_usable[0] = False
        target = _steps(excess[None], is_usable)[0]
        shares = (is_known / max(is_known.sum(), 1)).astype(np.float32)
        self.drawn = filled.clip(0) @ shares  # each child's mean rate
        self.load = float(np.abs(filled).sum(axis=0) @ shares)
        noise = np.abs(target).sum() / max(is_usable.sum(), 1) + LEAST_NOISE * self.load
        weights = is_usable / np.sqrt(noise**2 + variances @ is_gap + 1e-30)

        zeros = (children == 0) * np.abs(filled).mean(axis=1, keepdims=True)
        own *= ~is_gap
        forms = own, _steps(zeros) * ~is_gap, np.roll(own, -1, 1) - own, np.roll(own, 1, 1) - own
        scaled = np.array(forms) * weights.astype(np.float32)
        scaled[:, ~is_fine] = 0
        self.columns = scaled.reshape(-1, len(parent))  # by form, then by child
        self.squares = self.columns**2
        self.sizes = self.squares.sum(axis=1)
        self.target = target * weights
        self.losses = _losses(total, len(children)) * weights

        self.means = filled @ shares
        surest = _surest(is_known, np.abs(self.means) @ is_missing, self.load)
        self.excess = float(excess @ surest)
        self.gaps = is_missing @ surest
        self.guessed = (np.abs(filled) * is_missing) @ surest  # each child's mean rate in gaps
        self.supplied = float(np.where(is_known, parent, 0) @ shares)
        self.in_zeros = zeros @ shares
        self.missing = is_missing.mean(axis=1)
        self.is_flat = (np.ptp(filled, axis=1) == 0) & (self.missing < 0.5)

    def size_of(self, form: Form, child: int) -> float:
        """The mean rate that a slope of 1 adds to the excess."""
        if form == Form.OWN:
            return float(self.drawn[child])
        return float(self.in_zeros[child]) if form == Form.ZERO else 0.0


def _possible(parent: Floats, children: Array) -> tuple[Floats, Array]:
    """The rates, with NaN where one side dwarfs the other, and on days that the parent stood still.

    Each side is taken at no less than its median, so that a quiet moment is not misjudged.
    """
    days = parent.reshape(7, -1)
    if days.shape[1] > 1:
        parent = np.where(np.ptp(days, axis=1, keepdims=True) == 0, np.nan, days).ravel()
    is_too_large = np.abs(children) > MOST_CHILD_TIMES * _scale(np.abs(parent))
    children = np.where(is_too_large, np.float32(np.nan), children)
    load = np.nansum(np.abs(children), axis=0)
    return np.where(np.abs(parent) > MOST_PARENT_TIMES * _scale(load), np.nan, parent), children


def _scale(sizes: Floats) -> Floats:
    """Each size, or the median of those above zero if that is more. NaN if there are none."""
    positive = sizes[sizes > 0]
    return np.maximum(sizes, np.median(positive) if len(positive) else np.nan)


def _filled(children: Array, is_missing: Array, parent: Floats) -> Array:
    """A missing rate is that child's mean at the time of day, or 0 if it has sent nothing.

    At a time that it lacks on every day, it is taken to follow its parent's daily round.
    """
    known = np.where(is_missing, np.float32(0), children).reshape(len(children), 7, -1)
    counts = (~is_missing).reshape(known.shape).sum(axis=1, keepdims=True, dtype=np.float32)
    sums = known.sum(axis=1, keepdims=True)
    daily_round = np.abs(parent).reshape(7, -1).mean(axis=0, dtype=np.float32)
    supplied = (counts * daily_round).sum(axis=2, keepdims=True)
    share = sums.sum(axis=2, keepdims=True) / np.where(supplied > 0, supplied, np.inf)
    usual = np.where(counts > 0, sums / counts.clip(1), share * daily_round)
    return np.where(is_missing.reshape(known.shape), usual, known).reshape(children.shape)


def _surest(is_known: Array, guessed: Array, load: float) -> Floats:
    """Weights for the week's mean: each time of day goes by the days that lack the least."""
    doubt = guessed.astype(np.float64) + LEAST_NOISE * load + 1e-12
    weights = (is_known / doubt**2).reshape(7, -1)
    weights /= weights.sum(axis=0).clip(1e-300)  # the parent may lack a time on every day
    shares: Floats = weights.ravel() / (weights.sum() or 1)
    return shares


def _steps(rows: Array, is_usable: Array | bool = True) -> Array:
    steps = np.diff(rows, axis=1, prepend=rows[:, :1]) * is_usable
    days = steps.reshape(len(rows), 7, -1)
    centred: Array = (days - days.mean(axis=1, keepdims=True)).reshape(rows.shape)
    return centred


def _losses(total: Floats, n_children: int) -> Array:
    """Columns for what is no child's fault: losses in the lines, and a parent's wrong clock."""
    if n_children < LEAST_FOR_LOSSES:
        return np.zeros((0, len(total)))
    squared = total**2 / (np.abs(total).mean() or 1)
    return _steps(np.array([total, squared, np.roll(total, 1), np.roll(total, -1)]))
