"""A fleet's whole history, from pandas, sorted as the commands sort files."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from tegstream.common.arrays import Runs
from tegstream.common.errors import DataError
from tegstream.common.times import find_zone
from tegstream.series.batch.order import MixedSeries, in_time_order, tidied
from tegstream.series.from_tables import fleet_readings, localised, memory_of, without_shaping_done
from tegstream.series.names import Names
from tegstream.series.readings import Drops, Readings
from tegstream.series.shaping import Shaping


class FrameHistory:
    """`shaping` is what is still to be done to `block`; `memory` is what a model should keep."""

    def __init__(
        self, readings: Any, names: Names, shaping: Shaping, meter: str, time: str, value: str
    ) -> None:
        self.names = names
        self.drops = Drops()
        zone = find_zone(shaping.tz) if shaping.tz else None
        block, own_zone, unit = fleet_readings(readings, names, zone, meter, time, value)
        if block.clock == "naive" and zone:
            block = localised(block, zone, self.drops, lambda row: None)
        try:
            self.block = tidied(in_time_order(block, self.drops), self.drops, shaping.keep)
        except MixedSeries as error:
            raise DataError(
                f"{error}, so several series may be mixed. Name the meters' column with meter=, "
                "or say which value counts with keep='first' or 'last'."
            ) from None
        self.memory = memory_of(readings)
        options = self.memory.get("options", {})
        shaping = replace(shaping, tz=shaping.tz or options.get("tz") or own_zone)
        self.memory["options"] = options | shaping.chosen()
        if unit:
            self.memory["unit"] = unit
        self.shaping = without_shaping_done(shaping, readings)

    def meters(self) -> Iterator[tuple[str | None, Readings]]:
        for number, part in Runs.of(self.block.meters).slices() if len(self.block) else ():
            yield self.names.names[number], self.block[part]
