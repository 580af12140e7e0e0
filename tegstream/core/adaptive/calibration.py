"""Turns a score into a p-value, and a significance level into a threshold.

A p-value is the share of honest epochs that score at least as high. It is estimated from the
meter's own past scores, pooled with a fitted curve for a typical meter.
"""

import math

import numpy as np

from tegstream.common.arrays import Array, Bools, Floats
from tegstream.core.adaptive import fitted

# A year has too few epochs to show a tail, so a typical meter's is counted in, as if it were this
# many more epochs. A share (1 + s / TAIL_SCALE)⁻⁶ of them score s or more.
_TAIL_EPOCHS = 100
_TAIL_POWER = 6
_MOST_DISTINCT_LOOKS = 50  # an epoch. Windows that are closer than that hardly differ.
_ALARMED_SHARE = 0.9  # of alpha


class Calibration:
    """Gives p-values and thresholds for k meters.

    `past` has a row of earlier scores for each meter, with -1 in the places that are unused.
    """

    def __init__(self, past: Array) -> None:
        self._past = past.astype(np.float64)
        self._epochs = (self._past >= 0).sum(axis=-1) + _TAIL_EPOCHS

    def p_values(self, scores: Floats) -> Floats:
        """Return, for each meter, the share of honest epochs that would reach its score."""
        own = (self._past >= scores[:, None]).sum(axis=-1)
        typical = _TAIL_EPOCHS * (1 + scores / fitted.TAIL_SCALE) ** -_TAIL_POWER
        p_values: Floats = (own + typical) / self._epochs
        return p_values

    def thresholds(self, alpha: float) -> Floats:
        """Return, for each meter, the score above which the p-value is under `alpha` percent."""
        # Let j of the meter's own epochs score higher, leave the rest of alpha to the tail, and
        # take the j that asks least.
        own = np.sort(self._past, axis=-1)[:, ::-1]
        own = np.concatenate((own, np.zeros((len(own), 1))), axis=-1)
        own = own[:, : 1 + int((own.shape[-1] + _TAIL_EPOCHS) * alpha / 100)]
        rest = self._epochs[:, None] * (alpha / 100) - np.arange(own.shape[-1])
        typical = score_reached_by(np.maximum(rest, 1e-300) / _TAIL_EPOCHS)
        thresholds: Floats = np.maximum(own, typical).min(axis=-1).clip(min=0)
        return thresholds

    def window_thresholds(self, alpha: float, looks: float, alarmed: Bools) -> Floats:
        """Return stricter thresholds, for meters that are judged `looks` times in each epoch.

        More looks give more chances of a false alarm. But windows overlap, so alpha is divided only
        by the square root of `looks`. A meter that is already `alarmed` keeps nearly its ordinary
        threshold, or its alarm would go on and off between the ends of epochs.
        """
        strict = self.thresholds(alpha / math.sqrt(min(looks, _MOST_DISTINCT_LOOKS)))
        if not alarmed.any():
            return strict
        return np.where(alarmed, self.thresholds(alpha * _ALARMED_SHARE), strict)


def score_reached_by(shares: Floats) -> Floats:
    """Return the scores that these shares of a typical meter's honest epochs reach."""
    scores: Floats = fitted.TAIL_SCALE * (shares ** (-1 / _TAIL_POWER) - 1)
    return scores
