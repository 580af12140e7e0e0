"""Simulated tampering, for trials.

An attack takes the stretch of readings to tamper with, a row per day from a Monday, and a random
generator. It returns tampered readings, leaves its input alone, and keeps missing readings (NaN)
missing. A day may have any number of readings. Its base is its 10th percentile.

Each attack's docstring says what the meter records under it.

>>> reverse(np.array([[1.0, 2.0, 3.0]]), np.random.default_rng(0))
array([[3., 2., 1.]])
>>> tamper([4, 2, 8, 6], "flat", per_day=2)
array([3., 3., 7., 7.])
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

from tegstream.common.arrays import Bools, Floats, Ints
from tegstream.common.errors import UsageError, suggest
from tegstream.core.settings import MAX_EPOCH_SIZE, whole_number
from tegstream.series.from_values import as_values

Attack = Callable[[Floats, Generator], Floats]


def half(days: Floats, rng: Generator) -> Floats:
    """Every reading × 0.5."""
    return days * 0.5


def scale(days: Floats, rng: Generator) -> Floats:
    """Each day × one factor from 0.1 to 0.8."""
    return days * rng.uniform(0.1, 0.8, (len(days), 1))


def jitter(days: Floats, rng: Generator) -> Floats:
    """Each reading × its own factor from 0.1 to 0.8."""
    return days * rng.uniform(0.1, 0.8, days.shape)


def skim(days: Floats, rng: Generator) -> Floats:
    """Each reading × its own factor from 0.25 to 1.1."""
    return days * rng.uniform(0.25, 1.1, days.shape)


def bypass(days: Floats, rng: Generator) -> Floats:
    """Zero from a random time before 20:00, for 4 to 24 hours, until midnight at the latest."""
    n_days, per_day = days.shape
    shortest = max(1, round(per_day / 6))
    start = rng.integers(0, max(1, per_day - shortest), (n_days, 1))
    stop = start + rng.integers(shortest, per_day + 1, (n_days, 1))
    slots = np.arange(per_day)
    return np.where((start <= slots) & (slots < stop) & ~np.isnan(days), 0.0, days)


def clip(days: Floats, rng: Generator) -> Floats:
    """Capped at the day's 75th percentile."""
    return _each_day(days, lambda day: np.minimum(day, np.percentile(day, 75)))


def flat(days: Floats, rng: Generator) -> Floats:
    """The day's mean throughout."""
    return _each_day(days, np.mean)


def noisy_mean(days: Floats, rng: Generator) -> Floats:
    """The day's mean × a factor from 0.1 to 0.8 for each reading."""
    return jitter(flat(days, rng), rng)


def swap(days: Floats, rng: Generator) -> Floats:
    """The first nine hours exchanged with the largest later readings, largest first."""

    def exchange(day: Floats) -> Floats:
        early = np.arange(round(len(day) * 9 / 24))
        largest = len(early) + np.argsort(-day[len(early) :], kind="stable")[: len(early)]
        day[early], day[largest] = day[largest], day[early]
        return day

    return _each_day(days, exchange)


def reverse(days: Floats, rng: Generator) -> Floats:
    """Each day backwards."""
    return _each_day(days, np.flip)


def shift(days: Floats, rng: Generator) -> Floats:
    """Each day rotated eight hours later."""
    return _each_day(days, lambda day: np.roll(day, round(len(day) / 3)))


def shave(days: Floats, rng: Generator) -> Floats:
    """Every reading × 0.7, as when one phase is lost."""
    return days * 0.7


def above_half(days: Floats, rng: Generator) -> Floats:
    """The day's base and half of what is above it: large appliances wired round the meter."""
    return _above_base(days, 1 / 2)


def above_third(days: Floats, rng: Generator) -> Floats:
    """The day's base and a third of what is above it."""
    return _above_base(days, 1 / 3)


def evening(days: Floats, rng: Generator) -> Floats:
    """× 0.3 from 17:00 to 22:00."""
    return np.where(_between(days, 17, 22), days * 0.3, days)


def daytime(days: Floats, rng: Generator) -> Floats:
    """From 07:00 to 22:00, capped at readings drawn from that day's 00:00 to 05:00."""
    tampered = days.astype(np.float64)
    awake, asleep = _between(days, 7, 22), _between(days, 0, 5)
    for day in tampered:
        if len(low := day[asleep & ~np.isnan(day)]):
            day[awake] = np.minimum(day[awake], rng.choice(low, awake.sum()))
    return tampered


def weekend(days: Floats, rng: Generator) -> Floats:
    """× 0.2 on Saturday and Sunday."""
    return np.where(_weekdays(days) >= 5, days * 0.2, days)


def subtract(days: Floats, rng: Generator) -> Floats:
    """Less 0.3 of the stretch's mean, but not below zero."""
    return (days - 0.3 * float(_present(days).mean())).clip(min=0)


def replay(days: Floats, rng: Generator) -> Floats:
    """The stretch's third-lowest day, every day."""
    gaps = np.isnan(days).sum(axis=1)
    fullest = days[gaps == gaps.min()]
    lowest = np.nansum(fullest, axis=1).argsort(kind="stable")[:3]
    return _instead(days, fullest[lowest[-1]])


def freeze(days: Floats, rng: Generator) -> Floats:
    """The stretch's first reading throughout Monday and Tuesday."""
    return _instead(days, np.where(_weekdays(days) < 2, _present(days)[0], days))


def double(days: Floats, rng: Generator) -> Floats:
    """Every reading × 2."""
    return days * 2


def leak(days: Floats, rng: Generator) -> Floats:
    """Plus half of the stretch's mean."""
    return days + float(_present(days).mean()) / 2


def saturate(days: Floats, rng: Generator) -> Floats:
    """Above the stretch's median size, only the square root of the ratio counts: a magnet."""
    knee = np.median(np.abs(_present(days)))
    return np.where(days > knee, np.sqrt(knee) * np.sqrt(np.abs(days)), days)


def night(days: Floats, rng: Generator) -> Floats:
    """× 0.3 from 23:00 to 06:00."""
    return np.where(_between(days, 6, 23), days, days * 0.3)


def alternate(days: Floats, rng: Generator) -> Floats:
    """× 0.4 on every other day."""
    return np.where(np.arange(len(days))[:, None] % 2, days, days * 0.4)


def dropout(days: Floats, rng: Generator) -> Floats:
    """One reading in five, at random, is zero."""
    return days * (rng.random(days.shape) >= 0.2)


def smooth(days: Floats, rng: Generator) -> Floats:
    """0.9 of the mean of the readings within an hour and a half."""
    reach = max(1, round(days.shape[1] / 16))

    def blur(day: Floats) -> Floats:
        window = np.full(2 * reach + 1, 0.9 / (2 * reach + 1))
        return np.convolve(np.pad(day, reach, "edge"), window, "valid")

    return _each_day(days, blur)


def shuffle(days: Floats, rng: Generator) -> Floats:
    """Each day in a random order."""
    return _each_day(days, rng.permutation)


def coarse(days: Floats, rng: Generator) -> Floats:
    """Rounded down to a whole number of steps, each a third of the stretch's mean size."""
    step = float(np.abs(_present(days)).mean()) / 3 or 1.0
    return np.floor(days / step) * step


def deadband(days: Floats, rng: Generator) -> Floats:
    """The stretch's lowest quarter of readings are zero: a brake that only large loads overcome."""
    return days * (days > float(np.percentile(_present(days), 25)))


def estimate(days: Floats, rng: Generator) -> Floats:
    """The stretch's mean day × a factor from 0.7 to 0.9 for each reading: an invented profile."""
    usual = np.nansum(days, axis=0) / np.maximum((~np.isnan(days)).sum(axis=0), 1)
    return _instead(days, usual * rng.uniform(0.7, 0.9, days.shape))


def hold(days: Floats, rng: Generator) -> Floats:
    """The lowest reading of every two hours stands for them all."""
    length = max(2, round(days.shape[1] / 12))

    def lowest(day: Floats) -> Floats:
        blocks = np.minimum.reduceat(day, np.arange(0, len(day), length))
        return blocks.repeat(length)[: len(day)]

    return _each_day(days, lowest)


def relay(days: Floats, rng: Generator) -> Floats:
    """The stretch's highest fifth of readings × 0.25: a shunt that a high load switches in."""
    return np.where(days > np.percentile(_present(days), 80), days * 0.25, days)


def _by_name(*attacks: Attack) -> dict[str, Attack]:
    return {attack.__name__.replace("_", "-"): attack for attack in attacks}


ATTACKS = _by_name(half, scale, jitter, skim, bypass, clip, flat, noisy_mean, swap, reverse, shift)

# Nothing may be tuned on "unseen": it is there to show how a method does on what it never met.
ATTACK_SETS = {
    "first": ATTACKS,
    "wider": _by_name(shave, above_half, above_third, evening, daytime, weekend)
    | _by_name(subtract, replay, freeze, double, leak),
    "unseen": _by_name(saturate, night, alternate, dropout, smooth, shuffle)
    | _by_name(coarse, deadband, estimate, hold, relay),
}
_ALL = {name: attack for attacks in ATTACK_SETS.values() for name, attack in attacks.items()}


def tamper(values: Any, attack: str, *, per_day: int = 48, seed: int | Generator = 0) -> Floats:
    """Apply an attack from `ATTACK_SETS`, by name, to a series that begins on a Monday at 00:00."""
    if attack not in _ALL:
        hint = suggest(str(attack), _ALL) or f" Choose from {', '.join(_ALL)}."
        raise UsageError(f"Unknown attack {attack!r}.{hint}")
    per_day = whole_number("per_day", per_day, 1, MAX_EPOCH_SIZE)
    readings = as_values(values)
    if np.isnan(readings).all():
        return readings.copy()
    days = np.pad(readings, (0, -len(readings) % per_day), constant_values=np.nan)
    tampered = _ALL[attack](days.reshape(-1, per_day), np.random.default_rng(seed))
    return tampered.ravel()[: len(readings)]


def _each_day(days: Floats, change: Callable[[Floats], Any]) -> Floats:
    """Apply `change` to a copy of the readings that each day has."""
    changed = days.astype(np.float64)
    for day in changed:
        if (present := ~np.isnan(day)).any():
            day[present] = change(day[present])
    return changed


def _above_base(days: Floats, share: float) -> Floats:
    def shrink(day: Floats) -> Floats:
        return day - (1 - share) * np.maximum(day - float(np.percentile(day, 10)), 0)

    return _each_day(days, shrink)


def _between(days: Floats, begin: int, end: int) -> Bools:
    """Which of a day's readings start from hour `begin` and before hour `end`."""
    hours = np.arange(days.shape[1]) * 24 // days.shape[1]
    return np.isin(hours, range(begin, end))


def _weekdays(days: Floats) -> Ints:
    return np.arange(len(days))[:, None] % 7


def _present(days: Floats) -> Floats:
    return days[~np.isnan(days)]


def _instead(days: Floats, forged: Floats) -> Floats:
    """Return the forged readings wherever both they and real ones exist, and else the real ones."""
    return np.where(np.isnan(days + forged), days, forged)
