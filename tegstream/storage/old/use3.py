"""Rewrites what formats 2 and 3 kept of a meter's use as today's baseline.

They kept four traits on a plain scale: their running mean, their values in the last 28 fortnights,
and the share by which each was missed. An open change keeps its sums, so it goes on as it was. They
did not keep exports apart, so the baseline of a meter that exports begins afresh.
"""

import math
import struct
from typing import Any

from msgspec import msgpack

from tegstream.cases.baseline.departure import FALL, KEPT, PATTERN, Departure, Use
from tegstream.cases.baseline.expected import Baseline
from tegstream.cases.baseline.following import Together
from tegstream.cases.baseline.peers import Peers
from tegstream.cases.baseline.trait import ERROR_WEEKS, FORTNIGHT, USUAL_ERROR
from tegstream.cases.baseline.week import Week
from tegstream.cases.check import Queue
from tegstream.common.records import encode

Fields = list[Any]

_TRAITS = struct.Struct("<4f")  # the mean, the floor, the peak and the swing
# Places of fields.
_YEAR, _FORTNIGHT, _GUESSED, _RECENT, _YEAR_BEFORE, _LATELY, _STAGE = 0, 1, 3, 4, 5, 8, 11
_SINCE, _DEPTH, _READINGS, _USED, _EXPECTED, _ERRORS = range(14, 20)
_DIRECTIONS = {1: PATTERN, 2: FALL}  # by the stages in which a change was open
_DEEPEST = 0.9


def upgraded(packed: bytes) -> bytes:
    """Return an encoded `Use`, from one of any format. Only the old ones begin with bytes."""
    fields = msgpack.decode(packed)
    return use(fields) if isinstance(fields[_YEAR], bytes) else packed


def use(fields: Fields) -> bytes:
    return encode(_use(fields))


def together(fields: Fields) -> bytes:
    old_use, old_peers = fields
    new = Together(_use(old_use))
    if old_peers:
        names, means, slopes, offsets, used, fitted, error, share = old_peers
        new.peers = Peers(tuple(names), tuple(means), tuple(slopes), tuple(offsets), error)
        new.use.baseline.peers_error = error
        new.use.baseline.peers_share = share * (used / fitted if used > 0 < fitted else 1)
    return encode(new)


def waiting(fields: Fields) -> bytes:
    """Each epoch that waited for the meter's peers becomes a week of its own."""
    count, packed = fields
    weeks = []
    for epoch in msgpack.decode(b"\xdd" + count.to_bytes(4) + packed):
        start, end, local_start, (*traits, readings, _, _), p_value, faulty = epoch
        sizes = (*(max(trait, 0.0) for trait in traits), 0.0)
        surprise = -math.log10(max(p_value or 1, 0.005))
        slots = max(readings, 1)
        weeks.append(
            Week(start, end, local_start, end - start, sizes, readings, slots, surprise, faulty)
        )
    return Queue.packed(map(encode, weeks))


def _use(fields: Fields) -> Use:
    new = Use(_baseline(fields))
    if (direction := _DIRECTIONS.get(fields[_STAGE])) is not None:
        lasted = max(new.baseline.time - fields[_SINCE], 0)
        departure = Departure(direction, fields[_SINCE], total=KEPT, is_open=True, lasted=lasted)
        departure.n_weeks = 2 * lasted // FORTNIGHT
        departure.gap = math.log(1 - min(fields[_DEPTH], _DEEPEST))
        departure.readings, departure.used, departure.expected = fields[_READINGS:_ERRORS]
        departure.has_guessed = bool(fields[_GUESSED])
        new.departure, new.pattern = (departure, None) if direction == FALL else (None, departure)
    return new


def _baseline(fields: Fields) -> Baseline:
    recent = _TRAITS.unpack(fields[_RECENT])
    year = list(_TRAITS.iter_unpack(fields[_YEAR]))
    exports = any(mean < floor for mean, floor, _, _ in [recent, *year])
    if exports or math.isnan(sum(recent)):
        return Baseline.of_mean(math.nan if exports else recent[0])
    baseline = Baseline(n_weeks=ERROR_WEEKS, time=fields[_FORTNIGHT] * FORTNIGHT)
    sizes = [*(max(trait, 0.0) for trait in recent), 0.0]
    baseline.add_traits(sizes, sizes)
    errors = _TRAITS.unpack(fields[_ERRORS]) if len(fields) > _ERRORS else [USUAL_ERROR] * 4
    year_before, lately = (_TRAITS.unpack(fields[place]) for place in (_YEAR_BEFORE, _LATELY))
    for place, trait in enumerate(baseline.traits):
        for ago, traits in enumerate(year[:1:-1]):
            if traits[place] >= 0:
                trait.learn_season(trait.logged(traits[place]), baseline.time - ago * FORTNIGHT)
        # Its errors were those of the season. That of the level is the spread of the year.
        known = [abs(one - trait.level) for one in trait.fortnights() if not math.isnan(one)]
        trait.season_error = errors[place]
        trait.level_error = max(errors[place], sum(known) / max(len(known), 1))
        if year_before[place] >= 0:
            trait.drift = (trait.level - trait.logged(year_before[place])) / 2
        if lately[place] >= 0 and fields[_STAGE] in _DIRECTIONS:
            trait.latest = trait.logged(lately[place])
    return baseline
