"""Converts between a zone's wall clock and real instants, through its clock changes.

When the clocks go back, an hour of wall times comes twice, and only the order of the rows tells
which is meant. When they go forward, an hour does not exist.
"""

from collections.abc import Sequence
from datetime import tzinfo
from typing import TypeVar

import numpy as np

from tegstream.common.arrays import Bools, Ints, Runs
from tegstream.common.times import HOUR, MINUTE, SECOND, from_micros

_QUARTER = 15 * MINUTE  # clocks change on a quarter of an hour
_ROWS_LOOKED_AT = 300

Key = TypeVar("Key", str, int)


def offsets_at(times: Ints, zone: tzinfo) -> Ints:
    """The zone's seconds east of UTC at each instant."""
    quarters, places = _quarters(times)
    shifts = (from_micros(quarter * _QUARTER, zone).utcoffset() for quarter in quarters.tolist())
    return np.array([shift.total_seconds() if shift else 0 for shift in shifts], np.int32)[places]


def wall_offsets(walls: Ints, zone: tzinfo) -> tuple[Ints, Ints]:
    """Each wall time's offset before and after any clock change that it falls in.

    The first is the greater in a repeated hour, and the smaller in one that does not exist.
    """
    quarters, places = _quarters(walls)
    moments = [from_micros(quarter * _QUARTER, None) for quarter in quarters.tolist()]
    shifts = ([zone.utcoffset(moment.replace(fold=fold)) for moment in moments] for fold in (0, 1))
    before, after = (
        np.array([shift.total_seconds() if shift else 0 for shift in column], np.int32)[places]
        for column in shifts
    )
    return before, after


def end_offsets(walls: Ints, zone: tzinfo, is_filled: Bools) -> tuple[Ints, Ints]:
    """Do as `wall_offsets` does, for stamps that end their intervals.

    An interval that ends as the clocks change may be stamped by the old clock. So the end of the
    repeated hour comes twice too, and the start of the missing hour exists, if it has a value.
    """
    before, after = wall_offsets(walls, zone)
    just_before, just_after = wall_offsets(walls - 1, zone)
    by_old_clock = (just_before > just_after) | (is_filled & (just_before == just_after))
    by_old_clock &= before <= after
    return np.where(by_old_clock, just_before, before), np.where(by_old_clock, just_after, after)


def is_descending(walls: Sequence[int]) -> bool:
    """Whether the newest row comes first."""
    steps = np.diff(walls[:_ROWS_LOOKED_AT])
    return bool((steps < 0).sum() > 2 * (steps > 0).sum() + 1)


def is_second_pass(furthest: dict[Key, int], meter: Key, wall: int, descending: bool) -> bool:
    """Whether a stamp in the repeated hour is the later instant.

    A meter's stamp that gets no further than an earlier one of that night is the hour's second
    coming in the file. `furthest` keeps each meter's record.
    """
    progress, reached = -wall if descending else wall, furthest.get(meter)
    again = reached is not None and 0 <= reached - progress < 3 * HOUR
    if not again:
        furthest[meter] = progress
    return again != descending


def is_second_end(furthest: dict[str, int], meter: str, wall: int, descending: bool) -> bool:
    """Do as `is_second_pass` does, for stamps that may end their intervals.

    The stamp on the hour that closes both passes may come only once. It belongs to the later pass
    in the file if that has begun, which `furthest` notes under a second key.
    """
    began = f"{meter}\nagain"
    again = is_second_pass(furthest, meter, wall, descending) != descending
    if again:
        furthest[began] = wall
    elif wall % HOUR == 0 and began in furthest:
        again = abs(wall - furthest[began]) <= HOUR
    return again != descending


def to_instants(walls: Ints, offsets: Ints) -> Ints:
    return walls - offsets.astype(np.int64) * SECOND


def _quarters(times: Ints) -> tuple[Ints, Ints]:
    """The distinct quarters of an hour, and each time's. A fleet's equal times stand together."""
    if not len(times):
        return times, times
    runs = Runs.of(times)
    quarters, places = np.unique(runs.keys // _QUARTER, return_inverse=True)
    return quarters, runs.spread(places)
