"""The table of a feed's meters, and the choice of a model for each.

A meter gets its own model, or a lone model that serves all, or a warm-up. Failing those it is
skipped, and its readings are only counted.
"""

from itertools import islice

import numpy as np

from tegstream.common.errors import DataError
from tegstream.common.notices import Notices
from tegstream.engine.meter import Meter
from tegstream.engine.setup import Setup
from tegstream.models.model import Model
from tegstream.series.names import MAX_CHANNELS, Names, Series, meter_title, meters_in, series_name
from tegstream.series.readings import Drops, Readings
from tegstream.series.stages.gate import Gate
from tegstream.series.stages.stage import NEVER
from tegstream.storage.schema import Skipped

MAX_WARMING_UP = 250_000  # each holds its readings: 64 KB for eight weeks of half hours
_MOST_SKIPPED_NAMES = 10_000


class Meters:
    """A meter's row is its number in `names`. One with no model and no warm-up has no `Meter`."""

    def __init__(self, setup: Setup, names: Names, notices: Notices) -> None:
        self.fleet = setup.fleet
        self.setup = setup
        self.names = names
        self.notices = notices
        self.rows: list[Meter | None] = []
        self.gates: list[Gate | None] = []  # the same, for the compiled loop
        self.judged: list[Meter] = []
        self.skipped = Skipped()

    def find(self, name: str | None) -> Meter | None:
        row = self.names.numbers.get(name)
        return self.rows[row] if row is not None and row < len(self.rows) else None

    def enrol(self) -> list[Meter]:
        """Begin the meters that have been named since the last call, and return them."""
        before = len(self.judged)
        if self.setup.warmup and len(self.rows) < len(self.names.names) > MAX_WARMING_UP:
            self._refuse_too_many()
        for name in self.names.names[len(self.rows) :]:
            self.begin(name)
        return self.judged[before:]

    def begin(self, name: str | None) -> None:
        """Begin the next meter in `names`."""
        self.add(self._new_meter(name, len(self.rows)))

    def add(self, meter: Meter | None) -> None:
        self.rows.append(meter)
        self.gates.append(meter.gate if meter else None)
        if meter:
            self.judged.append(meter)
            self.skipped.meters.pop(meter.key, None)

    def skip(self, name: str | None) -> None:
        self.names.number(name)
        self.add(None)

    def count_skipped(self, block: Readings) -> None:
        """Count the block's readings of meters that have no model."""
        skipped = self.skipped
        if len(self.judged) == len(self.rows):
            skipped.in_a_row = 0
            return
        is_skipped = np.array([meter is None for meter in self.rows])[block.meters]
        known = np.flatnonzero(~is_skipped)
        at_end = len(block) - 1 - int(known.max(initial=-1))
        skipped.in_a_row = at_end if len(known) else skipped.in_a_row + at_end
        places = np.flatnonzero(is_skipped)[::-1]
        if not len(places):
            return
        self.setup.context.drops[Drops.UNKNOWN] += len(places)
        times = block.times[places] if block.dated else np.full(len(places), NEVER)
        skipped.latest = int(times[0])
        rows, lasts, counts = np.unique(block.meters[places], return_index=True, return_counts=True)
        for row, count, time in zip(
            rows.tolist(), counts.tolist(), times[lasts].tolist(), strict=True
        ):
            name = self.names.names[row] or ""
            if name in skipped.meters or len(skipped.meters) < _MOST_SKIPPED_NAMES:
                skipped.meters[name] = skipped.meters.get(name, (0, 0))[0] + count, time

    def newest_of(self, row: int) -> int | None:
        meter = self.find(self.names.names[row])
        return meter.gate.newest if meter else None

    def model_for(self, name: str | None) -> Model | None:
        fleet = self.fleet
        if name in fleet:
            return fleet[name]
        meter, channel = Series.named(name)
        if meter is not None:  # a lone meter's model serves every meter
            lone = series_name(None, channel)
            return fleet[lone] if lone in fleet and not self.setup.warmup else None
        first = list(islice(fleet, MAX_CHANNELS))
        if len(first) < len(fleet) or len(meters_in(first)) > 1:
            raise DataError(
                f"The model file has {len(fleet):,} meters, and the feed does not say which it "
                "is from. Name the column with --meter, or name the file after its meter."
            )
        by_channel = {Series.named(other).channel: other for other in first}
        if first and channel is None and None not in by_channel:
            raise DataError(
                f"The model has the channels {list(by_channel)}, and the readings have none. "
                "Name them with --channel, or in Python with a column channel."
            )
        return fleet[by_channel[channel]] if channel in by_channel else None

    def _refuse_too_many(self) -> None:
        new = sum(name not in self.fleet for name in self.names.names[len(self.rows) :])
        if new + sum(1 for meter in self.judged if meter.warmup) > MAX_WARMING_UP:
            raise DataError(
                f"More than {MAX_WARMING_UP:,} meters would be warming up at once, which is the "
                "limit. Check --meter, train them beforehand, or split the fleet with --where."
            )

    def _new_meter(self, name: str | None, row: int) -> Meter | None:
        model = self.model_for(name)
        title = meter_title(name)
        if model and name not in self.fleet and len(self.judged) == 1 and self.names.n_meters > 1:
            self.notices.show("The model is one meter's, and is used for every meter here.")
        if not model and not self.setup.warmup:
            message = f"{title} has no model and is skipped. --warmup N would learn one."
            self.notices.warn("unknown meters", message)
            return None
        if not model:
            message = f"{title} is learning from its first {self.setup.warmup} epochs."
            self.notices.warn("meters warming up", message)
        return Meter.begin(self.setup, name, row, model)
