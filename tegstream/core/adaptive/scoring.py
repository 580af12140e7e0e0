"""Scores a stack of epochs against their meters' memories, which it leaves unchanged.

Each epoch is scored against four references: the recent mean, the usual mean, and two epochs from
about a year ago. Its score is the lowest of the four, since an epoch that is like any of them is
ordinary. A dead meter gets a very high score, unless it is usually off at this time of year.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tegstream.common.arrays import Bools, Floats
from tegstream.common.times import DAY
from tegstream.core.adaptive import bridge, seasons
from tegstream.core.adaptive.memory import Measured, compare, look
from tegstream.core.adaptive.outline import USE
from tegstream.core.adaptive.views import HANDICAPS, changes, score
from tegstream.core.graph import readings_per_day
from tegstream.core.method import Epochs, Memory, Trained

DEAD_SCORE = 100.0  # far above any threshold


class Scored(NamedTuple):
    """The scores of k epochs, with the figures on the way to them that causes and learning need.

    `differed`, `changed` and `against` have an entry for each epoch and reference. They are the raw
    differences, the same in units of the meter's spread, and the score against that reference.
    """

    scores: Floats
    begins: Floats  # in days since 1970
    spans: Floats  # in days
    seen: Measured
    dead: Bools
    quiet: Bools
    differed: Floats  # these three are by reference
    changed: Floats
    against: Floats


def score_epochs(epochs: Epochs, models: Sequence[Trained], memory: Memory) -> Scored:
    size = epochs.levels.shape[1]
    intervals = [model.interval_micros for model in models]
    per_day = np.array([readings_per_day(interval, size) for interval in intervals])
    spans = np.array([seasons.days_spanned(interval, size) for interval in intervals])
    begins = memory["next_day"].copy() if epochs.starts is None else epochs.starts / DAY
    middles = begins + spans / 2

    seen = look(epochs, memory, per_day)
    dead = seen.dead(memory)
    quiet = seen.quiet(memory)
    last_year = seasons.last_year(memory, middles)
    differed = compare(seen, memory["outlines"], memory["steps"], last_year)
    changed = changes(differed, memory["spread"][:, None]) * seen.trust[:, None, None]
    against = score(changed) + HANDICAPS
    against[:, 2:][np.isnan(last_year[..., USE])] = np.inf  # an unknown season excuses nothing
    scores = against.min(axis=-1)
    if bridge.needs_bridge(memory).any():
        bridged = bridge.bridged_scores(epochs, memory, differed, per_day)
        scores = np.maximum(scores, bridged)
    if quiet.any():
        scores[dead] = DEAD_SCORE
        scores[quiet & seasons.may_be_off(memory, middles)] = 0
    return Scored(scores, begins, spans, seen, dead, quiet, differed, changed, against)
