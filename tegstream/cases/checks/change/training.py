"""From a meter's training epochs to its first `Use`."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import chain
from operator import mul

import numpy as np

from tegstream.cases.checks.change import state
from tegstream.cases.summary import Summary
from tegstream.common.arrays import Floats
from tegstream.common.times import WEEK


def learn_use(
    summaries: Sequence[Summary], starts: Sequence[int], span: int, size: int
) -> state.Use:
    """Learn from the complete training epochs, in order, which begin at `starts`."""
    live = [k for k, summary in enumerate(summaries) if not summary.staircase]
    if not live or len(live) < len(summaries) / 4:  # estimates keep the total, and nothing else
        means = [summary.mean for summary in summaries]
        return state.unknown_use(sum(means) / len(means) if means else math.nan)
    numbers = chain.from_iterable([summaries[k][:6] for k in live])
    table = np.fromiter(numbers, np.float64, 6 * len(live)).reshape(-1, 6)
    middles = [starts[k] + span // 2 for k in live]

    # A wild reading must not set what is expected for months.
    ceiling = 3 * np.sort(np.abs(table), axis=0)[(len(table) - 1) * 9 // 10]
    ceiling[ceiling == 0] = np.inf
    table = np.maximum(np.minimum(table, ceiling), -ceiling)

    use = state.unknown_use(math.nan)
    times = np.array(middles)
    knows_season = middles[-1] - middles[0] >= (state.YEAR - 2) * state.FORTNIGHT
    weights = np.exp((times - middles[-1]) / (state.MEMORY if knows_season else state.SHORT_MEMORY))
    recent = ((table * weights[:, None]).sum(axis=0) / weights.sum()).tolist()
    use.recent = state.TRAITS.pack(*recent[:4])
    use.variety = recent[5]
    if knows_season:
        trend = _trend(table[:, :4], middles, span)
        use.year_before = state.TRAITS.pack(*map(mul, recent, trend))

    use.fortnight = middles[-1] // state.FORTNIGHT
    oldest = use.fortnight - state.KEPT + 1
    first = bisect_left(middles, oldest * state.FORTNIGHT)
    places = times[first:] // state.FORTNIGHT - oldest
    counts = np.bincount(places)
    sums = np.array([np.bincount(places, table[first:, trait]) for trait in range(4)])
    use.year = (sums / np.where(counts, counts, np.nan)).T.astype("<f4").tobytes()
    use.learned = counts.item(-1) * span
    return use


def _trend(traits: Floats, middles: Sequence[int], span: int) -> state.Traits:
    """The traits a year before the end of training, as multiples of those at its end.

    A single year shows no season twice, but its two ends come close.
    """
    year_ago = middles[-1] + span - state.YEAR * state.FORTNIGHT
    length = min(max(year_ago - middles[0], 6 * WEEK), state.MEMORY)
    begin = max(year_ago - length, middles[0])
    earlier = traits[bisect_left(middles, begin) : bisect_left(middles, begin + length)]
    latest = traits[bisect_right(middles, middles[-1] - length) :]
    pairs = zip(earlier.sum(axis=0).tolist(), latest.sum(axis=0).tolist(), strict=True)
    return [
        min(max(then / now * len(latest) / len(earlier), 0.1), 10) if then > 0 and now > 0 else 1
        for then, now in pairs
    ]
