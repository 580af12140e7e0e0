"""What is kept of a meter's use.

Traits are a mean, a floor, a peak and a swing; see `Summary`. They are stored as little-endian
single-precision numbers, in which NaN means unknown.
"""

import math
import struct
from collections.abc import Sequence

from tegstream.cases.summary import LARGEST
from tegstream.common.records import Record
from tegstream.common.times import WEEK

Traits = Sequence[float]

FORTNIGHT = 2 * WEEK
YEAR = 26  # fortnights
KEPT = YEAR + 2  # reaches back to the fortnight before this one of last year
MEMORY = 16 * WEEK  # how long `recent` takes to follow a change
SHORT_MEMORY = 6 * WEEK  # the same where last year is unknown, since the change may be the season's

QUIET, ALARMED, SHORT, SETTLING = range(4)  # these numbers are saved in files

TRAITS = struct.Struct("<4f")
UNKNOWN = TRAITS.pack(*[math.nan] * 4)
USUAL_ERRORS = TRAITS.pack(*[0.14] * 4)  # of a home
LEAST_COVERAGE = 0.35  # of its readings, that an epoch needs to say anything of use
LARGEST_ERROR = 0.5  # that one epoch counts for
LEVELS_KEPT = 5  # two weeks before a step, the week that it falls in, and two after
STEP_SHARE = 0.62  # of the level before, under which those two are a step down


class Use(Record):
    """One meter's state. Model files hold it too, so new fields go last."""

    # What it usually records.
    year: bytes = UNKNOWN * KEPT  # the traits of `KEPT` fortnights, oldest first
    fortnight: int = 0  # the last of those, counted from 1970
    learned: int = 0  # how much of that one has been learned, in microseconds
    guessed: int = 0  # whether `year` holds epochs of the present trouble
    recent: bytes = UNKNOWN  # a running mean of the traits learned
    year_before: bytes = UNKNOWN  # the same running mean, of the traits a year before each
    variety: float = 0.0  # a running mean of distinct values in an epoch; 0 if unknown
    stairs_accepted: int = 0
    # What it records now.
    lately: bytes = UNKNOWN  # the traits of about the last week
    pooled: int = 0  # epochs in `lately`
    lifeless: float = 0.0  # the share of those that did not look like a live load
    # The evidence of change.
    stage: int = 0
    shortfall: float = 0.0
    surprise: float = 0.0
    since: int | None = None
    depth: float = 0.0  # the share that has been missing in the last weeks
    readings: int = 0
    used: float = 0.0
    expected: float = 0.0
    # New in 0.3.
    errors: bytes = USUAL_ERRORS  # running means of the share by which each trait was missed
    levels: tuple[float, ...] = ()  # of the last weeks, while the season is unknown
    level_week: int = 0  # the last of those, counted from 1970
    is_sudden: bool = False  # the present fall began with a step
    onset_surprise: float = 0.0  # of the verdicts with which the present trouble began
    was_excused: bool = False  # a gradual fall has been taken for the season
    guided: float = math.nan  # what peers made of `lately`'s mean
    has_lapsed: bool = False  # the last change did not end by a return


def unknown_use(mean: float) -> Use:
    """For a model that knows only its mean reading, which may be NaN."""
    bounded = math.copysign(LARGEST, mean) if abs(mean) > LARGEST else mean
    return Use(recent=TRAITS.pack(bounded, math.nan, math.nan, math.nan))


def level_of(traits: Traits) -> float:
    """Mild weather lowers the mean sooner than the peak. A loss lowers both."""
    return math.sqrt(max(traits[0], 0.0) * max(traits[2], 0.0))
