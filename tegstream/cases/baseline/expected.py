"""The baseline: what use is expected of a meter in a week, and how far a week is from that.

A week is reduced to a few traits. Each trait's forecasts are blended by how well each has done, and
a meter's peers give a further forecast of its size. A meter that records a share of its true use
misses all its traits alike, so the misses are pooled into one gap, in which the steadiest count
most.
"""

import math
from collections.abc import Sequence

from msgspec import Struct, field

from tegstream.cases.baseline.trait import (
    ERROR_WEEKS,
    LEVEL_RATE,
    OFFSET,
    RECENT_RATE,
    USUAL_ERROR,
    Forecast,
    Trait,
    blend,
    limited,
)
from tegstream.cases.baseline.week import EXPORTED, FLOOR, PEAK, SIZE, Week
from tegstream.common.records import Record

ALONE = 0.8  # the share at which the size or the floor counts, if the other traits do not follow
MOST_SIZES = 1.5  # a gap is at most so many times that of the size, and has its sign
MOST_ERROR = 0.3  # so that a collapse shows even at the most erratic meter
# A meter shows seasons if its level errs by over so many times as much as its last weeks do.
SEASONAL_TIMES = 1.2
SEASON_SPEED = 15  # times the error beyond that: how far an unknown season may move it in a week
MOST_WEATHER = 3  # times its own error, by which peers may lower what is expected of a meter
FIRST_ERROR_WEEKS = 3  # that `USUAL_ERROR` counts for


class Gap(Struct, gc=False):
    """How far a week is above what was expected, as the log of their ratio."""

    value: float
    error: float  # its usual size, in weeks when nothing is wrong
    weight: float  # less than 1 where little is used and little is expected
    is_of_floor: bool  # the floor has moved by much more than the rest
    season_speed: float  # how far a season that nothing tells of may move the meter in a week


class _Miss(Struct, gc=False):
    value: float
    error: float
    response: float


class Baseline(Record):
    """One meter's traits, in the order of `Week.traits`. There are none until it has used some."""

    traits: list[Trait] = field(default_factory=list)
    n_weeks: int = 0  # that its errors rest on
    time: int = 0  # the middle of the last week that it has seen
    peers_share: float = 1.0  # of what its peers' days give, that it has lately used
    peers_error: float = USUAL_ERROR
    least_error: float = 0.0  # for bills, whose weeks agree whatever the meter does

    @classmethod
    def of_mean(cls, mean: float) -> "Baseline":
        """Return the baseline of a meter of which only the mean reading is known, if that."""
        return cls([Trait.begin(mean, mean)] if mean > 0 else [])

    def knows_season(self, time: int) -> bool:
        return bool(self.traits) and not math.isnan(self.traits[SIZE].season(time))

    def expected(self, trait: int, time: int, by_peers: float = math.nan) -> float:
        """Return what a trait is expected to be, or NaN. `by_peers` is the peers' size."""
        if trait >= len(self.traits):
            return math.nan
        return self.traits[trait].plain(blend(self._forecasts(trait, time, by_peers)).value)

    def mean_reading(self, time: int, by_peers: float = math.nan) -> float:
        """Return the mean reading that is expected around that time, or NaN."""
        exported = self.expected(EXPORTED, time) if len(self.traits) > EXPORTED else 0.0
        return self.expected(SIZE, time, by_peers) - 2 * exported

    def is_blind(self, time: int, by_peers: float) -> bool:
        """Say whether neither an earlier year nor the meter's peers tell of the season."""
        return math.isnan(by_peers) and not self.knows_season(time)

    def least_by_peers(self, time: int, *, from_latest: bool) -> float:
        """Return the least that peers can give, if it is the weather that has moved them.

        `from_latest` allows for a fall that the meter's latest weeks have already had.
        """
        size = self.traits[SIZE]
        own = blend(size.forecasts(time))
        start = min(own.value, size.latest) if from_latest else own.value
        return size.plain(start - MOST_WEATHER * own.error) / self.peers_share

    def gap(self, week: Week, by_peers: float) -> Gap:
        """Return how far the week is from what was expected. Nothing is changed."""
        time = week.time
        misses = []
        for place, (trait, value) in enumerate(zip(self.traits, week.traits, strict=False)):
            forecast = blend(self._forecasts(place, time, by_peers))
            miss = trait.logged(value) - forecast.value
            misses.append(_Miss(miss, forecast.error, _response(forecast.value)))
        pooled, error = _pooled(misses)

        size = misses[SIZE].value
        sign = math.copysign(1, size)
        alone = [sign * ALONE * miss.value * min(error / miss.error, 1) for miss in misses[:PEAK]]
        value = sign * min(max(sign * pooled, *alone), MOST_SIZES * abs(size))
        is_of_floor = len(misses) > FLOOR and sign * misses[FLOOR].value > MOST_SIZES * abs(size)

        trait = self.traits[SIZE]
        response = max(misses[SIZE].response, _response(trait.logged(week.traits[SIZE])))
        weight = min(response * (1 + OFFSET), 1) ** 2
        speed = SEASON_SPEED * max(trait.level_error - SEASONAL_TIMES * trait.season_error, 0)
        speed *= self.is_blind(week.time, by_peers)
        error = max(error, self.least_error)
        return Gap(value, min(error, MOST_ERROR), weight, is_of_floor, speed)

    def see(self, week: Week, *, afresh: bool = False) -> None:
        """Note a week, whether or not it is usual. `afresh` forgets the weeks before it."""
        self.time = week.time
        rate = 1 if afresh else RECENT_RATE
        for trait, value in zip(self.traits, week.traits, strict=False):
            trait.latest += rate * (trait.logged(value) - trait.latest)

    def forget_unlearned_weeks(self) -> None:
        for trait in self.traits:
            trait.latest = trait.recent

    def note_errors(self, week: Week, by_peers: float) -> None:
        time = week.time
        self.n_weeks += 1
        rate = 1 / min(self.n_weeks + FIRST_ERROR_WEEKS, ERROR_WEEKS)
        for trait, value in zip(self.traits, week.traits, strict=False):
            trait.note_errors(trait.logged(value), time, rate)
        if not math.isnan(by_peers):
            self.peers_error += rate * (abs(self._peers_miss(week, by_peers)) - self.peers_error)

    def learn(self, week: Week, by_peers: float = math.nan) -> None:
        """Take a week as usual."""
        time = week.time
        self.add_traits(week.traits, week.traits)
        for trait, value in zip(self.traits, week.traits, strict=False):
            trait.learn(trait.logged(value), time)
        if self.traits and not math.isnan(by_peers):
            self.peers_share *= math.exp(LEVEL_RATE * self._peers_miss(week, by_peers))

    def add_traits(self, values: Sequence[float], usual: Sequence[float]) -> None:
        """Begin the traits that it lacks at these values, with units from their usual ones."""
        n_traits = EXPORTED + bool(usual[EXPORTED]) if usual[SIZE] else 0
        for place in range(len(self.traits), n_traits):
            unit = max(usual[place], OFFSET * usual[SIZE])  # a trait may usually be nothing
            self.traits.append(Trait.begin(values[place], unit))

    def take_as_normal(self, by_peers: float = math.nan) -> None:
        """Expect the latest weeks from now on, and the seasons in proportion to them."""
        if not self.traits:
            return
        size = self.traits[SIZE]
        lately = size.plain(size.latest)
        expected = self.expected(SIZE, self.time, by_peers)
        if lately < OFFSET * OFFSET * size.unit:  # it begins afresh when it is used again
            self.traits = []
            return
        margin = OFFSET * size.unit
        share = lately / expected if expected > margin else 1.0
        self.peers_share *= share
        for trait in self.traits:
            trait.take_as_normal(self.time, share)

    def _forecasts(self, trait: int, time: int, by_peers: float) -> list[Forecast]:
        forecasts = self.traits[trait].forecasts(time)
        if trait == SIZE and not math.isnan(by_peers):
            value = self.traits[SIZE].logged(self.peers_share * by_peers)
            forecasts.append(Forecast(value, self.peers_error))
        return forecasts

    def _peers_miss(self, week: Week, by_peers: float) -> float:
        size = self.traits[SIZE]
        return limited(size.logged(week.traits[SIZE]) - size.logged(self.peers_share * by_peers))


def _response(logged: float) -> float:
    """Return how much of a change of scale a trait of this size shows: none, if it is nothing."""
    return max(1 - OFFSET / math.exp(logged), 1e-6)


def _pooled(misses: list[_Miss]) -> tuple[float, float]:
    """Return the change of scale that best explains the traits' misses, and its usual error."""
    total = value = error = 0.0
    for miss in misses:
        weight = (miss.response / miss.error) ** 2
        total += weight
        value += weight * miss.value / miss.response
        error += weight * miss.error / miss.response
    return value / total, error / total


def learn_baseline(weeks: Sequence[Week], least_error: float = 0.0) -> Baseline:
    """Learn from a meter's sound weeks of training, just as from later weeks that are usual."""
    baseline = Baseline(least_error=least_error)
    if not weeks:
        return baseline
    columns = [sorted(column) for column in zip(*(week.traits for week in weeks), strict=True)]
    # A wild reading must not set a unit.
    usual = [sum(column[: len(column) * 9 // 10 + 1]) / len(column) for column in columns]
    baseline.add_traits(weeks[0].traits, usual)
    for week in weeks if baseline.traits else ():
        baseline.see(week)
        if week is not weeks[0]:
            baseline.note_errors(week, math.nan)
        baseline.learn(week)
    for trait in baseline.traits:
        if baseline.knows_season(baseline.time):  # a strong season differs from year to year
            trait.season_error = max(trait.season_error, trait.level_error / 2)
    return baseline
