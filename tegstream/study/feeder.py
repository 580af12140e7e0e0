"""Computes a parent meter for homes, for the demo and the feeder trial. See docs/parents.md.

The parent records the sum of the homes' use, plus losses in the lines, street lights at night, and
a little noise of its own.
"""

from collections.abc import Sequence

import numpy as np

from tegstream.common.arrays import Array, Floats

LOSSES = 0.02, 0.06  # half in step with each home, and half with the square of each phase
STREET_LIGHTS = 0.03
NOISE = 0.005
N_PHASES = 3


def supply_of(homes: Sequence[Floats], times: Array, rng: np.random.Generator) -> Floats:
    """Return what the meter of these homes' transformer would record.

    Their use must have no gaps.
    """
    use = np.array(homes)
    total = use.sum(axis=0)
    half = rng.uniform(*LOSSES) / 2
    linear = rng.uniform(0, 2 * half, len(use)) @ use
    squares = np.sum([use[phase::N_PHASES].sum(axis=0) ** 2 for phase in range(N_PHASES)], axis=0)
    quadratic = squares * half * total.mean() / squares.mean()
    is_dark = _is_dark(times)
    lights = is_dark * STREET_LIGHTS * total.mean() / is_dark.mean()
    supply: Floats = (total + linear + quadratic + lights) * rng.normal(1, NOISE, len(total))
    return supply


def _is_dark(times: Array) -> Array:
    """Return which times are at night. Nights last from 10 to 14 hours, and are longest in June."""
    days = (times - times.astype("datetime64[Y]")) / np.timedelta64(1, "D")
    night = 12 + 2 * np.cos(2 * np.pi * (days - 172) / 365)
    is_dark: Array = np.abs(days % 1 * 24 - 12) > 12 - night / 2
    return is_dark
