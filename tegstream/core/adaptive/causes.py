"""Explains the adaptive method's alarms in sentences about the readings.

The score rests on abstract measures, which would tell a user little. So each group of measures
proposes a cause that quotes plain shares, such as "readings of zero were 40% of this week, usually
2%". A candidate is as strong as the change in its measures, and the strongest few are kept.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np

from tegstream.common.arrays import Bools, Floats, Ints
from tegstream.core import causes as shared
from tegstream.core.adaptive.habits import Habits
from tegstream.core.adaptive.measures import moves_by_day
from tegstream.core.adaptive.memory import USUAL, WHOLE, Measured
from tegstream.core.adaptive.scale import band_starts, is_zero, linear
from tegstream.core.adaptive.views import CHANGES
from tegstream.core.graph import DAYS, HOURS
from tegstream.core.levels import ABOVE_ZERO
from tegstream.core.method import Cause, Epochs, Memory, Trained

_LENGTHS = np.arange(3, 13)  # of a part of the day, in hours
_WINDOW_HOURS = (np.arange(HOURS)[:, None] + np.arange(_LENGTHS[-1])) % HOURS
_MANY_ZEROS = 0.1  # so many more than usual come first, whatever else they upset
_MANY_REPEATS = 0.1  # more than the steps that stay, as steady readings repeat anyway
_BUSY = 1 / 3  # about this share of an epoch's readings count as its high ones
_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


def find_causes(
    epochs: Epochs,
    models: Sequence[Trained],
    memory: Memory,
    seen: Measured,
    rows: Ints,
    changed: Floats,
) -> list[tuple[Cause, ...]]:
    """Return the causes of each flagged epoch, strongest first.

    `rows` are the flagged epochs' places in the stack. `changed` has a row of `CHANGES` for each of
    them, by which its causes are ranked.
    """
    n_levels = epochs.graphs.n_levels
    starts = band_starts(n_levels)
    models = [models[row] for row in rows.tolist()]
    heights = memory["heights"][rows]
    now = Habits.of(seen.habits[rows], n_levels)
    usual = Habits.of(memory["habits"][rows] / WHOLE, n_levels)
    usual_steps = memory["steps"][rows, USUAL] / WHOLE
    more_zeros = ((now.nodes - usual.nodes) * is_zero(heights)).sum(axis=-1) > _MANY_ZEROS

    fell = more_zeros | (changed[:, CHANGES.index("base")] < -1)
    levels = shared.level_candidates(now.nodes, usual.nodes, models, fell)
    steadiness, moves = shared.step_candidates(seen.steps[rows], usual_steps, starts, models)
    stays = seen.steps[rows, :: len(starts) + 1].sum(axis=-1)
    used_less = changed[:, CHANGES.index("use")] < -0.5
    hours = _hours_candidates(now.by_hour, usual.by_hour, starts, models, used_less)

    still_days = _still_days(epochs, rows)
    ratios = _use_ratios(now, usual, heights)
    low_days = now.use_by_day < 0.6 * usual.use_by_day
    some_low = low_days.any(axis=-1) & (now.use_by_day.max(axis=-1) < 1)
    dead = seen.dead(memory)[rows]

    causes = []
    for k, model in enumerate(models):
        change = dict(zip(CHANGES, changed[k].tolist(), strict=True))
        # The graph sees all three of these, so they share its change by their strengths.
        most = max(levels[k].strength, steadiness[k].strength, moves[k].strength, 1e-12)
        graph = max(change["graph"], 0.01) / most
        level = max(abs(change[name]) for name in ("use", "lowest", "base", "low", "middle"))
        level = max(
            level, abs(change["swing"]) * levels[k].strength / most, graph * levels[k].strength
        )
        word = partial(_level_cause, levels[k], ratios.item(k), now.nodes.item(k, -1))
        candidates = [
            shared.Candidate(level, word),
            shared.Candidate(graph * moves[k].strength, moves[k].word),
        ]

        still = -change["still days"]
        word = partial(_steadiness_cause, steadiness[k], still_days[k], model)
        candidates.append(shared.Candidate(max(still, graph * steadiness[k].strength), word))
        if now.tops[k] > 1.5 * usual.tops[k]:
            word = partial(_peak_cause, model, now.tops.item(k), usual.tops.item(k))
            candidates.append(shared.Candidate(-change["peaks"], word))
        if now.repeats[k] > max(1.5 * usual.repeats[k], stays[k] + _MANY_REPEATS):
            word = partial(_repeat_cause, model, now.repeats.item(k), usual.repeats.item(k))
            candidates.append(shared.Candidate(-change["novelty"], word))
        if some_low[k]:
            word = partial(_days_cause, model, low_days[k], now.use_by_day[k], usual.use_by_day[k])
            candidates.append(shared.Candidate(-1.3 * change["low days"], word))
        if hours[k].strength > 0:
            moved = max(change["clock"], 1.3 * change["hour up"], -1.3 * change["hour down"])
            candidates.append(shared.Candidate(moved, hours[k].word))
        if more_zeros[k] or dead[k]:
            first = 1.01 * max(candidate.strength for candidate in candidates)
            candidates[0] = shared.Candidate(first, candidates[0].word)
        causes.append(shared.strongest(candidates))
    return causes


def _use_ratios(now: Habits, usual: Habits, heights: Floats) -> Floats:
    """Return each epoch's use as a multiple of the usual, or 1 if it exports or is usually off."""
    values = linear(heights)
    used = (now.nodes * values).sum(axis=-1)
    expected = (usual.nodes * values).sum(axis=-1)
    exports = ((now.nodes + usual.nodes) * (values < 0)).any(axis=-1)
    ratios: Floats = np.divide(
        used, expected, np.ones_like(used), where=~exports & (expected > 0.01)
    )
    return ratios


def _level_cause(candidate: shared.Candidate, ratio: float, off_the_scale: float) -> Cause:
    """Word a cause about levels, and add how much more or less than usual was recorded.

    `off_the_scale` is the share of readings above the last edge. Those may be of any size, so then
    the amount is only a lower bound.
    """
    cause = candidate.word()
    if cause.high == ABOVE_ZERO:
        return cause
    if ratio > 1.2:
        amount = f"{'at least' if off_the_scale > 0.05 else 'about'} {ratio:.1f} times as much as"
    elif ratio < 0.85 and not off_the_scale:
        amount = f"about {1 - ratio:.0%} less than"
    else:
        return cause
    return replace(cause, text=f"{cause.text}; in all, the meter recorded {amount} usual")


def _still_days(epochs: Epochs, rows: Ints) -> list[list[int]]:
    """Return, for each row, the weekdays on which the readings stood still.

    The list is empty if they did so on half of the days or more.
    """
    moves, steps = moves_by_day(epochs[rows])
    still = (steps >= 8) & (moves <= 1)
    still &= (2 * still.sum(axis=-1) < np.count_nonzero(steps, axis=-1))[:, None]
    return [list(compress(range(DAYS), days)) for days in still.tolist()]


def _steadiness_cause(candidate: shared.Candidate, still: list[int], model: Trained) -> Cause:
    cause = candidate.word()
    if not still:
        return cause
    days = _named(still, model)
    return replace(cause, text=f"readings stood still on {days}: in all, {cause.text}")


def _peak_cause(model: Trained, observed: float, expected: float) -> Cause:
    text = (
        "peaks were flat: readings at their day's highest level were "
        f"{shared.compared(observed, expected, shared.period(model))}"
    )
    return Cause("peak", None, None, observed, expected, text)


def _repeat_cause(model: Trained, observed: float, expected: float) -> Cause:
    text = (
        "days repeated one another: readings at their level of the day before were "
        f"{shared.compared(observed, expected, shared.period(model))}"
    )
    return Cause("repeat", None, None, observed, expected, text)


def _days_cause(model: Trained, low: Bools, by_day: Floats, usual: Floats) -> Cause:
    days = np.flatnonzero(low).tolist()
    observed, expected = min(float(by_day[days].sum()), 1), min(float(usual[days].sum()), 1)
    shares = shared.compared(observed, expected, f"{shared.period(model)}'s use")
    text = f"little was recorded on {_named(days, model)}: {shares}"
    return Cause("days", None, None, observed, expected, text)


def _named(days: list[int], model: Trained) -> str:
    dated = model.interval_micros > 0
    *others, last = (_WEEKDAYS[day] if dated else f"day {day + 1}" for day in days)
    return f"{', '.join(others)} and {last}" if others else last


def _hours_candidates(
    by_hour: Floats, usual: Floats, starts: Ints, models: Sequence[Trained], fell: Bools
) -> list[shared.Candidate]:
    """Find, for each epoch, the part of the day whose share of high readings rose most.

    Where use `fell`, find the part in which that share fell most.
    """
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
    that_way = np.where(fell[:, None], observed < expected, observed > expected)
    strengths = shared.gap(observed, expected) * np.sqrt(sizes.min(axis=0)) * that_way
    first_levels = starts[bands].tolist()
    return shared.best_candidates(strengths, observed, expected, _hours_cause, models, first_levels)


def _hours_cause(
    model: Trained, first_level: int, window: int, observed: float, expected: float
) -> Cause:
    begin, length = divmod(window, len(_LENGTHS))
    end = (begin + _LENGTHS.item(length) - 1) % HOURS + 1
    when = f"from {begin:02}:00 to {end:02}:00"
    if not model.interval_micros:
        when = f"in hours {begin} to {end} of the feed's days"
    readings = shared.LevelRange.of(model, first_level, None)
    text = (
        f"use was unusually {'high' if observed > expected else 'low'} {when}: "
        f"readings {readings.words} were {shared.compared(observed, expected, 'those hours')}"
    )
    return Cause("hours", readings.low, None, observed, expected, text, (begin, end))
