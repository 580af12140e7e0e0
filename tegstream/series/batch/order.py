"""Puts a whole history in order: sorts it, and leaves out repeats and wild dates.

`in_time_order` comes first, since only the order of arrival shows some readings to be misdated.
`tidied` follows. They apply the rules that `Gate` and `grid.replaces` apply to a live feed, with
the help of hindsight.
"""

from typing import Literal

import numpy as np

from tegstream.common.arrays import Bools, Ints, Runs
from tegstream.common.errors import DataError
from tegstream.common.times import DAY, HOUR, SECOND
from tegstream.series.readings import Drops, Readings
from tegstream.series.stages.gate import LEAP, MOST_WITNESSES

_EXCURSION = 6 * HOUR  # readings that are less far out of order are not taken for misdated
_LEAST_PARTS = 12  # readings in a day, whose sum a total is
_LEAST_TOTAL = 0.25  # of the usual total, which a lone one must reach
_TOTAL_SHARE = 0.01  # by which rounding may make them differ
_SIDES: tuple[Literal["left", "right"], ...] = ("left", "right")


class MixedSeries(DataError):
    """Too many readings share their times to be one meter's.

    Whoever catches this adds advice that suits the input.
    """

    def __init__(self, conflicts: int, total: int) -> None:
        super().__init__(f"{conflicts:,} of {total:,} readings share their time with another value")


def in_time_order(block: Readings, drops: Drops) -> Readings:
    """Sort readings by meter and time. Their order of arrival shows some to be misdated."""
    block = block.by_meter()
    if not block.dated:
        return block
    if (block.times[1:] > block.times[:-1]).all():
        return block
    same_meter = block.meters[1:] == block.meters[:-1]
    falls = np.flatnonzero((np.diff(block.times) < -_EXCURSION) & same_meter)
    if 0 < len(falls) <= 2 + len(block) // 50:  # with more, the rows are in no order to go by
        misdated = _misdated(block, falls)
        drops.note_where(Drops.WILD, block, misdated)
        block = block[~misdated]
    return block.in_order()


def tidied(block: Readings, drops: Drops, keep: str | None) -> Readings:
    """Sorted readings without repeats and strays. Unless `keep` is given, mixed series raise."""
    if not block.dated:
        return block
    return _without_strays(_without_repeats(block, drops, keep), drops)


def _misdated(block: Readings, falls: Ints) -> Bools:
    """Mark the few readings that leap far ahead, after which their meter carries on from where it
    was.

    They are misdated if another reading has their time, or if the meter never gets that far.
    `falls` are the places after which the time goes back.
    """
    runs = Runs.of(block.meters)
    ahead = np.zeros(len(block), np.bool_)
    owners = runs.stops.searchsorted(falls, "right")
    for fall, run in zip(falls.tolist(), owners.tolist(), strict=True):
        start = max(runs.starts[run], fall - MOST_WITNESSES + 1)
        before = block.times[start : fall + 1]
        after = block.times[fall + 1 : min(fall + 4, runs.stops[run])]
        far = before > after.max() + _EXCURSION // 2
        first = int(far.argmax())
        came_from_here = first > 0 or start == runs.starts[run]
        if far[first:].all() and came_from_here and (before[:first] <= after[0]).all():
            ahead[start + first : fall + 1] = True
    for run in np.unique(owners).tolist():
        part = slice(runs.starts[run], runs.stops[run])
        times, suspects = block.times[part], ahead[part]
        others = times[~suspects]
        rivals = others[~np.isnan(block.values[part][~suspects])]
        dates = times[suspects]
        step = int(np.abs(np.diff(others[-2:])).sum())
        beyond = dates > others.max() + max(_EXCURSION, MOST_WITNESSES * step)
        suspects[suspects.copy()] = np.isin(dates, rivals) | beyond
    return ahead


def _totals(block: Readings, repeats: Bools) -> Bools:
    """Mark the daily totals that stand among a meter's readings.

    Such a total shares its time with another reading, and is the sum of the day that begins or ends
    there.
    """
    totals = np.zeros(len(block), np.bool_)
    values = np.nan_to_num(block.values.clip(-1e100, 1e100))
    pairs = np.flatnonzero(repeats & (values != np.roll(values, 1)))
    if not 0 < len(pairs) <= len(block) // _LEAST_PARTS:
        return totals
    totals[np.where(values[pairs] > values[pairs - 1], pairs, pairs - 1)] = True
    suspects = np.flatnonzero(totals)
    sums = np.append(0, np.where(totals, 0, values).cumsum())
    runs = Runs.of(block.meters)
    for place, run in zip(suspects, runs.stops.searchsorted(suspects, "right"), strict=True):
        times = block.times[runs.starts[run] : runs.stops[run]]
        bounds = block.times[place] + np.array([-DAY, 0, DAY])
        # Stamps may be those of the intervals' starts or of their ends.
        days = [runs.starts[run] + times.searchsorted(bounds, side) for side in _SIDES]
        parts = np.concatenate([np.diff(sums[day])[np.diff(day) >= _LEAST_PARTS] for day in days])
        totals[place] = np.isclose(parts, values[place], _TOTAL_SHARE, 0).any()
    if totals.sum() > len(suspects) / 2:  # so the rest are too, with gaps or a clock change
        totals[suspects] = np.isin(
            _clock_of(block, suspects), _clock_of(block, np.flatnonzero(totals))
        )
        totals |= _lone_totals(block, totals)
    return totals


def _lone_totals(block: Readings, totals: Bools) -> Bools:
    """Mark the totals of days whose intervals are absent.

    They have the time of day of their meter's other `totals`, and no reading in the day that those
    sum. They must also be too large for a single reading.
    """
    lone = np.zeros(len(block), np.bool_)
    for _, part in Runs.of(block.meters).slices():
        places = np.arange(part.start, part.stop)
        known, others = places[totals[part]], places[~totals[part]]
        if not len(known):
            continue
        gaps = np.diff(block.times[others]) >= DAY - HOUR  # a day may have 23 hours
        beside_gap = np.append(gaps, True) | np.append(True, gaps)
        on_time = np.isin(_clock_of(block, others), _clock_of(block, known))
        is_large = block.values[others] > np.median(block.values[known]) * _LEAST_TOTAL
        lone[others] = beside_gap & on_time & is_large
    return lone


def _clock_of(block: Readings, places: Ints) -> Ints:
    return (block.times[places] + block.offsets[places].astype(np.int64) * SECOND) % DAY


def _without_repeats(block: Readings, drops: Drops, keep: str | None) -> Readings:
    repeats = np.zeros(len(block), np.bool_)
    repeats[1:] = (block.times[1:] == block.times[:-1]) & (block.meters[1:] == block.meters[:-1])
    if not repeats.any():
        return block
    if (totals := _totals(block, repeats)).any():
        drops.note_where(Drops.TOTAL, block, totals)
        return _without_repeats(block[~totals], drops, keep)
    rivals = repeats & ~np.isnan(block.values)
    conflicts = rivals & (block.values != np.roll(block.values, 1))
    if keep is None and conflicts.sum() > max(4, len(block) // 8):
        raise MixedSeries(int(conflicts.sum()), len(block))
    drops.note_where(Drops.REPEAT, block, repeats & ~conflicts)
    drops.note_where(Drops.REPLACED if keep == "last" else Drops.CONFLICT, block, conflicts)
    if keep == "last":
        return block[(~repeats | rivals) & ~np.roll(rivals, -1)]
    return block[~repeats]


def _without_strays(block: Readings, drops: Drops) -> Readings:
    """Drop the few readings that sorting has put over a year before or after a meter's others.

    Side by side, wild dates would confirm each other.
    """
    leaps = np.flatnonzero(np.diff(block.times) > LEAP) + 1
    leaps = leaps[block.meters[leaps] == block.meters[leaps - 1]]
    if not len(leaps):
        return block
    runs = Runs.of(block.meters)
    strays = np.zeros(len(block), np.bool_)
    for leap, run in zip(leaps, runs.stops.searchsorted(leaps, "right"), strict=True):
        start, stop = runs.starts[run], runs.stops[run]
        few = min(100, (stop - start) // 20)
        strays[start:leap] |= leap - start <= few
        strays[leap:stop] |= stop - leap <= few
    drops.note_where(Drops.WILD, block, strays)
    return block[~strays]
