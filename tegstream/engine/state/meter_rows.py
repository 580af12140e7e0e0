"""A row for each meter of a feed, as `status --meters` and the live page list them.

The rows are made from saved records, so they need no model and no running engine.
"""

from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from typing import Literal, NamedTuple

from tegstream.cases.subjects import CaseState
from tegstream.common.times import find_zone, from_micros
from tegstream.series.names import Series
from tegstream.series.stages.gate import COUNTED_INTERVAL
from tegstream.series.stages.stage import NEVER
from tegstream.storage.schema import FeedState, OpenState

Standing = Literal["watched", "warming up", "retired", "not seen", "no model"]


class MeterRow(NamedTuple):
    """How one meter stands. Without dates, a time is a reading's position."""

    meter: str | None
    standing: Standing
    last_seen: datetime | int | None = None
    warming_up: bool = False
    drops: int = 0
    last_verdict: str | None = None
    judged_until: datetime | int | None = None
    case: str | None = None
    channel: str | None = None


def meter_rows(
    feed: FeedState, meters: Iterable[tuple[str | None, OpenState, bool]]
) -> Iterator[MeterRow]:
    """`meters` are those that have sent readings, each with whether it is warming up."""
    for name, state, is_warming_up in meters:
        if (name or "") not in feed.left_out:
            yield _row(feed, name, state, is_warming_up)
    absent = {one.name: one.cases for one in feed.never_sent}
    for name in dict.fromkeys([*absent, *feed.left_out, *feed.skipped.meters]):
        count, latest = feed.skipped.meters.get(name, (0, NEVER))
        standing: Standing = "not seen" if name in absent else "no model"
        yield MeterRow(
            **Series.named(name)._asdict(),
            standing="retired" if name in feed.retired else standing,
            last_seen=_moment(feed, latest),
            drops=count,
            case=_strongest(absent.get(name, ())),
        )


def _row(feed: FeedState, name: str | None, state: OpenState, is_warming_up: bool) -> MeterRow:
    standing: Standing = "warming up" if is_warming_up else "watched"
    if state.gate.newest <= feed.retired.get(name or "", NEVER - 1):
        standing = "retired"
    latest = state.gate.newest if feed.clock == "count" else state.gate.presence.latest
    grid = state.epochs.grid
    judged_until = grid.origin + state.epochs.first * grid.interval if state.last_status else NEVER
    return MeterRow(
        **Series.named(name)._asdict(),
        standing=standing,
        last_seen=_moment(feed, latest),
        warming_up=is_warming_up,
        drops=state.n_dropped,
        last_verdict=state.last_status or None,
        judged_until=_moment(feed, judged_until),
        case=_strongest(state.cases),
    )


def _strongest(cases: Iterable[CaseState]) -> str | None:
    case = max(
        (case for case in cases if not case.is_hidden or case.among_channels),
        key=lambda case: case.evidence,
        default=None,
    )
    return case.kind if case else None


def _moment(feed: FeedState, time: int) -> datetime | int | None:
    if time == NEVER:
        return None
    if feed.clock == "count":
        return time // COUNTED_INTERVAL
    if feed.clock == "naive":
        return from_micros(time, None)
    return from_micros(time, find_zone(feed.zone) if feed.zone else UTC)
