"""What the adaptive method sees in a graph: a portrait of the epoch, and four views of change.

Every array has a row per epoch. Floats are summed only along contiguous last axes, so that a
row's result never depends on the other rows.
"""

import numpy as np

from tegstream.common.arrays import Floats, Ints
from tegstream.methods.graph import HOURS, Graphs, shares
from tegstream.methods.levels import ABOVE_ZERO

VIEWS = ("floor", "peaks", "clock", "graph")

# A portrait is one vector, so that a mean of portraits is a portrait. Floor and peaks come first.
ROUTINE, STEPS = slice(2, 2 + HOURS), slice(2 + HOURS, None)

_MAX_BANDS = 16  # with finer levels, an epoch has too few steps for each cell of the graph
_MARGIN = 0.4  # how far levels reach beyond the training range, in log units: about × 1.5


def log_edges(values: Floats, n_bins: int) -> Floats:
    """Edges halfway between quantiles and equal ratios, with a level for exact zero.

    Quantiles resolve what is common. Ratios resolve what is not, down to a quarter of the base
    load, where a scaled-down meter goes.
    """
    unit, readings = _log_scale(values)
    least, most = readings[[len(readings) // 1000, -1 - len(readings) // 1000]]
    low = least - _MARGIN if least < 0 else np.arcsinh(1)
    high = most + _MARGIN if most > 0 else -np.arcsinh(1)
    grid = np.linspace(low, high, 2000)
    blend = (readings.searchsorted(grid) / len(readings) + np.linspace(0, 1, len(grid))) / 2
    inner = np.interp((np.arange(n_bins - 1) + 0.5) / max(n_bins - 1, 1), blend, grid)
    return np.sort(np.concatenate(([0, ABOVE_ZERO], unit * np.sinh(inner))))


def level_heights(edges: Floats, values: Floats) -> Floats:
    """The middle of each level in log units, so that a difference is a ratio of readings."""
    bounds = np.arcsinh(edges / _log_scale(values)[0])
    middles = (bounds[1:] + bounds[:-1]) / 2
    return np.concatenate(([bounds[0] - _MARGIN], middles, [bounds[-1] + _MARGIN]))


def band_starts(n_levels: int) -> Ints:
    """The first level of each band: neighbouring levels, merged where there are many."""
    return np.arange(0, n_levels, -(-n_levels // _MAX_BANDS))


def in_bands(counts: Ints, *axes: int) -> Ints:
    for axis in axes:
        counts = np.add.reduceat(counts, band_starts(counts.shape[axis]), axis, np.int64)
    return counts


def step_shares(epochs: Graphs) -> Floats:
    """The graph between bands, flattened."""
    return shares(in_bands(epochs.edges, 1, 2).reshape(len(epochs), -1))


def portraits(epochs: Graphs, heights: Floats) -> Floats:
    """Each epoch's base load, height of peaks, daily routine and steps between bands."""
    running = epochs.days.cumsum(axis=-1, dtype=np.int64)
    day_sizes = running[..., -1]
    below, day_weights = running / np.maximum(day_sizes, 1)[..., None], shares(day_sizes)

    def daily(low: float, high: float) -> Floats:
        return _mean_between(below, heights[:, None], low, high)

    # The lower days count, but not the lowest: that may have had a power cut.
    floors = daily(0, 0.05)
    order = np.arange(len(epochs))[:, None], floors.argsort(axis=-1, kind="stable")
    floor = _mean_between(day_weights[order].cumsum(axis=-1), floors[order], 1 / 7, 4 / 7)

    headroom = ((daily(0.95, 1) - daily(0.75, 0.85)) * day_weights).sum(axis=-1)
    peaks = np.log(np.maximum(headroom, 0) + 0.05)

    parts = floor[:, None], peaks[:, None], _routine(epochs), step_shares(epochs)
    return np.concatenate(parts, axis=-1)


def departures(now: Floats, reference: Floats) -> Floats:
    """(k, 4): how far each portrait is from its reference, in the order of `VIEWS`.

    Floor and peaks count only when they fall, since that is what lowers a bill.
    """
    routine, usual = now[:, ROUTINE], reference[:, ROUTINE]
    strength, usual_strength = _mean_square(routine), _mean_square(usual)
    agreement = (routine * usual).sum(axis=-1) / HOURS / np.sqrt(strength * usual_strength)
    # An empty home has no routine at all, which says less than a strong one at the wrong hours.
    clock = (1 - agreement) * np.sqrt(np.sqrt(strength))
    hellinger = np.sqrt(np.square(np.sqrt(now[:, STEPS]) - np.sqrt(reference[:, STEPS])).sum(-1))
    falls = reference[:, :2] - now[:, :2]
    return np.concatenate((falls, clock[:, None], hellinger[:, None]), axis=-1)


def _log_scale(values: Floats) -> tuple[float, Floats]:
    """A quarter of the base load, and the sorted non-zero readings in log units of it.

    arcsinh is a logarithm that also takes zero and negative readings.
    """
    readings = np.sort(values[values != 0]) if values.any() else np.array([1e-9])
    rank = len(readings) // 50
    unit = max(float(np.partition(np.abs(readings), rank)[rank]) / 4, 1e-150)
    return unit, np.arcsinh(readings / unit)


def _mean_between(running: Floats, heights: Floats, low: float, high: float) -> Floats:
    """The mean height between two quantiles, given the running share at each height."""
    weights = np.minimum(np.maximum(running, low), high) - low
    weights[..., 1:] -= weights[..., :-1].copy()
    mean: Floats = (weights * heights).sum(axis=-1) / (high - low)
    return mean


def _routine(epochs: Graphs) -> Floats:
    """Each hour's mean rank among the epoch's readings, from -0.5 to 0.5.

    Ranks ignore how much is used, which changes with the season, and keep when.
    """
    nodes = epochs.nodes
    size = nodes.sum(axis=-1, keepdims=True)
    double_ranks = 2 * nodes.cumsum(axis=-1) - nodes - size
    rank_sums = (epochs.hours * double_ranks[:, None]).sum(axis=-1)
    counts = epochs.hours.sum(axis=-1, dtype=np.int64)
    routine: Floats = _blurred(rank_sums) / np.maximum(_blurred(counts), 1) / (2 * size)
    return routine


def _blurred(by_hour: Ints) -> Ints:
    """Mix in the neighbouring hours, so that dinner an hour late is still dinner."""
    wrapped = np.concatenate((by_hour[:, -1:], by_hour, by_hour[:, :1]), axis=-1)
    blurred: Ints = wrapped[:, :-2] + 2 * by_hour + wrapped[:, 2:]
    return blurred


def _mean_square(routine: Floats) -> Floats:
    """Kept above zero, which flat readings would give."""
    mean: Floats = np.square(routine).sum(axis=-1) / HOURS + 1e-8
    return mean
