"""What is kept of a meter's use.

Traits are a mean, a floor, a peak and a swing; see `Summary`. They are stored as little-endian
single-precision numbers, in which NaN means unknown.
"""

import math
import struct
from collections.abc import Sequence

import msgspec

from tegstream.common.times import WEEK
from tegstream.methods.change.summary import LARGEST

Traits = Sequence[float]

FORTNIGHT = 2 * WEEK
YEAR = 26  # fortnights
KEPT = YEAR + 2  # reaches back to the fortnight before this one of last year
MEMORY = 16 * WEEK  # how long `recent` takes to follow a change
SHORT_MEMORY = 6 * WEEK  # the same where last year is unknown, since the change may be the season's

TRAITS = struct.Struct("<4f")
UNKNOWN = TRAITS.pack(*[math.nan] * 4)


class Use(msgspec.Struct, array_like=True, forbid_unknown_fields=True):
    """One meter's state. Files hold the fields by position, so their order is fixed."""

    # What it usually records.
    year: bytes  # the traits of `KEPT` fortnights, oldest first
    fortnight: int  # the last of those, counted from 1970
    learned: int  # how much of that one has been learned, in microseconds
    guessed: int  # whether `year` holds epochs of the present trouble
    recent: bytes  # a running mean of the traits learned
    year_before: bytes  # the same running mean, of the traits a year before each
    variety: float  # a running mean of distinct values in an epoch; 0 if unknown
    stairs_accepted: int
    # What it records now.
    lately: bytes  # the traits of about the last week
    pooled: int  # epochs in `lately`
    lifeless: float  # the share of those that did not look like a live load
    # The evidence of change.
    stage: int
    shortfall: float
    surprise: float
    since: int | None
    depth: float  # the share that has been missing in the last weeks
    readings: int
    used: float
    expected: float


def unknown_use(mean: float) -> Use:
    """For a model that knows only its mean reading, which may be NaN."""
    recent = TRAITS.pack(_bounded(mean), math.nan, math.nan, math.nan)
    return Use(
        year=UNKNOWN * KEPT,
        fortnight=0,
        learned=0,
        guessed=0,
        recent=recent,
        year_before=UNKNOWN,
        variety=0.0,
        stairs_accepted=0,
        lately=UNKNOWN,
        pooled=0,
        lifeless=0.0,
        stage=0,
        shortfall=0.0,
        surprise=0.0,
        since=None,
        depth=0.0,
        readings=0,
        used=0.0,
        expected=0.0,
    )


def _bounded(number: float) -> float:
    return math.copysign(LARGEST, number) if abs(number) > LARGEST else number
