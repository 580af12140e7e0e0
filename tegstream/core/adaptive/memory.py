"""What the adaptive method remembers of a meter, and how an epoch is measured against that.

A meter's memory is one record of fixed size, laid out by `memory_type`, which model and state files
hold as it is. Its core is two running means of the epochs that were learned: a quick one, called
recent, and a slow one, called usual. `look` measures new epochs, and `compare` says how they differ
from those references.
"""

from dataclasses import dataclass, fields

import numpy as np

from tegstream.common.arrays import Array, Bools, Floats, Ints
from tegstream.core.adaptive import seasons
from tegstream.core.adaptive.habits import banded_steps, habits, n_habits
from tegstream.core.adaptive.measures import outlines, repeat_shares
from tegstream.core.adaptive.outline import OUTLINE, USE
from tegstream.core.adaptive.scale import band_starts, is_zero, linear
from tegstream.core.adaptive.views import TYPICAL, differences
from tegstream.core.graph import HOURS
from tegstream.core.method import Epochs, Memory

RECENT, USUAL = 0, 1  # the two running means
WHOLE = 2**16 - 1  # shares are kept as so many parts
PAST_EPOCHS = 100

# A meter is all but off with fewer non-zero readings than this share, and less than this share
# of a good training epoch's use.
_QUIET_LIVE = 0.75
_QUIET_USE = 0.2
_EXPORT_TRUST = 0.9  # much of a solar home's outline rests on its few dark hours


def memory_type(n_bins: int) -> np.dtype[np.void]:
    """Return the layout of one meter's memory.

    In it, a figure that is not yet known is NaN, and a graph that is not yet known is all zeros.
    """
    n_levels = n_bins + 2
    return np.dtype(
        [
            # Fixed in training
            ("heights", "<f8", (n_levels,)),  # of the levels, in log units
            ("least_live", "<f8"),  # with a lower share of non-zero readings, the meter is dead
            ("quiet_use", "<f8"),  # with less use, and many zeros, it is all but off
            ("dark", "?", (HOURS,)),  # the hours in which no export hides the load
            ("format_1", "<f4", (3, 4)),  # see `bridge`; NaN for a meter trained since
            # References
            ("outlines", "<f4", (2, OUTLINE)),  # the recent and the usual one
            ("steps", "<u2", (2, len(band_starts(n_levels)) ** 2)),  # and their graphs
            ("seasons", "<f2", (seasons.SEASONS, OUTLINE)),
            ("season_numbers", "<i4", (seasons.SEASONS,)),
            ("off_seasons", "<i4", (seasons.OFF_SEASONS, 2)),  # first and last day
            ("habits", "<u2", (n_habits(n_levels),)),  # the usual shares, which causes quote
            # What is ordinary
            ("spread", "<f4", (len(TYPICAL),)),  # the mean size of each difference
            ("learned", "<i4"),  # epochs that have gone into it
            ("past", "<f2", (PAST_EPOCHS,)),  # a ring of scores
            ("recorded", "<i4"),  # epochs that have gone into it
            # Now
            ("latest", "<f2", (OUTLINE,)),  # the last outline judged, whether learned or not
            ("streak", "<i4"),  # suspect epochs in a row
            ("streak_score", "<f8"),  # the sum of their scores
            ("quiet_since", "<i4"),  # the day on which the present quiet stretch began
            ("quiet_kind", "<i4"),
            ("next_day", "<f8"),  # when the next epoch begins, for a feed without dates
        ]
    )


def blank_memory(heights: Floats) -> Memory:
    """Return the memory of a meter that has levels but has learned nothing, as a stack of one."""
    record = np.zeros(1, memory_type(len(heights) - 2))
    record["heights"] = heights
    record["dark"] = True
    record["spread"] = TYPICAL
    record["past"] = -1
    for name in ("outlines", "seasons", "latest", "format_1"):
        record[name] = np.nan
    for name in ("season_numbers", "off_seasons", "quiet_since"):
        record[name] = seasons.NEVER
    return {name: record[name] for name in record.dtype.names or ()}


@dataclass(frozen=True, slots=True)
class Measured:
    """All that was measured in k epochs, with a row for each.

    `steps` holds each epoch's graph between bands of levels, as shares of its steps.
    """

    outlines: Floats
    steps: Floats
    habits: Floats
    trust: Floats  # what its changes count for, from 0 to 1
    live: Floats  # the share of its readings that are not zero

    def __getitem__(self, rows: Ints) -> "Measured":
        return Measured(*(getattr(self, field.name)[rows] for field in fields(self)))

    def dead(self, memory: Memory) -> Bools:
        """Return which epochs have far fewer non-zero readings than their meter had in training."""
        dead: Bools = self.live < memory["least_live"]
        return dead

    def quiet(self, memory: Memory) -> Bools:
        """Return which epochs are dead, or have both very little use and many zeros."""
        uses_little = self.outlines[:, USE] < memory["quiet_use"]
        quiet: Bools = self.dead(memory) | (uses_little & (self.live < _QUIET_LIVE))
        return quiet


def look(epochs: Epochs, memory: Memory, per_day: Ints) -> Measured:
    """Measure the epochs. `memory` and `per_day` have a row for each epoch, or one row for all."""
    heights = _for_each(epochs, memory["heights"])
    dark = _for_each(epochs, memory["dark"])
    nodes = epochs.graphs.days.sum(axis=1)
    zeros = (nodes * is_zero(heights)).sum(axis=-1) / nodes.sum(axis=-1)
    repeats = repeat_shares(epochs, _for_each(epochs, per_day))
    seen = outlines(epochs, nodes, heights, dark, zeros, repeats)
    steps = banded_steps(epochs.graphs)
    n_steps = steps.sum(axis=-1, keepdims=True)
    # Gaps add noise, so an epoch counts by the share of its steps that it has.
    trust = n_steps[:, 0] / (epochs.levels.shape[1] - 1)
    trust *= np.where(dark.all(axis=-1), 1, _EXPORT_TRUST)
    repeats = np.where(np.isnan(repeats), memory["habits"][:, 0] / WHOLE, repeats)
    shares = habits(epochs.graphs, nodes, heights, repeats)
    return Measured(seen, steps / n_steps, shares, trust, 1 - zeros)


def _for_each(epochs: Epochs, rows: Array) -> Array:
    """Return a fresh copy of `rows` with a row for each epoch, aligned as compiled loops need."""
    return rows.repeat(len(epochs) // len(rows), axis=0)


def quiet_use(training_uses: Floats) -> float:
    """Return the use under which a meter may be all but off, given each training epoch's use."""
    good_use = np.quantile(training_uses, [0.75])
    return float(np.arcsinh(_QUIET_USE * linear(good_use))[0])


def compare(seen: Measured, means: Array, steps: Array, last_year: Floats) -> Floats:
    """Return how each epoch differs from each reference, with the shape (k, references, figures).

    The references are the recent and the usual mean, and then those in `last_year`.
    """
    references = np.concatenate((means, last_year), axis=1, dtype=np.float64)
    return differences(seen.outlines, references, seen.steps, steps / WHOLE)
