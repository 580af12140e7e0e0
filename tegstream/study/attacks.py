"""Simulated tampering, for trials.

An attack takes readings with a row per day, and a random generator. It returns tampered
readings, leaves its input alone, and keeps missing readings (NaN) missing. A day may have any
number of readings.

>>> reverse(np.array([[1.0, 2.0, 3.0]]), np.random.default_rng(0))
array([[3., 2., 1.]])
>>> tamper([4, 2, 8, 6], "flat", per_day=2)
array([3., 3., 7., 7.])
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

from tegstream.common.arrays import Floats
from tegstream.common.errors import UsageError, suggest
from tegstream.engine.settings import MAX_EPOCH_SIZE, whole_number
from tegstream.series.inputs import as_values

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


ATTACKS: dict[str, Attack] = {
    attack.__name__.replace("_", "-"): attack
    for attack in (half, scale, jitter, skim, bypass, clip, flat, noisy_mean, swap, reverse, shift)
}


def tamper(values: Any, attack: str, *, per_day: int = 48, seed: int | Generator = 0) -> Floats:
    """Apply one of `ATTACKS`, by name, to a series that begins at midnight."""
    if attack not in ATTACKS:
        hint = suggest(str(attack), ATTACKS) or f" Choose from {', '.join(ATTACKS)}."
        raise UsageError(f"Unknown attack {attack!r}.{hint}")
    per_day = whole_number("per_day", per_day, 1, MAX_EPOCH_SIZE)
    readings = as_values(values)
    days = np.pad(readings, (0, -len(readings) % per_day), constant_values=np.nan)
    tampered = ATTACKS[attack](days.reshape(-1, per_day), np.random.default_rng(seed))
    return tampered.ravel()[: len(readings)]


def _each_day(days: Floats, change: Callable[[Floats], Any]) -> Floats:
    """Apply `change` to a copy of the readings that each day has."""
    changed = days.astype(np.float64)
    for day in changed:
        if (present := ~np.isnan(day)).any():
            day[present] = change(day[present])
    return changed
