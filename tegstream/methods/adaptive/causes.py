"""The adaptive method's causes: each view that stands out says what it saw."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from tegstream.common.arrays import Floats, Ints
from tegstream.methods.adaptive.views import STEPS, band_starts, in_bands, step_shares
from tegstream.methods.causes import (
    Finding,
    Span,
    best_findings,
    compared,
    gap,
    level_findings,
    period,
    step_findings,
    strongest,
)
from tegstream.methods.graph import HOURS, Graphs, shares
from tegstream.methods.method import Cause, Memory, Trained

_LENGTHS = np.arange(3, 13)  # of a part of the day, in hours
_WINDOW_HOURS = (np.arange(HOURS)[:, None] + np.arange(_LENGTHS[-1])) % HOURS
_MANY_ZEROS = 0.1  # so many more than usual come first, whichever view they upset most
_BUSY = 1 / 3  # about this share of an epoch's readings count as its high ones


def habits(epochs: Graphs) -> Floats:
    """Shares of each epoch's readings: at their day's top level, by level, by hour and band."""
    nodes, days = epochs.nodes, epochs.days[..., ::-1]
    tops = np.take_along_axis(days, (days > 0).argmax(axis=-1)[..., None], axis=-1)
    by_hour = in_bands(epochs.hours, 2).reshape(len(epochs), -1)
    counts = np.concatenate((tops.sum(axis=1, dtype=np.int64), nodes, by_hour), axis=-1)
    result: Floats = counts / nodes.sum(axis=-1, keepdims=True)
    return result


def usual_steps(memory: Memory, n_levels: int) -> Floats:
    """One meter's (L, L) reference graph. A band's steps are shared out among its levels."""
    starts = band_starts(n_levels)
    band = starts.searchsorted(np.arange(n_levels), "right") - 1
    nodes = _parts(memory["habits"][None], n_levels)[1][0] + 1e-12
    weights = nodes / np.add.reduceat(nodes, starts)[band]
    bands = memory["usual"][STEPS].reshape(len(starts), -1)
    steps: Floats = bands[np.ix_(band, band)] * np.outer(weights, weights)
    return steps


def explain(
    epochs: Graphs, models: Sequence[Trained], memory: Memory, excess: Floats
) -> list[tuple[Cause, ...]]:
    """Causes for flagged epochs, ranked by the `excess` of the views behind them."""
    starts = band_starts(epochs.n_levels)
    top, nodes, by_hour = _parts(habits(epochs), epochs.n_levels)
    usual_top, usual_nodes, usual_by_hour = _parts(memory["habits"], epochs.n_levels)
    usual = memory["usual"][:, STEPS].astype(np.float64)
    levels = level_findings(nodes, usual_nodes, models, fell=excess[:, 0] > excess[:, 3] / 2)
    steadiness, moves = step_findings(step_shares(epochs), usual, starts, models)
    moved = _hours_findings(by_hour, usual_by_hour, starts, models)

    causes = []
    for k, (floor, peaks, clock, graph) in enumerate(excess.tolist()):
        # The graph view sees all three of these, so they share its excess by their strengths.
        seen = levels[k], steadiness[k], moves[k]
        scale = graph / max(*(finding.strength for finding in seen), 1e-12)
        findings = [Finding(max(floor, scale * levels[k].strength), levels[k].word)]
        findings += [Finding(scale * strength, word) for strength, word in seen[1:]]
        if top[k] > 1.5 * usual_top[k]:
            word = partial(_peak_cause, models[k], top.item(k), usual_top.item(k))
            findings.append(Finding(peaks, word))
        if moved[k].strength > 0:
            findings.append(Finding(clock, moved[k].word))
        zero = int((models[k].edges <= 0).sum())
        if nodes[k, zero] - usual_nodes[k, zero] > _MANY_ZEROS:
            findings[0] = Finding(1.01 * max(floor, peaks, clock, graph), levels[k].word)
        causes.append(strongest(findings))
    return causes


def _parts(rows: Floats, n_levels: int) -> tuple[Floats, Floats, Floats]:
    rows = rows.astype(np.float64)
    by_hour = rows[:, 1 + n_levels :].reshape(len(rows), HOURS, -1)
    return rows[:, 0], shares(rows[:, 1 : 1 + n_levels]), by_hour


def _peak_cause(model: Trained, observed: float, expected: float) -> Cause:
    text = (
        "peaks were flat: readings at their day's highest level were "
        f"{compared(observed, expected, period(model))}"
    )
    return Cause("peak", None, None, observed, expected, text)


def _hours_findings(
    by_hour: Floats, usual: Floats, starts: Ints, models: Sequence[Trained]
) -> list[Finding]:
    """The part of the day to which the high readings moved."""
    k = len(models)
    from_band_up = np.stack((by_hour, usual))[..., ::-1].cumsum(axis=-1)[..., ::-1]
    whole_day = from_band_up[0].cumsum(axis=1)[:, -1]
    bands = 1 + np.abs(whole_day[:, 1:] - _BUSY).argmin(axis=-1)
    high = np.take_along_axis(from_band_up, bands[None, :, None, None], axis=-1)
    sizes, highs = (
        hourly[..., 0][..., _WINDOW_HOURS].cumsum(axis=-1)[..., _LENGTHS - 1].reshape(2, k, -1)
        for hourly in (from_band_up, high)
    )
    observed, expected = np.minimum(highs / np.maximum(sizes, 1e-12), 1)
    strengths = gap(observed, expected) * np.sqrt(sizes.min(axis=0)) * (observed > expected)
    first_levels = starts[bands].tolist()
    return best_findings(strengths, observed, expected, _hours_cause, models, first_levels)


def _hours_cause(
    model: Trained, first_level: int, window: int, observed: float, expected: float
) -> Cause:
    begin, length = divmod(window, len(_LENGTHS))
    end = (begin + _LENGTHS.item(length) - 1) % HOURS + 1
    when = f"from {begin:02}:00 to {end:02}:00"
    if not model.interval_micros:
        when = f"in hours {begin} to {end} of the feed's days"
    span = Span.of(model, first_level, None)
    text = f"readings {span.words} were {compared(observed, expected, f'those {when}')}"
    return Cause("hours", span.low, None, observed, expected, text, (begin, end))
