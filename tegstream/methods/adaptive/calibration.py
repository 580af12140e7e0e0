"""From an epoch's departures to a score and a p-value, by its own meter's past departures."""

import numpy as np

from tegstream.common.arrays import Array, Floats, Ints

# Added to each view's spread, so that a very regular meter does not alarm at trifles.
_LEAST_SPREAD = np.array([0.08, 0.3, 0.04, 0.1])  # in the order of `views.VIEWS`

# A year has too few epochs to show a tail, so a typical household's is counted in, as if it were
# this many more epochs. A share 1 / (1 + (s / _TAIL_SCALE)²) of them score s or more.
_TAIL_EPOCHS = 100
_TAIL_SCALE = 0.7


class Calibration:
    """What is ordinary for k meters. `past` is (k, views, slots), with `filled` slots in use."""

    def __init__(self, past: Array, filled: Ints) -> None:
        used = np.arange(past.shape[-1]) < filled[:, None]
        ordered = np.sort(np.where(used[:, None], past, np.inf), axis=-1)
        rows = np.arange(len(past))
        self._median = ordered[rows, :, filled // 2].astype(np.float64)
        high = ordered[rows, :, np.minimum((8 * filled + 5) // 10, filled - 1)]
        self._spread = high - self._median + _LEAST_SPREAD
        excess = np.maximum(past - self._median[..., None], 0) / self._spread[..., None]
        self._past_scores = np.where(used, combine(excess), -1)
        self._epochs = filled + _TAIL_EPOCHS

    def excess(self, departures: Floats) -> Floats:
        """(k, views): how many spreads each departure is above the meter's median."""
        excess: Floats = np.maximum(departures - self._median, 0) / self._spread
        return excess

    def p_values(self, scores: Floats) -> Floats:
        own = (self._past_scores >= scores[:, None]).sum(axis=-1)
        p_values: Floats = (own + _TAIL_EPOCHS / (1 + (scores / _TAIL_SCALE) ** 2)) / self._epochs
        return p_values

    def thresholds(self, alpha: float) -> Floats:
        """The scores above which the p-value is under `alpha` percent."""
        # Let j of the meter's own epochs score higher, leave the rest of alpha to the tail, and
        # take the j that asks least.
        own = np.sort(self._past_scores, axis=-1)[:, ::-1]
        own = np.concatenate((own, np.zeros((len(own), 1))), axis=-1)
        rest = self._epochs[:, None] * (alpha / 100) - np.arange(own.shape[-1])
        odds = np.maximum(_TAIL_EPOCHS / np.maximum(rest, 1e-300) - 1, 0)
        thresholds: Floats = np.maximum(own, _TAIL_SCALE * np.sqrt(odds)).min(axis=-1)
        return thresholds


def combine(excess: Floats) -> Floats:
    """The 3-norm over axis 1, the views: the strongest leads, and the others add a little."""
    cubes = excess * excess * excess
    score: Floats = np.cbrt(cubes[:, 0] + cubes[:, 1] + cubes[:, 2] + cubes[:, 3])
    return score
