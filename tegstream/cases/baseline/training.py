"""From a meter's training epochs to its first `Use`."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import chain
from operator import mul

import numpy as np

from tegstream.cases.baseline import state
from tegstream.cases.baseline.season import median
from tegstream.cases.summary import Summary
from tegstream.common.arrays import Floats, Ints, Runs
from tegstream.common.times import WEEK

_ERROR_WEEKS = 4
_END = 6 * WEEK  # of a year, that is compared with its other end


def learn_use(
    summaries: Sequence[Summary], starts: Sequence[int], span: int, size: int
) -> state.Use:
    """Learn from the training epochs, in order, which begin at `starts`."""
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

    weeks = _by_week(table[:, :4], times)
    use.errors = _errors(weeks)
    if not knows_season:
        use.levels = tuple(map(state.level_of, weeks[-state.LEVELS_KEPT :].tolist()))
        use.levels = use.levels if len(use.levels) == state.LEVELS_KEPT else ()
        use.level_week = middles[-1] // WEEK

    use.fortnight = middles[-1] // state.FORTNIGHT
    oldest = use.fortnight - state.KEPT + 1
    first = bisect_left(middles, oldest * state.FORTNIGHT)
    places = times[first:] // state.FORTNIGHT - oldest
    counts = np.bincount(places)
    sums = np.array([np.bincount(places, table[first:, trait]) for trait in range(4)])
    use.year = (sums / np.where(counts, counts, np.nan)).T.astype("<f4").tobytes()
    use.learned = counts.item(-1) * span
    return use


def _by_week(traits: Floats, times: Ints) -> Floats:
    """The means of shorter epochs, by weeks that end with the last."""
    runs = Runs.of((times - times[-1] - 1) // WEEK)
    sums: Floats = np.add.reduceat(traits, runs.starts)
    return sums / (runs.stops - runs.starts)[:, None]


def _errors(weeks: Floats) -> bytes:
    """How far each week lay from the mean of those before it."""
    if len(weeks) < 2 * _ERROR_WEEKS:
        return state.USUAL_ERRORS
    sums = np.cumsum(weeks, axis=0) - weeks
    before = (sums[_ERROR_WEEKS:] - sums[:-_ERROR_WEEKS]) / _ERROR_WEEKS
    scales = np.maximum(np.abs(before), np.abs(weeks).mean(axis=0) / 4)
    misses = np.abs(weeks[_ERROR_WEEKS:] - before) / np.maximum(scales, 1e-30)
    errors = np.minimum(misses, state.LARGEST_ERROR).mean(axis=0)
    errors[~weeks.any(axis=0)] = errors[0]  # such as the floor of a meter that is off at night
    return state.TRAITS.pack(*errors)


def _trend(traits: Floats, middles: Sequence[int], span: int) -> state.Traits:
    """The traits a year before the end of training, as multiples of those at its end.

    A single year shows no season twice, but its two ends come close. In spring or autumn they
    differ by the season too, though less so in their nearest weeks.
    """
    year_ago = middles[-1] + span - state.YEAR * state.FORTNIGHT
    overlap = min(year_ago - middles[0], state.MEMORY)
    trend = _ratios(traits, middles, year_ago, max(overlap, _END))
    if overlap >= _END:
        return trend
    nearest = _ratios(traits, middles, year_ago, max(_END // 3, span))
    return [median(1, wide, near) for wide, near in zip(trend, nearest, strict=True)]


def _ratios(traits: Floats, middles: Sequence[int], year_ago: int, length: int) -> state.Traits:
    begin = max(year_ago - length, middles[0])
    first = bisect_left(middles, begin)
    earlier = traits[first : max(bisect_left(middles, begin + length), first + 1)]
    latest = traits[bisect_right(middles, middles[-1] - length) :]
    pairs = zip(earlier.sum(axis=0).tolist(), latest.sum(axis=0).tolist(), strict=True)
    return [
        min(max(then / now * len(latest) / len(earlier), 0.1), 10) if then > 0 and now > 0 else 1
        for then, now in pairs
    ]
