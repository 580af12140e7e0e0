"""Memories of format 1, and how their meters are judged until they have learned the rest.

Format 1 kept two outlines, `last` and `usual`: base, peaks, the routine by hour, and the graph.
`past` was a ring of the meter's four departures: in base, peaks, clock and graph.
"""

import numpy as np

from tegstream.common.arrays import Bools, Floats, Ints
from tegstream.methods.adaptive.calibration import score_reached_by
from tegstream.methods.adaptive.learning import BLATANT
from tegstream.methods.adaptive.measures import dark_hours
from tegstream.methods.adaptive.memory import USUAL, WHOLE, blank_memory, look, quiet_use
from tegstream.methods.adaptive.outline import MEASURES, ROUTINE, USE
from tegstream.methods.adaptive.views import CLOCK, GRAPH
from tegstream.methods.graph import DAYS, HOURS, Graphs, shares
from tegstream.methods.levels import MISSING
from tegstream.methods.method import Epochs, Memory, Trained

_CAUTION = 2.0  # until a meter has shown its own spread, it is taken for so much wider than most
_LEAST_SPREADS = np.array([0.08, 0.3, 0.04, 0.1])
_TAIL_SCALE = 0.7  # a share 1 / (1 + (s / 0.7)²) of honest epochs had a score of s or more


def migrate(model: Trained, old: Memory) -> Memory:
    """What format 1 did not measure is left unknown, and is learned from the next epochs."""
    heights = old["heights"]
    blank = blank_memory(heights)
    memory = {name: stack[0, ...] for name, stack in blank.items()}
    total = Graphs(model.counts[None].astype(np.int64))
    seen = look(_as_an_epoch(total), blank, np.array([1]))
    memory["least_live"][...] = old["least_live"]
    memory["quiet_use"][...] = quiet_use(seen.outlines[:, USE])
    memory["dark"][:] = dark_hours(total, heights)
    memory["streak"][...] = old["streak"]
    # The streak's scores were not kept, so its next ones decide whether it is blatant.
    memory["streak_score"][...] = BLATANT * old["streak"]
    # Two readings at the same hour are at the same level this often, if only by chance.
    repeats = (shares(total.hours) * total.hours).sum() / total.hours.sum()
    memory["habits"][:] = WHOLE * seen.habits[0]
    memory["habits"][0] = WHOLE * repeats
    memory["habits"][1 + DAYS :] = WHOLE * old["habits"]

    references = np.stack((old["last"], old["usual"]))
    memory["outlines"][:, ROUTINE] = references[:, 2 : 2 + HOURS : 2]
    memory["steps"][:] = WHOLE * references[:, 2 + HOURS :]
    past = old["past"][:, : max(int(old["recorded"]), 1)]
    median, high = np.quantile(past, [0.5, 0.8], axis=-1)
    spread = high - median + _LEAST_SPREADS
    memory["format_1"][:] = references[:, :2].ravel(), median, spread
    memory["past"][: past.shape[1]] = _scores((past.T - median) / spread)
    memory["recorded"][...] = old["recorded"]
    memory["spread"] *= _CAUTION
    memory["spread"][GRAPH] = past[-1].mean()
    return memory


def needs_bridge(memory: Memory) -> Bools:
    """Which meters have not yet learned an epoch of which everything was measured."""
    return np.isnan(memory["outlines"][:, USUAL, MEASURES.index("steps")])


def bridged_scores(epochs: Epochs, memory: Memory, differed: Floats, per_day: Ints) -> Floats:
    """Format 1's scores on today's scale, or 0 for meters that need them no longer."""
    references, median, spread = memory["format_1"].astype(np.float64).transpose(1, 0, 2)
    all_hours = {**memory, "dark": np.ones_like(memory["dark"])}
    seen = look(epochs, all_hours, per_day)
    now = seen.outlines[:, [MEASURES.index("base"), MEASURES.index("peaks")]]
    falls = references.reshape(-1, 2, 2) - now[:, None]
    departures = np.concatenate((falls, differed[:, :2, CLOCK:]), axis=-1).min(axis=1)
    scores = _scores((departures - median) / spread * seen.trust[:, None])
    return np.where(needs_bridge(memory), scores, 0)


def _as_an_epoch(total: Graphs) -> Epochs:
    """A global graph, as an epoch whose readings are gone."""
    hours = np.zeros((1, 2), np.int64)
    return Epochs(total, np.full_like(hours, MISSING), hours, None, np.zeros(1, np.bool_))


def _scores(excess: Floats) -> Floats:
    """Format 1's score of four excesses, as today's score that is just as rare."""
    excess = np.fmax(excess, 0)
    scores = np.cbrt((excess * excess * excess).sum(axis=-1))
    return score_reached_by(1 / (1 + np.square(scores / _TAIL_SCALE)))
