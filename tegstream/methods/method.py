"""What the engine asks of a detection method."""

from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple, Protocol

from tegstream.common.arrays import Array, Floats
from tegstream.common.errors import UsageError, suggest
from tegstream.methods.graph import Graphs

if TYPE_CHECKING:
    from tegstream.engine.model import Model
    from tegstream.engine.settings import Settings
    from tegstream.methods.causes import Cause

_MODULES = {"paper": "tegstream.methods.paper", "adaptive": "tegstream.methods.adaptive.method"}
METHOD_NAMES = tuple(_MODULES)

# What a method learns as it goes: numeric arrays whose shapes depend on `n_bins` alone.
Memory = Mapping[str, Array]


class Fit(NamedTuple):
    baseline: Floats
    threshold: float
    memory: Memory


class Judgement(NamedTuple):
    """An epoch is anomalous exactly when its score is above its threshold."""

    score: float
    threshold: float
    p_value: float
    causes: "tuple[Cause, ...]"


class Method(Protocol):
    name: str
    uses_time: bool  # whether graphs carry `hours` and `days`
    min_epochs: int

    def level_edges(self, values: Floats, n_bins: int) -> Floats:
        """`n_bins + 1` non-decreasing edges for these training values, none of them NaN."""

    def fit(
        self, epochs: Graphs, total: Graphs, edges: Floats, values: Floats, settings: "Settings"
    ) -> Fit:
        """Learn from the complete training epochs, in order, and their sum."""

    def judge(self, epochs: Graphs, models: "Sequence[Model]", memory: Memory) -> list[Judgement]:
        """Judge k complete epochs, each by its own model; all models share their settings.

        `memory` holds a copy of each epoch's meter's memory, stacked, to be updated in place.
        A method that has memory gets at most one epoch per meter in a call. An epoch's
        judgement must not depend on the others in the stack, to the last bit.
        """

    def threshold(self, model: "Model", memory: Memory) -> float:
        """The threshold for one meter's next epoch."""

    def reference(self, model: "Model", memory: Memory) -> Array:
        """The (L, L) edge weights that one meter's next epoch will be compared with."""


def find_method(name: str) -> Method:
    if str(name).casefold() not in METHOD_NAMES:
        hint = suggest(str(name), METHOD_NAMES) or f" Choose {' or '.join(METHOD_NAMES)}."
        raise UsageError(f"Unknown method {name!r}.{hint}")
    method: Method = import_module(_MODULES[name.casefold()]).METHOD
    return method
