# cython: boundscheck=False, cdivision=True
"""Turns the differences between an epoch and a reference into a score, in three steps.

First, `differences` subtracts the reference's outline from the epoch's, and adds how far their
daily routines and their graphs are apart. Then `changes` divides each difference by its usual size
at this meter. Last, `score` weighs those changes by each view in `fitted.VIEWS`. A view is a
logistic model of one kind of tampering, such as readings that were shrunk or capped.
"""

import math

import numpy as np

from tegstream.common.arrays import Array, Cells, Floats
from tegstream.core.adaptive import fitted
from tegstream.core.adaptive.groups import mean_of_ranks
from tegstream.core.adaptive.outline import BY_DAY, FLOORS, MEASURES, OUTLINE, ROUTINE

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
_WEIGHTS = np.array([[view.get(name, 0.0) for name in CHANGES] for view in fitted.VIEWS.values()])

# The same, for the compiled loops.
_CLOCK, _GRAPH = CLOCK, GRAPH
_FIRST_DAY, _FIRST_FLOOR, _FIRST_HOUR = BY_DAY.start, FLOORS.start, ROUTINE.start
_NAN = float("nan")


def differences(outlines: Floats, references: Floats, steps: Floats, graphs: Floats) -> Floats:
    """Return how (k, OUTLINE) outlines differ from their (k, r, OUTLINE) references.

    Each row of differences ends with two more figures, at `CLOCK` and `GRAPH`. The second compares
    the epoch's `steps` with the reference's entry in `graphs`. Only the first references have one,
    and for the others it is NaN.
    """
    found = np.empty((*references.shape[:2], len(TYPICAL)))
    found[..., :OUTLINE] = outlines[:, None] - references
    _add_clock(outlines.data, references.data, found.data)
    _add_graph(np.sqrt(steps).data, np.sqrt(graphs).data, found.data)
    return found


def _add_clock(outlines: Cells, references: Cells, found: Cells) -> None:
    """Fill in how far the hours of high use have moved, by the two routines' correlation."""
    n_hours = _CLOCK - _FIRST_HOUR
    for row in range(len(found)):
        for reference in range(found.shape[1]):
            strength = usual_strength = 1e-8
            product = 0.0
            for place in range(_FIRST_HOUR, _CLOCK):
                now = outlines[row, place]
                usual = references[row, reference, place]
                strength += now * now / n_hours
                usual_strength += usual * usual / n_hours
                product += now * usual / n_hours
            agreement = product / math.sqrt(strength * usual_strength)
            # An empty home has no routine, which says less than a strong one at the wrong hours.
            found[row, reference, _CLOCK] = (1 - agreement) * math.sqrt(math.sqrt(strength))


def _add_graph(roots: Cells, usual_roots: Cells, found: Cells) -> None:
    """Fill in the graphs' Hellinger distance, from 0 to √2, given the roots of their shares."""
    for row in range(len(found)):
        for reference in range(found.shape[1]):
            squares = known = 0.0
            for cell in range(roots.shape[1] if reference < usual_roots.shape[1] else 0):
                usual = usual_roots[row, reference, cell]
                gap = roots[row, cell] - usual
                squares += gap * gap
                known += usual
            found[row, reference, _GRAPH] = math.sqrt(squares) if known else _NAN


def changes(differed: Floats, spread: Array) -> Floats:
    """Return the `CHANGES`: the differences in units of the meter's `spread`, or 0 if unknown.

    The typical spread is added, so that a very regular meter does not alarm at trifles.
    """
    scaled = differed / (spread + TYPICAL)
    # Even the same behaviour never gives quite the same graph.
    scaled[..., GRAPH] = (differed[..., GRAPH] - spread[..., GRAPH]) / _GRAPH_UNIT
    found = np.empty((*scaled.shape[:-1], len(CHANGES)))
    _keep_extremes(scaled.reshape(-1, len(TYPICAL)).data, found.reshape(-1, len(CHANGES)).data)
    changed: Floats = _KNEE * np.arcsinh((found - _CENTRES) / _KNEE)
    changed[np.isnan(changed)] = 0
    return changed


def _keep_extremes(scaled: Cells, found: Cells) -> None:
    """Copy the measures into `found`, and reduce each profile to the places that differ most."""
    days: Cells = np.empty(_FIRST_FLOOR - _FIRST_DAY).data
    for row in range(len(scaled)):
        for place in range(_FIRST_DAY):
            found[row, place] = scaled[row, place]
        for day in range(len(days)):
            days[day] = scaled[row, _FIRST_DAY + day]
        floor_down = floor_up = scaled[row, _FIRST_FLOOR]
        for place in range(_FIRST_FLOOR, _FIRST_HOUR):
            floor_down = min(floor_down, scaled[row, place])
            floor_up = max(floor_up, scaled[row, place])
        hour_down = hour_up = scaled[row, _FIRST_HOUR]
        for place in range(_FIRST_HOUR, _CLOCK):
            hour_down = min(hour_down, scaled[row, place])
            hour_up = max(hour_up, scaled[row, place])
        place = _FIRST_DAY  # in the order of `CHANGES`
        found[row, place] = mean_of_ranks(days, 0, 2)
        found[row, place + 1] = floor_down
        found[row, place + 2] = floor_up
        found[row, place + 3] = hour_down
        found[row, place + 4] = hour_up
        found[row, place + 5] = scaled[row, _CLOCK]
        found[row, place + 6] = scaled[row, _GRAPH]


def score(changed: Floats) -> Floats:
    """Return a score for each row of changes: the log of one plus the views' summed odds."""
    scores = np.empty(changed.shape[:-1])
    rows = np.ascontiguousarray(changed).reshape(-1, len(CHANGES))
    _weigh(rows.data, _WEIGHTS.data, _BIASES.data, scores.reshape(-1).data)
    return scores


def _weigh(changed: Cells, weights: Cells, biases: Cells, scores: Cells) -> None:
    for row in range(len(changed)):
        odds = 0.0
        for view in range(len(weights)):
            log_odds = biases[view]
            for place in range(changed.shape[1]):
                log_odds += weights[view, place] * changed[row, place]
            odds += _odds(log_odds)
        largest = squares = 0.0
        for place in range(changed.shape[1]):
            largest = max(largest, abs(changed[row, place]))
            squares += changed[row, place] * changed[row, place]
        # These two know nothing of tampering. Each alone flags about one honest week in 400.
        odds += _odds(3 * largest - 7.5)
        odds += _odds(1.3 * math.sqrt(squares) - 6.8)
        scores[row] = math.log1p(odds)


def _odds(log_odds: float) -> float:
    return math.exp(min(log_odds, 80.0))
