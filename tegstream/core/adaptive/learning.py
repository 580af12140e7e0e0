"""Decides which epochs a meter learns from, and moves its references towards them.

An ordinary epoch is learned at once. A suspect one, which has a small p-value, is held back, so
that tampering does not become the new normal. Only when suspect epochs have come several times in a
row is the change taken to be lasting, and the next one learned. An epoch in which the meter was
dead or faulty is never learned, however many come.
"""

import numpy as np

from tegstream.common.arrays import Array, Bools, Floats, Ints
from tegstream.core.adaptive import seasons
from tegstream.core.adaptive.memory import PAST_EPOCHS, RECENT, USUAL, WHOLE, Measured
from tegstream.core.adaptive.outline import USE
from tegstream.core.adaptive.views import GRAPH, TYPICAL
from tegstream.core.method import Memory

SUSPECT = 0.05  # a p-value. It is not alpha, so that alpha changes no score or p-value.
HOLD_EPOCHS = 4  # suspect epochs in a row that are not learned
BLATANT = 11.0  # a mean score that honest change seldom keeps up, so a longer hold costs little
BLATANT_HOLD_EPOCHS = 16

RATES = np.array([[0.45], [0.1]])  # a learned epoch's weight in the recent and the usual mean
PRIOR_EPOCHS = 4  # a meter's spread starts as the typical one, with the weight of so many epochs

_AFRESH_RATES = np.array([[1], RATES[USUAL]])
_SPREAD_EPOCHS = 50  # a spread follows about so many
_SPREAD_CAP = 4  # no difference counts for more spreads than this, when it is learned
_RISE = 0.2  # in use, in log units


def note_scores(
    memory: Memory, scores: Floats, suspect: Bools, sound: Bools, rises: Floats
) -> Ints:
    """Record the epochs' scores and streaks in `memory`, and return the rows to learn from.

    Only `sound` epochs count, which are neither dead nor faulty. `rises` says how far each epoch's
    use is above the recent use, in log units.
    """
    before = memory["streak"].copy()
    # A streak is recorded once, or it would soon make itself look ordinary.
    rows = np.flatnonzero(sound & ~(suspect & (before > 0)))
    memory["past"][rows, memory["recorded"][rows] % PAST_EPOCHS] = scores[rows]
    memory["recorded"][rows] += 1

    summed = memory["streak_score"] + scores
    np.copyto(memory["streak"], (before + 1) * suspect, where=sound)
    np.copyto(memory["streak_score"], summed * suspect, where=sound)
    # A rise is seldom tampering, however blatant.
    blatant = (summed > BLATANT * (before + 1)) & (rises < _RISE)
    hold = np.where(blatant, BLATANT_HOLD_EPOCHS, HOLD_EPOCHS) * suspect
    return np.flatnonzero(sound & (before >= hold))


def learn(
    memory: Memory, rows: Ints, seen: Measured, differed: Floats, days: Floats, stale: Bools
) -> None:
    """Move the references and spreads of the meters in `rows` towards their epochs.

    Where the recent reference is `stale`, the epoch replaces it outright. `days` is the middle of
    each epoch, in days since 1970.
    """
    from_recent = differed[rows, RECENT]
    spread = memory["spread"][rows]
    learned = memory["learned"][rows] + 1
    weight = np.minimum(learned + PRIOR_EPOCHS, _SPREAD_EPOCHS)[:, None]
    memory["spread"][rows] = spread + (capped(from_recent, spread) - spread) / weight
    memory["learned"][rows] = learned

    afresh = stale[rows] | np.isnan(from_recent[:, GRAPH])
    rates = np.where(afresh[:, None, None], _AFRESH_RATES, RATES).astype(np.float32)
    old = memory["outlines"][rows]
    new = seen.outlines[rows, None]
    moved = old + rates * (new - old)
    memory["outlines"][rows] = np.where(np.isnan(moved), np.fmax(old, new), moved)  # the known one
    _move_shares(memory["steps"], rows, seen.steps[rows, None], rates)
    _move_shares(memory["habits"], rows, seen.habits[rows], rates[:, USUAL])
    seasons.keep_season(memory, rows, days[rows], new[:, 0])


def accept(old: Memory) -> Memory:
    """Return a copy of one meter's memory in which its present behaviour is normal.

    The last epoch that was judged becomes the recent reference. If the meter is all but off, its
    references are left alone, and it raises no alarm for as long as it stays off.
    """
    memory = {name: np.array(array) for name, array in old.items()}
    memory["streak"][...] = 0
    memory["streak_score"][...] = 0
    if memory["quiet_since"] != seasons.NEVER:
        memory["quiet_kind"][...] = seasons.ACCEPTED
    elif not np.isnan(memory["latest"][USE]):
        memory["outlines"][RECENT] = memory["latest"]
        memory["steps"][RECENT] = 0
    return memory


def capped(differed: Floats, spread: Array) -> Floats:
    """Return the sizes of the differences, limited so that one odd epoch cannot inflate a spread.

    An unknown difference is given the size of the spread itself, which leaves that spread as it is.
    """
    sizes = np.minimum(np.abs(differed), _SPREAD_CAP * (spread + TYPICAL))
    return np.where(np.isnan(sizes), spread, sizes)


def _move_shares(means: Array, rows: Ints, shares: Floats, rates: Array) -> None:
    """Move running means towards new shares. They round down, so an unused share can reach zero."""
    old = means[rows].astype(np.float32)
    means[rows] = old + rates * (shares.astype(np.float32) * WHOLE - old)
