"""Makes one case of a silence or a wrong clock, which befalls all of a meter's channels.

Each channel finds the trouble by itself, and `marked` gives its case a role. The channel at which
it was known first has the case, and at a tie that is the first by name. At the others the case is a
hidden repeat, unless it outlasts the first by over a day and so becomes a case of its own.
"""

from msgspec import Struct
from msgspec.structs import replace

from tegstream.cases.check import Finding, Kept
from tegstream.cases.feed import Feed
from tegstream.cases.subjects import CaseState, HeardMeter, Tracked
from tegstream.common.times import DAY

FIRST, REPEAT, OUTLASTS = range(3)  # these numbers are saved in files
TOGETHER = DAY  # within which two channels' cases begin, or end, as one
_MOST_KEPT = 256  # ended cases, which covers the year that a recurring silence can last


class _Ended(Struct):
    cases: tuple[tuple[str, int, int, int], ...] = ()  # each one's kind, since, until and role


_ENDED = Kept("channels", _Ended)


def marked(found: Finding, feed: Feed) -> Finding:
    """The finding, with its role among the meter's channels."""
    meter, case = found.meter, found.case
    before = meter.case(case.kind)
    role = before.among_channels if before else None
    if role in (None, REPEAT):
        last = case.last if found.until is None else found.until
        ends = [until for until, theirs in _alike(meter, case, feed) if theirs != REPEAT]
        is_covered = any(until is None or last <= until + TOGETHER for until in ends)
        role = REPEAT if is_covered else OUTLASTS if ends else FIRST
    assert role is not None
    if found.until is not None and isinstance(meter, HeardMeter):
        ended = *_ENDED.of(meter).cases, (case.kind, case.since, found.until, role)
        _ENDED.keep(meter, _Ended(ended if feed.has_ended else ended[-_MOST_KEPT:]))
    return found._replace(case=replace(case, among_channels=role, is_hidden=role == REPEAT))


def is_shared(meter: Tracked, case: CaseState, feed: Feed) -> bool:
    """Whether the other channels have had the trouble for as long, so the case names no channel."""
    if case.among_channels != FIRST:
        return False
    ends = [until for until, _ in _alike(meter, case, feed)]
    if any(until is not None and until + TOGETHER < case.last for until in ends):
        return False
    return bool(ends) and not any(_was_spared(other, case) for other in feed.siblings(meter))


def _was_spared(channel: Tracked, case: CaseState) -> bool:
    """Whether a channel sent all through a trouble that would have been a case there too."""
    if not isinstance(channel, HeardMeter) or channel.case(case.kind):
        return False
    would_show = 0 < channel.longest_gap <= case.last - case.since - TOGETHER
    has_sent = channel.arrivals.first < case.since < channel.arrivals.valued - TOGETHER
    return would_show and has_sent and channel.ended_at(case.kind) < case.since


def _alike(meter: Tracked, case: CaseState, feed: Feed) -> list[tuple[int | None, int]]:
    """The end and the role of each case that began with this one at the other channels."""
    found: list[tuple[int | None, int]] = []
    for other in feed.siblings(meter):
        if (theirs := other.case(case.kind)) and abs(theirs.since - case.since) <= TOGETHER:
            found.append((None, theirs.among_channels))
        for kind, since, until, role in (
            _ENDED.of(other).cases if isinstance(other, HeardMeter) else ()
        ):
            if kind == case.kind and abs(since - case.since) <= TOGETHER:
                found.append((until, role))
    return found
