"""One meter's way into the engine, with a cheap path for one value at a time."""

import copy
from bisect import bisect_right
from datetime import datetime
from typing import Any

import numpy as np

from tegstream.common.errors import UsageError
from tegstream.common.times import tolerance
from tegstream.engine.engine import Engine
from tegstream.engine.model import Model
from tegstream.engine.training import as_origin
from tegstream.engine.verdict import Verdict
from tegstream.methods.graph import Graphs, is_complete, local_time, notional_time, time_rows
from tegstream.methods.levels import MISSING
from tegstream.series.inputs import as_moment, as_readings, as_stamp, as_value
from tegstream.series.readings import Readings

_ROW = np.zeros(1, np.int32)

# An ordinary reading's time, local time and label.
_Place = tuple[int, int, object]


class EpochAccumulator:
    """Counts one meter's nodes and edges, and gives a verdict as each epoch ends.

    It keeps counts, not readings, and can be pickled or copied at any point. With dates, a
    repeated or late reading is dropped, and one after a long gap counts once the next confirms
    its date.

    Args:
        model: From `train` or `load`.
        meter: The name to put in verdicts.
        origin: When the first epoch begins, if not at the first reading.

    >>> from tegstream import train
    >>> accumulator = EpochAccumulator(train([1, 2, 3, 2] * 20, epoch_size=4))
    >>> [verdict.status for verdict in accumulator.update_many([1, 2, 3, 2, 0, 0, 0])]
    ['normal']
    >>> accumulator.update(0)[0].status
    'anomalous'
    """

    _room: int
    _source: Any
    _last: int
    _foreseen: tuple[object, Verdict | None]

    def __init__(
        self, model: Model, *, meter: str | None = None, origin: datetime | str | None = None
    ) -> None:
        if not isinstance(model, Model):
            raise UsageError(f"Expected a Model from train() or load(), not {model!r:.60}.")
        engine = Engine(model.settings, as_origin(origin), model.zone)
        engine.add(meter, model)
        self.__setstate__(engine)

    @property
    def model(self) -> Model:
        model: Model = self._engine.models[0]
        return model

    @property
    def pending(self) -> int:
        """How many readings, missing or not, are in the open epoch."""
        return self.__getstate__().open_readings(0)

    @property
    def dropped(self) -> dict[str, int]:
        """How many dated readings were dropped, by reason."""
        return dict(self._engine.drops)

    def update(self, value: Any, time: Any = None) -> tuple[Verdict, ...]:
        """Count a reading. Returns the verdicts of the epochs that it ends: usually none."""
        if self._room and time is None and type(value) is float and -1e999 < value < 1e999:
            level = bisect_right(self._edges, value)
            self._source[level] += 1
            self._source = self._rows[level]
            self._room -= 1
            return ()
        number = as_value(value)
        if self._room and time is None and number == number:  # an int or a numpy scalar
            return self.update(number)
        return self._update(number, time)

    def update_many(self, values: Any, times: Any = None) -> tuple[Verdict, ...]:
        """The same as `update` on each reading in turn, but faster."""
        return self._update_block(as_readings(values, times, self._engine.grid.zone))

    def _peek(self, value: Any, time: Any = None) -> tuple[Verdict, ...]:
        """What `update` would return, with nothing changed."""
        if self._room and time is None:
            return ()
        value, place = as_value(value), self._ordinary(time)
        if place is None or (self._closes_next() and not self._edges):
            return copy.deepcopy(self).update(value, time)
        if not self._closes_next():
            return ()
        counts = self._counts.copy()
        for row, level in self._cells(value, place):
            counts[0, row, level] += 1
        verdict = self._verdict(Graphs(counts), self._position, place, learn=False)
        if not self.model.memory:  # there is nothing to learn, so `update` need not judge again
            self._foreseen = (self._position, value, place), verdict
        return (verdict,)

    def _update(self, value: float, time: Any) -> tuple[Verdict, ...]:
        place = self._ordinary(time)
        if place is None or (self._closes_next() and not self._edges):
            times = None if time is None else [time]
            return self._update_block(as_readings([value], times, self._engine.grid.zone))
        slot, closes = self._position, self._closes_next()
        cells = self._cells(value, place)
        for row, level in cells:
            self._rows[row][level] += 1
        if not self._edges:
            self._engine.warmups[0].add([value], [slot], [place[1]])
        elif slot % self._size == 0 and place[2] is not None:
            self._engine.first_labels[0] = place[2]
        self._last = place[0]
        self._move(slot + 1, cells[0][1] if cells else MISSING)
        if not closes:
            return ()
        reading, verdict = self._foreseen
        if verdict is None or reading != (slot, value, place):
            verdict = self._verdict(Graphs(self._counts), slot, place, learn=True)
        self._counts.fill(0)
        self._engine.first_labels.pop(0, None)
        return (verdict,)

    def _update_block(self, block: Readings) -> tuple[Verdict, ...]:
        engine = self.__getstate__()
        try:
            return tuple(engine.update(block))
        finally:
            self.__setstate__(engine)

    @property
    def _position(self) -> int:
        return self._room_end - self._room

    def _closes_next(self) -> bool:
        return (self._position + 1) % self._size == 0

    def _ordinary(self, time: Any) -> _Place | None:
        """Where a reading goes if it simply takes the next slot; None leaves it to the engine."""
        moment = None if time is None else as_moment(time)
        if moment is None:
            if self._clock != "count":
                return None
            return self._last, notional_time(self._position, self._size), time
        clock, micros, offset = as_stamp(moment, self._engine.grid.zone)
        slot, interval = self._position, self._interval
        on_time = abs(micros - self._origin - slot * interval) <= self._tolerance
        if (
            clock != self._clock
            or not on_time
            or abs(micros - self._last - interval) > interval // 4
        ):
            return None
        return micros, local_time(slot, self._origin, interval, offset), None

    def _cells(self, value: float, place: _Place) -> list[tuple[int, int]]:
        if value != value or not self._edges:
            return []
        level, n_levels = bisect_right(self._edges, value), len(self._edges) + 1
        rows = time_rows(place[1], n_levels) if self._engine.method.uses_time else ()
        return [(row, level) for row in (self._row_numbers[id(self._source)], *rows)]

    def _move(self, position: int, previous: int) -> None:
        """`_room` readings can take the cheapest path; the row `_source` counts the next."""
        place, n_levels = position % self._size, self._engine.shape[1]
        self._source = self._rows[previous if place and previous != MISSING else n_levels]
        self._room = self._size - place - 1 if self._cheap else 0
        self._room_end = position + self._room

    def _verdict(self, graph: Graphs, slot: int, place: _Place, *, learn: bool) -> Verdict:
        engine = self._engine
        readings, edges = (int(size[0]) for size in graph.sizes())
        complete = is_complete(readings, edges, self._size, engine.settings.min_coverage)
        judgement = engine.judge(_ROW, graph, learn=learn)[0] if complete else None
        labels = engine.first_labels.get(0), place[2]
        return engine.verdict(0, slot // self._size, readings, judgement, labels)

    # The engine is the whole state. The attributes below mirror its one row in plain Python,
    # because indexing numpy arrays would cost more than all the rest of `update`.

    def __getstate__(self) -> Engine:
        table, source = self._engine.table, self._row_numbers[id(self._source)]
        table["position"][0], table["last"][0] = self._position, self._last
        table["previous"][0] = source if source < self._engine.shape[1] else MISSING
        return self._engine

    def __setstate__(self, engine: Engine) -> None:
        table, model = engine.table, engine.models[0]
        self._engine, self._foreseen = engine, (None, None)
        self._edges: list[float] = model.edges.tolist() if model else []
        self._counts = table["counts"].reshape(1, *engine.shape)
        self._rows: list[Any] = [row.data for row in self._counts[0]]
        self._row_numbers = {id(row): number for number, row in enumerate(self._rows)}
        self._size: int = table["size"].item(0) or 1
        self._interval: int = table["interval"].item(0)
        self._tolerance: int = tolerance(table["interval"]).item(0)
        self._origin: int = table["origin"].item(0)
        self._last = table["last"].item(0)
        ready = engine.grid.clock == "count" or table["settled"][0]
        self._clock = engine.grid.clock if ready else None
        self._cheap = bool(model) and self._clock == "count" and not engine.method.uses_time
        self._move(table["position"].item(0), table["previous"].item(0))
