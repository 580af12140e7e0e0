"""From an epoch and a reference to changes in the meter's own units, and from those to a score."""

import numpy as np

from tegstream.common.arrays import Array, Floats
from tegstream.methods.adaptive import fitted
from tegstream.methods.adaptive.measures import BY_DAY, FLOORS, MEASURES, OUTLINE, ROUTINE

# Differences from a reference are those of the outline, and then these two.
CLOCK, GRAPH = OUTLINE, OUTLINE + 1

CHANGES = (
    *MEASURES,
    "low days",
    "floor down",
    "floor up",
    "hour down",
    "hour up",
    "clock",
    "graph",
)

# How far a typical meter's honest epochs are from its recent ones, for each difference.
TYPICAL = np.array(
    [fitted.TYPICAL[name] for name in MEASURES]
    + [fitted.TYPICAL["day"]] * (BY_DAY.stop - BY_DAY.start)
    + [fitted.TYPICAL["floor"]] * (FLOORS.stop - FLOORS.start)
    + [fitted.TYPICAL["hour"]] * (ROUTINE.stop - ROUTINE.start)
    + [fitted.TYPICAL["clock"], fitted.TYPICAL["graph"]]
)

# Added to the scores against the recent, the usual and last year's two references. Each is one
# more chance for tampering to pass, so the older ones must fit better.
HANDICAPS = np.array([0, 0.7, 3, 3])

_GRAPH_UNIT = 0.13
_KNEE = 1.5  # beyond this many spreads, a change counts by its logarithm
_TICKS = 4096  # changes are rounded to whole ticks, which makes their products exact
# The least of several differences is below zero in an ordinary epoch too, and the greatest above.
_ORDINARY = {
    "low days": -0.5,
    "floor down": -0.6,
    "floor up": 0.6,
    "hour down": -0.9,
    "hour up": 0.9,
    "clock": 0.3,
}
_CENTRES = np.array([_ORDINARY.get(name, 0) for name in CHANGES])
_BIASES = np.array([view["bias"] for view in fitted.VIEWS.values()])
_HUNDREDTHS = np.array(
    [[round(100 * view.get(name, 0)) for view in fitted.VIEWS.values()] for name in CHANGES],
    np.float64,
)


def differences(outline: Floats, references: Floats, distances: Floats) -> Floats:
    """How (k, 1, OUTLINE) outlines differ from (k, r, OUTLINE) references, given the graphs'."""
    routine, usual = outline[..., ROUTINE], references[..., ROUTINE]
    strength = _mean_product(routine, routine) + 1e-8
    usual_strength = _mean_product(usual, usual) + 1e-8
    agreement = _mean_product(routine, usual) / np.sqrt(strength * usual_strength)
    # An empty home has no routine at all, which says less than a strong one at the wrong hours.
    clock = (1 - agreement) * np.sqrt(np.sqrt(strength))
    return np.concatenate((outline - references, clock[..., None], distances[..., None]), axis=-1)


def graph_distance(steps: Floats, reference: Array) -> Floats:
    """The Hellinger distance, from 0 to √2."""
    gaps = np.sqrt(steps, dtype=np.float32) - np.sqrt(reference, dtype=np.float32)
    distance: Floats = np.sqrt((gaps * gaps).sum(axis=-1), dtype=np.float64)
    return distance


def changes(differed: Floats, spread: Array) -> Floats:
    """The `CHANGES`: differences in units of the meter's own `spread`. Unknown ones are 0.

    The typical spread is added, so that a very regular meter does not alarm at trifles.
    """
    scaled = differed / (spread + TYPICAL)
    # Even the same behaviour never gives quite the same graph.
    scaled[..., GRAPH] = (differed[..., GRAPH] - spread[..., GRAPH]) / _GRAPH_UNIT
    days, floors, hours = (np.sort(scaled[..., part]) for part in (BY_DAY, FLOORS, ROUTINE))
    low_days = (days[..., :1] + days[..., 1:2]) / 2
    ends = floors[..., :1], floors[..., -1:], hours[..., :1], hours[..., -1:]
    found = np.concatenate((scaled[..., : len(MEASURES)], low_days, *ends, scaled[..., CLOCK:]), -1)
    found = _KNEE * np.arcsinh((found - _CENTRES) / _KNEE)
    return np.where(np.isnan(found), 0, found)


def evidence(changed: Floats) -> Floats:
    """What each of the fitted views, and then the two open ones, make of the changes: log odds."""
    views = np.rint(changed * _TICKS) @ _HUNDREDTHS / (100 * _TICKS) + _BIASES
    # These two know nothing of tampering. Each alone flags about one honest week in 400.
    squares = changed * changed
    largest = 3 * np.sqrt(squares.max(axis=-1, keepdims=True)) - 7.5
    overall = 1.3 * np.sqrt(squares.sum(axis=-1, keepdims=True)) - 6.8
    return np.concatenate((views, largest, overall), axis=-1)


def score(changed: Floats) -> Floats:
    """The logarithm of one plus the views' summed odds."""
    scores: Floats = np.log1p(np.exp(np.minimum(evidence(changed), 80)).sum(axis=-1))
    return scores


def _mean_product(first: Floats, second: Floats) -> Floats:
    mean: Floats = (first * second).sum(axis=-1) / first.shape[-1]
    return mean
