"""Turns times as a file writes them into instants, each with its offset from UTC.

With a time zone, wall-clock times are placed through its clock changes. Rows whose time does not
exist there are marked as impossible, for the caller to report.
"""

from collections.abc import Callable
from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from tegstream.common.arrays import Bools, Floats, Ints
from tegstream.common.times import DAY, SECOND
from tegstream.formats.columns.convert import NO_OFFSET, Times
from tegstream.formats.layout import Timing
from tegstream.series.readings import Clock
from tegstream.series.zones import end_offsets, offsets_at, to_instants, wall_offsets

_PAST_THE_END = "its hour is past the end of the day (see --tz)"


class Placed(NamedTuple):
    clock: Clock
    times: Ints
    offsets: Ints
    impossible: dict[str, Bools]  # by reason


def place(
    times: Times,
    values: Floats,
    timing: Timing,
    zone: tzinfo | None,
    is_second_pass: Callable[[int], bool],
) -> Placed:
    """Turn a column's times into instants, in `zone` if there is one.

    When the clocks go back, an hour comes twice. `is_second_pass` is called with the index of each
    time in such an hour, in order, and says whether the later of the two instants is meant.
    """
    if not zone or timing.zone == "utc":
        placed = _as_written(times, timing, aware=bool(zone) or timing.zone != "none")
    elif times.elapsed is None:
        placed = _on_the_wall_clock(times, values, timing, zone, is_second_pass)
    else:
        placed = _since_midnight(times, times.elapsed, zone)
    return placed._replace(offsets=offsets_at(placed.times, zone)) if zone else placed


def _as_written(times: Times, timing: Timing, *, aware: bool) -> Placed:
    unzoned = times.offsets == NO_OFFSET
    impossible = {}
    if timing.zone == "offsets":
        impossible["its time has no offset, unlike the others (see --tz)"] = unzoned
    elif not aware:
        impossible["its time has an offset, unlike the others (see --tz)"] = ~unzoned
    if unzoned.all():
        instants, offsets = times.wall, np.zeros(len(unzoned), np.int32)
    else:
        offsets = np.where(unzoned, 0, times.offsets).astype(np.int32)
        instants = to_instants(times.wall, offsets)
    if times.elapsed is not None:
        impossible[_PAST_THE_END] = times.elapsed >= DAY
        instants = instants + times.elapsed
    return Placed("aware" if aware else "naive", instants, offsets, impossible)


def _on_the_wall_clock(
    times: Times,
    values: Floats,
    timing: Timing,
    zone: tzinfo,
    is_second_pass: Callable[[int], bool],
) -> Placed:
    unzoned = times.offsets == NO_OFFSET
    if not unzoned.any():
        return Placed("aware", to_instants(times.wall, times.offsets), times.offsets, {})
    if timing.marks_ends:
        before, after = end_offsets(times.wall, zone, ~np.isnan(values))
    else:
        before, after = wall_offsets(times.wall, zone)
    offsets = np.where(unzoned, before, times.offsets)
    for index in np.flatnonzero(unzoned & (before > after)).tolist():
        if is_second_pass(index):
            offsets[index] = after[index]
    impossible = {f"its time does not exist in {zone} (see --tz)": unzoned & (before < after)}
    return Placed("aware", to_instants(times.wall, offsets), offsets, impossible)


def _since_midnight(times: Times, elapsed: Ints, zone: tzinfo) -> Placed:
    """Place times that are counted from midnight, such as "hour 25". The count runs on through a
    clock change, so a day may have 23 or 25 hours.
    """
    at_start, _ = wall_offsets(times.wall, zone)
    at_end, _ = wall_offsets(times.wall + DAY, zone)
    day_length = DAY + (at_start - at_end).astype(np.int64) * SECOND
    offsets = np.where(times.offsets == NO_OFFSET, at_start, times.offsets)
    instants = to_instants(times.wall, offsets) + elapsed
    return Placed("aware", instants, offsets, {_PAST_THE_END: elapsed >= day_length})
