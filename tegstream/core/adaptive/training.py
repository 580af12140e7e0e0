"""Makes a meter's first memory from its training epochs.

The epochs are taken in order, and each is scored against the running means of those before it, much
as it would have been live. That gives the references, the spreads and the past scores with which
judging begins. Dead epochs are left out, and so are faulty ones, unless they are half or more of
the rest.
"""

import numpy as np

from tegstream.common.arrays import Floats
from tegstream.common.times import DAY
from tegstream.core.adaptive import seasons
from tegstream.core.adaptive.learning import PRIOR_EPOCHS, RATES, capped
from tegstream.core.adaptive.measures import dark_hours
from tegstream.core.adaptive.memory import (
    PAST_EPOCHS,
    RECENT,
    USUAL,
    WHOLE,
    compare,
    look,
    quiet_use,
)
from tegstream.core.adaptive.outline import USE
from tegstream.core.adaptive.views import GRAPH, HANDICAPS, TYPICAL, changes, score
from tegstream.core.graph import readings_per_day
from tegstream.core.method import Epochs, Memory

DEAD_SHARE = 0.25  # of the share of non-zero readings in a good training epoch
_MOST_NOISE = 16  # times a week's variance


def study(epochs: Epochs, memory: Memory, interval: int) -> Floats:
    """Fill a blank memory from the training epochs, and return the scores of those learned."""
    size = epochs.levels.shape[1]
    span = seasons.days_spanned(interval, size)
    begins = np.arange(len(epochs)) * span if epochs.starts is None else epochs.starts / DAY
    memory["dark"][:] = dark_hours(epochs.graphs.total(), memory["heights"][0])
    seen = look(epochs, memory, np.array([readings_per_day(interval, size)]))
    memory["least_live"][:] = DEAD_SHARE * np.quantile(seen.live, 0.75)
    memory["quiet_use"][:] = quiet_use(seen.outlines[:, USE])
    memory["next_day"][:] = begins[-1] + span
    if (are_quiet := seen.quiet(memory)).any():
        for begin, quiet in zip(begins.tolist(), are_quiet.tolist(), strict=True):
            # In its first year, a gas meter's summer looks like a fault too.
            seasons.follow_quiet(memory, 0, begin, quiet=quiet, faulty=False)

    alive = ~seen.dead(memory)
    sound = alive & ~epochs.faulty
    learned = np.flatnonzero(sound if 2 * sound.sum() > alive.sum() else alive)
    seen = seen[learned]
    means, steps = running_means(seen.outlines), running_means(seen.steps * WHOLE)
    no_season = np.empty((len(learned), 0, means.shape[-1]))
    differed = compare(seen, means[:-1], steps[:-1], no_season)
    spread = prior = _prior_spread(span)
    for _ in range(2):  # the cap depends on the spread
        sizes = capped(differed[-PAST_EPOCHS:, RECENT], spread)
        spread = (sizes.sum(axis=0) + PRIOR_EPOCHS * prior) / (len(sizes) + PRIOR_EPOCHS)
    changed = changes(differed, spread) * seen.trust[:, None, None]
    scores: Floats = (score(changed) + HANDICAPS[:2]).min(axis=-1)

    past = scores[-PAST_EPOCHS:]
    memory["past"][0, : len(past)] = past
    memory["recorded"][:] = len(past)
    memory["spread"][:] = spread
    memory["learned"][:] = len(past)
    memory["outlines"][:] = means[-1]
    memory["steps"][:] = steps[-1]
    weights = (1 - RATES[USUAL]) ** np.arange(len(learned))[::-1]
    memory["habits"][:] = WHOLE * np.average(seen.habits, axis=0, weights=weights)
    middles = begins[learned] + span / 2
    last = np.flatnonzero(np.diff(seasons.season_of(middles), append=seasons.NEVER))
    last = last[-seasons.SEASONS :]
    seasons.keep_season(memory, np.zeros_like(last), middles[last], seen.outlines[last])
    return scores


def _prior_spread(days: float) -> Floats:
    """Return the spreads to assume for epochs of so many days, before any has been seen.

    The typical spreads were fitted to weeks, and shorter epochs differ more from one another.
    """
    noise = min(max(7 / days, 1), _MOST_NOISE) ** 0.5
    prior: Floats = TYPICAL * noise
    prior[GRAPH] = TYPICAL[GRAPH] * noise**0.5  # a distance between graphs is bounded
    return prior


def running_means(rows: Floats) -> Floats:
    """Return the recent and the usual mean as they stand before each row, and after the last."""
    means = np.empty((len(rows) + 1, len(RATES), rows.shape[1]))
    means[0] = rows[:8].mean(axis=0)
    for place, row in enumerate(rows):
        means[place + 1] = means[place] + RATES * (row - means[place])
    return means
