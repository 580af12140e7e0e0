"""`EpochAccumulator`, the documented way to follow one meter from Python.

It is an engine with a single meter, so it handles dates, gaps and registers as every command does.
The counting itself is done by `core/accumulator.py`, and this shows those counts as arrays.
"""

from datetime import datetime
from typing import Any

import numpy as np

from tegstream.common.arrays import Ints, frozen
from tegstream.common.errors import UsageError
from tegstream.core.counts import Counts, as_graphs
from tegstream.core.graph import Graphs, graph_shape
from tegstream.core.verdict import Verdict
from tegstream.engine.epochs.due import ClosedEpoch
from tegstream.engine.python_engine import Duration, PythonEngine
from tegstream.engine.step import StepSize
from tegstream.models.model import Model
from tegstream.series.from_tables import as_name
from tegstream.series.from_values import as_readings


class EpochAccumulator:
    """Updates node and edge counts reading by reading, and gives a verdict as each epoch ends.

    It keeps only the open epoch and the graph of the one before, and can be pickled or copied at
    any point. With dates, readings may come in any order within the open epoch, and those after a
    long gap count once a few more have confirmed their dates.

    Args:
        model: From `train` or `load`.
        meter: The name to put in verdicts.
        origin: When the first epoch begins, if not at the first reading.
        lateness: How long an epoch with holes waits for late readings, such as "2d".
        step: Also judge the latest epoch's worth of readings this often: a count of readings, or
            a duration such as "1d". Those verdicts are `provisional`.
        shaping: As for `Monitor`.

    Examples:
        >>> from tegstream import train
        >>> accumulator = EpochAccumulator(train([1, 2, 3, 2] * 20, epoch_size=4))
        >>> [verdict.status for verdict in accumulator.update_many([1, 2, 3, 2, 0, 0, 0])]
        ['normal']
        >>> accumulator.node_counts[0].item(), accumulator.edge_counts[0, 0].item()
        (3, 2)
        >>> accumulator.update(0)[0].status
        'anomalous'
        >>> accumulator.node_counts[0].item(), accumulator.last_node_counts[0].item()
        (0, 4)
    """

    def __init__(
        self,
        model: Model,
        *,
        meter: str | None = None,
        origin: datetime | str | None = None,
        lateness: Duration = None,
        step: StepSize = None,
        **shaping: Any,
    ) -> None:
        self._model = checked_model(model)
        self._name = as_name(meter)
        self._engine = PythonEngine(model, origin=origin, lateness=lateness, step=step, **shaping)
        self._engine.localises = False
        self._last_counts: Counts | None = None
        self._engine.observe(self._keep_counts)

    @property
    def model(self) -> Model:
        return self._model

    @property
    def node_counts(self) -> Ints:
        """The open epoch's readings at each of the `n_bins + 2` levels, from the lowest up."""
        return frozen(self._graph(self._engine.open_counts(self._name)).nodes[0])

    @property
    def edge_counts(self) -> Ints:
        """The open epoch's steps between levels, at `[from, to]`."""
        return frozen(self._graph(self._engine.open_counts(self._name)).edges[0])

    @property
    def last_node_counts(self) -> Ints:
        """`node_counts` of the epoch that closed last, whether or not it was complete.

        That is the epoch of the latest verdict that is not provisional. The counts are all zero
        until an epoch has closed, and after one that had no readings.
        """
        return frozen(self._graph(self._last_counts).nodes[0])

    @property
    def last_edge_counts(self) -> Ints:
        """`edge_counts` of the epoch that closed last. See `last_node_counts`."""
        return frozen(self._graph(self._last_counts).edges[0])

    @property
    def pending(self) -> int:
        """How many readings, missing or not, are in the open epoch."""
        return self._engine.progress.n_pending

    @property
    def dropped(self) -> dict[str, int]:
        """How many dated readings were dropped, by reason."""
        return dict(self._engine.drops)

    def update(self, value: Any, time: Any = None) -> tuple[Verdict, ...]:
        """Take a reading. Returns the verdicts of the epochs and windows that it ends, if any."""
        return self._engine.update(self._name, value, time)

    def update_many(self, values: Any, times: Any = None) -> tuple[Verdict, ...]:
        """The same as `update` on each reading in turn, but faster."""
        engine = self._engine
        block = as_readings(values, times, engine.zone)
        return tuple(engine.take(block.for_meter(engine.names.number(self._name))))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._engine.observe(self._keep_counts)

    def _keep_counts(self, epoch: ClosedEpoch, *_: object) -> None:
        self._last_counts = epoch.counts

    def _graph(self, counts: Counts | None) -> Graphs:
        if counts is None:
            return Graphs(np.zeros((1, *graph_shape(self._model.n_bins, False)), np.int64))
        return as_graphs([counts])


def checked_model(model: object) -> Model:
    if not isinstance(model, Model):
        raise UsageError(
            f"Expected a Model from train() or load(), not {model!r:.60}. A Fleet goes to Monitor."
        )
    return model
