"""Why an epoch was flagged, in the user's units.

Each finder takes k flagged epochs and their references, as shares, and names the one difference
of its kind that stands out most in each.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from tegstream.common.arrays import Bools, Floats, Ints
from tegstream.common.times import epoch_noun
from tegstream.core.graph import Graphs, shares
from tegstream.core.levels import ABOVE_ZERO, are_of_flat_data
from tegstream.core.method import Cause, Trained

MAX_CAUSES = 3


class Candidate(NamedTuple):
    strength: float
    word: Callable[[], Cause]  # wording costs more than finding, so only the chosen get it


def graph_causes(
    epochs: Graphs, reference: Graphs, models: Sequence[Trained]
) -> list[tuple[Cause, ...]]:
    """Each epoch's causes against its own reference graph, or against one for all."""
    levels = np.arange(epochs.n_levels)
    kinds = (
        level_findings(shares(epochs.nodes), shares(reference.nodes), models),
        *step_findings(shares(epochs.cells), shares(reference.cells), levels, models),
    )
    return [strongest(findings) for findings in zip(*kinds, strict=True)]


def strongest(findings: Sequence[Candidate]) -> tuple[Cause, ...]:
    """The top few causes, without those that are slight beside the first."""
    ranked = sorted(findings, key=lambda finding: -finding.strength)[:MAX_CAUSES]
    first, *rest = ranked
    return first.word(), *(word() for strength, word in rest if strength > first.strength / 2)


def gap(observed: Floats, expected: Floats) -> Floats:
    """How far apart two shares are. From 1% to 10% is further than from 41% to 50%."""
    inside = np.sqrt(observed) - np.sqrt(expected)
    outside = np.sqrt(np.abs(1 - observed)) - np.sqrt(np.abs(1 - expected))
    distance: Floats = np.sqrt(inside * inside + outside * outside)
    return distance


def level_findings(
    nodes: Floats, usual: Floats, models: Sequence[Trained], fell: Bools | None = None
) -> list[Candidate]:
    """The edge that most readings crossed. Where `fell`, only downwards counts."""
    under, usually_under = (np.minimum(part.cumsum(axis=-1)[:, :-1], 1) for part in (nodes, usual))
    gaps = gap(under, usually_under)
    # A rare thing that appeared is easier to look for than one that vanished.
    vanished = (under < usually_under) == (usually_under <= 0.5)
    # But readings that are all in one level are best told by where that level is.
    gaps *= np.where(nodes.max(axis=-1, keepdims=True) == 1, 2, np.where(vanished, 0.6, 1))
    if fell is not None:
        gaps[fell[:, None] & (under < usually_under)] = 0
    return best_findings(gaps, under, usually_under, _level_cause, models)


def step_findings(
    steps: Floats, usual: Floats, starts: Ints, models: Sequence[Trained]
) -> tuple[list[Candidate], list[Candidate]]:
    """How steady the readings were, and the move that grew most.

    `steps` and `usual` are flattened graphs over bands of levels that begin at `starts`.
    """
    diagonal = np.s_[:, :: len(starts) + 1]
    stay, usually_stay = (
        np.minimum(part[diagonal].copy().sum(axis=-1, keepdims=True), 1) for part in (steps, usual)
    )
    growth = np.sqrt(steps)
    growth -= np.sqrt(usual)
    growth[diagonal] = -1
    return (
        best_findings(gap(stay, usually_stay), stay, usually_stay, _steadiness_cause, models),
        best_findings(
            growth, steps, usual, partial(_transition_cause, [*starts.tolist(), None]), models
        ),
    )


def best_findings(
    strengths: Floats,
    observed: Floats,
    expected: Floats,
    word: Callable[..., Cause],
    *per_row: Sequence[object],
) -> list[Candidate]:
    """Each row's strongest column, as `word(*per_row, column, observed, expected)`."""
    best = np.arange(len(strengths)), strengths.argmax(axis=-1)
    figures = best[1], observed[best], np.broadcast_to(expected, observed.shape)[best]
    arguments = zip(*per_row, *(figure.tolist() for figure in figures), strict=True)
    return [
        Candidate(strength, partial(word, *row))
        for strength, row in zip(strengths[best].tolist(), arguments, strict=True)
    ]


def _level_cause(model: Trained, cut: int, observed: float, expected: float) -> Cause:
    if expected <= 0.5:
        span = LevelRange.of(model, 0, cut + 1)
    else:  # speak of the side that is usually the rarer
        span, observed, expected = LevelRange.of(model, cut + 1, None), 1 - observed, 1 - expected
    text = f"readings {span.words} were {compared(observed, expected, period(model))}"
    return Cause("level", span.low, span.high, observed, expected, text)


def _steadiness_cause(model: Trained, _: int, observed: float, expected: float) -> Cause:
    whole = f"{period(model)}'s steps"
    text = f"readings stayed at their level in {compared(observed, expected, whole)}"
    return Cause("steadiness", None, None, observed, expected, text)


def _transition_cause(
    bounds: list[int | None], model: Trained, cell: int, observed: float, expected: float
) -> Cause:
    bands = divmod(cell, len(bounds) - 1)
    source, target = (LevelRange.of(model, bounds[band], bounds[band + 1]) for band in bands)
    lower, upper = (source, target) if bands[0] < bands[1] else (target, source)
    text = (
        f"steps from readings {source.words} to readings {target.words} were "
        f"{compared(observed, expected, period(model))}"
    )
    return Cause("transition", lower.low, upper.high, observed, expected, text)


class LevelRange(NamedTuple):
    """The readings in a run of levels."""

    low: float | None
    high: float | None
    words: str

    @classmethod
    @lru_cache(maxsize=256)  # a meter's alarms tend to name the same levels
    def of(cls, model: Trained, first: int | None, stop: int | None) -> "LevelRange":
        edges = model.edges
        low = edges.item(first - 1) if first else None
        high = edges.item(stop - 1) if stop else None
        if high == ABOVE_ZERO and not low:
            return cls(low, high, "of zero or less" if low is None and edges[0] < 0 else "of zero")
        if low and low > edges[0] and are_of_flat_data(edges):
            return cls(low, high, f"above {edges[0]:g}")
        since = _number(edges, first - 1) if first else ""
        until = _number(edges, stop - 1) if stop else ""
        if since and until:
            return cls(low, high, f"of {since} to {until}")
        if low == ABOVE_ZERO:
            return cls(low, high, "above zero")
        return cls(low, high, f"under {until}" if until else f"of {since} or more")


def period(model: Trained) -> str:
    name = epoch_noun([model.epoch_size * model.interval_micros])
    return f"this {name}"


def compared(observed: float, expected: float, whole: str) -> str:
    """
    >>> compared(0.61, 0.004, "this week")
    '61% of this week, usually 0.4%'
    """
    return f"{_percent(observed)} of {whole}, usually {_percent(expected)}"


def _percent(share: float) -> str:
    return f"{share:.1%}" if 0.0005 <= share < 0.0095 else f"{share:.0%}"


def _number(edges: Floats, place: int) -> str:
    """An edge to three digits, or as many as tell it from its neighbours."""
    edge, neighbours = edges.item(place), edges[max(place - 1, 0) : place + 2].tolist()
    if abs(edge) <= ABOVE_ZERO:
        return "0"
    near = [abs(other - edge) for other in neighbours]
    closest = min(filter(None, near), default=abs(edge))
    digits = min(max(3, 2 + int(math.log10(abs(edge)) - math.log10(closest))), 12)
    return f"{float(f'{edge:.{digits}g}'):.12g}"
