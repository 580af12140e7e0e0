"""Judges a meter whose model or state comes from release 0.1, until it has caught up.

That release (file format 1) measured only four things in an epoch: the base, the peaks, the clock
and the graph. So such a meter has no reference yet for today's other measures. Until it has learned
an epoch, it is also scored as that release scored it, and the higher score counts.
"""

import numpy as np

from tegstream.common.arrays import Bools, Floats, Ints
from tegstream.core.adaptive.calibration import score_reached_by
from tegstream.core.adaptive.memory import USUAL, look
from tegstream.core.adaptive.outline import MEASURES
from tegstream.core.adaptive.views import CLOCK
from tegstream.core.method import Epochs, Memory

_TAIL_SCALE = 0.7  # a share 1 / (1 + (s / 0.7)²) of honest epochs had a score of s or more


def needs_bridge(memory: Memory) -> Bools:
    """Return which meters have not yet learned an epoch with all of today's measures."""
    return np.isnan(memory["outlines"][:, USUAL, MEASURES.index("steps")])


def bridged_scores(epochs: Epochs, memory: Memory, differed: Floats, per_day: Ints) -> Floats:
    """Return the scores that release 0.1 would give these epochs, converted to today's scale.

    A meter that no longer needs the bridge gets 0.
    """
    references, median, spread = memory["format_1"].astype(np.float64).transpose(1, 0, 2)
    all_hours = {**memory, "dark": np.ones_like(memory["dark"])}
    seen = look(epochs, all_hours, per_day)
    now = seen.outlines[:, [MEASURES.index("base"), MEASURES.index("peaks")]]
    falls = references.reshape(-1, 2, 2) - now[:, None]
    departures = np.concatenate((falls, differed[:, :2, CLOCK:]), axis=-1).min(axis=1)
    scores = rescaled_scores((departures - median) / spread * seen.trust[:, None])
    return np.where(needs_bridge(memory), scores, 0)


def rescaled_scores(excess: Floats) -> Floats:
    """Combine four measures into release 0.1's score, and return today's that is just as rare.

    `excess` says by how many spreads each measure is above its median.
    """
    excess = np.fmax(excess, 0)
    scores = np.cbrt((excess * excess * excess).sum(axis=-1))
    return score_reached_by(1 / (1 + np.square(scores / _TAIL_SCALE)))
