"""Lasting change at one meter: evidence that adds up over epochs, against what was expected."""

import math
from array import array
from collections.abc import Sequence
from typing import Literal, NamedTuple

import msgspec
import numpy as np

from tegstream.common.arrays import Floats
from tegstream.common.times import DAY, WEEK

Kind = Literal["fall", "rise", "lifeless", "routine"]

YEAR = 365 * DAY + DAY // 4
SEASONS = 52
OPENS_AT = 4.0


class Summary(NamedTuple):
    """What is kept of an epoch's readings."""

    mean: float
    roughness: float


class Change(NamedTuple):
    """An open change. `used` and `expected` are sums since it began; rates are mean readings."""

    since: int
    evidence: float
    used: float
    expected: float
    used_rate: float
    expected_rate: float
    kind: Kind


class Use(msgspec.Struct, array_like=True, forbid_unknown_fields=True):
    """What a meter has used, and the evidence so far that this has changed."""

    year: bytes
    level: float
    lately: float
    evidence: float
    since: int | None
    used: float
    expected: float


def summarise(values: Floats) -> list[Summary]:
    """A summary of each row of readings, in which NaN is a missing one."""
    present = np.maximum((~np.isnan(values)).sum(axis=1), 1)
    means = np.nansum(values, axis=1) / present
    roughness = np.nansum(np.abs(np.diff(values, axis=1)), axis=1) / present
    return list(map(Summary, means.tolist(), roughness.tolist()))


def learn_use(summaries: Sequence[Summary], starts: Sequence[int], span: int, size: int) -> Use:
    """Learn from the complete training epochs, which begin at `starts` and last `span`."""
    year = array("f", [math.nan] * SEASONS)
    for summary, start in zip(summaries, starts, strict=True):
        year[_season(start + span // 2)] = summary.mean
    recent = [summary.mean for summary in summaries[-8:]]
    use = unknown_use(sum(recent) / len(recent) if recent else math.nan)
    use.year = year.tobytes()
    return use


def unknown_use(mean: float) -> Use:
    """For a model that knows only its mean reading, which may be NaN."""
    return Use(array("f", [math.nan] * SEASONS).tobytes(), mean, mean, 0.0, None, 0.0, 0.0)


def follow(
    use: Use,
    summary: Summary,
    start: int,
    span: int,
    size: int,
    p_value: float | None,
    faulty: bool,
) -> Change | None:
    """Take in a closed epoch, and return the change that is open after it."""
    if p_value is not None and not faulty:
        if math.isnan(use.level):
            use.level = summary.mean
        expected = expected_rate(use, start, span)
        surprise = -math.log10(max(p_value, 1e-3)) - 0.8
        if use.evidence >= OPENS_AT and summary.mean < 0.7 * expected:
            surprise = max(surprise, 0.5)
        use.evidence = min(max(use.evidence + surprise, 0.0), 2 * OPENS_AT)
        use.lately = summary.mean
        if use.evidence:
            use.since = start if use.since is None else use.since
            use.used += summary.mean * size
            use.expected += expected * size
        else:
            accept(use)
            use.level = expected + min(span / WEEK / 4, 1) * (summary.mean - expected)
    if use.since is None or use.evidence < OPENS_AT:
        return None
    kind: Kind = "fall" if use.used < 0.8 * use.expected else "routine"
    return Change(use.since, use.evidence, use.used, use.expected, use.lately, use.level, kind)


def expected_rate(use: Use, start: int, span: int) -> float:
    """The mean reading expected of an epoch, or NaN if that is not known."""
    return use.level


def was_off(use: Use, start: int, span: int) -> bool:
    """Whether the meter was off, or all but off, at about this time of an earlier year."""
    year = array("f", use.year)
    most = max((mean for mean in year if not math.isnan(mean)), default=0.0)
    season = _season(start + span // 2)
    return any(abs(year[(season + step) % SEASONS]) <= 0.02 * most for step in range(-3, 4))


def accept(use: Use) -> None:
    """Take the present behaviour as normal."""
    use.level = use.lately
    use.evidence = use.used = use.expected = 0.0
    use.since = None


def _season(time: int) -> int:
    return time % YEAR * SEASONS // YEAR
