"""The adaptive method's memory in format 1.

It kept two outlines, `last` and `usual`: base, peaks, the routine by hour, and the graph.
`past` was a ring of the meter's four departures: in base, peaks, clock and graph.
"""

import numpy as np

from tegstream.core.adaptive.bridge import rescaled_scores
from tegstream.core.adaptive.learning import BLATANT
from tegstream.core.adaptive.measures import dark_hours
from tegstream.core.adaptive.memory import WHOLE, blank_memory, look, memory_type, quiet_use
from tegstream.core.adaptive.outline import ROUTINE, USE
from tegstream.core.adaptive.views import GRAPH
from tegstream.core.graph import DAYS, HOURS, Graphs, shares
from tegstream.core.levels import MISSING
from tegstream.core.method import Epochs, Memory, Trained, pack, unpack

MEMORY_FIELDS = ("last", "usual", "past", "recorded", "streak", "habits", "heights", "least_live")
STATE_KEY = "memory 1"  # where it waits among a meter's states, until the model is at hand
_CAUTION = 2.0  # until a meter has shown its own spread, it is taken for so much wider than most
_LEAST_SPREADS = np.array([0.08, 0.3, 0.04, 0.1])


def migrate(model: Trained, packed: bytes) -> bytes:
    """What format 1 did not measure is left unknown, and is learned from the next epochs."""
    old = _unpacked(packed, model.n_bins)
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
    memory["past"][: past.shape[1]] = rescaled_scores((past.T - median) / spread)
    memory["recorded"][...] = old["recorded"]
    memory["spread"] *= _CAUTION
    memory["spread"][GRAPH] = past[-1].mean()
    return pack(memory, memory_type(model.n_bins))


def _unpacked(packed: bytes, n_bins: int) -> Memory:
    n_levels = n_bins + 2
    n_bands = len(range(0, n_levels, -(-n_levels // 16)))
    outline = "<f4", (26 + n_bands**2,)
    habits = "<f4", (1 + n_levels + 24 * n_bands,)
    kinds = outline, outline, ("<f4", (4, 100)), "<i8", "<i8", habits, ("<f8", (n_levels,)), "<f8"
    memory = unpack(packed, np.dtype(list(zip(MEMORY_FIELDS, kinds, strict=True))))
    if not all(np.isfinite(array).all() for array in memory.values()):
        raise ValueError("inconsistent memory")
    return memory


def _as_an_epoch(total: Graphs) -> Epochs:
    """A global graph, as an epoch whose readings are gone."""
    hours = np.zeros((1, 2), np.int64)
    return Epochs(total, np.full_like(hours, MISSING), hours, None, np.zeros(1, np.bool_))
