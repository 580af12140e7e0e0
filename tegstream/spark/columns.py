"""Checks a DataFrame of readings on the driver, so that no row of it can stop a worker's reader."""

from functools import partial
from typing import TYPE_CHECKING, Any

from tegstream.common.errors import UsageError
from tegstream.engine.settings import Settings
from tegstream.formats.layout import Layout
from tegstream.formats.options import ReadOptions
from tegstream.methods.method import find_method
from tegstream.spark.parcels import SCHEMA, as_batches, read_rows

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

_NUMBERS = ("double", "float", "decimal", "bigint", "int", "smallint", "tinyint")
_ZONES: dict[str, Any] = {"timestamp": "utc", "timestamp_ntz": "none"}


def frame_layout(types: dict[str, str], options: ReadOptions, settings: Settings) -> Layout:
    """`types` gives each column's Spark type."""
    if types.get("time") not in _ZONES or types.get("value", "").split("(")[0] not in _NUMBERS:
        found = ", ".join(f"{name} {kind}" for name, kind in types.items())
        raise UsageError(
            "The readings need a column `time` (timestamp or timestamp_ntz), a numeric `value`, "
            f"and for a fleet `meter`. These are: {found}. Rename and cast them with select()."
        )
    if types["time"] == "timestamp" and not options.tz and find_method(settings.method).uses_time:
        raise UsageError(
            f"The {settings.method} method needs the local time of day, which a Spark timestamp "
            "does not keep. Pass tz=, such as tz='Europe/Dublin' or tz='UTC'."
        )
    names = ["time", "value", *["meter"] * ("meter" in types)]
    layout = Layout(",", names, [], False, 1, [], [0], [1], [2] * ("meter" in types))
    layout.stamps, layout.zone, layout.decimal = "date", _ZONES[types["time"]], "."
    for condition in options.where or ():
        name, _, glob = condition.partition("=")
        if name not in types:
            raise UsageError(
                f"The model was trained on rows where {condition}, and the readings have no "
                f"column {name!r}. Keep that column, or pass where=[] if the rows are filtered."
            )
        names += [name] * (name not in names)
        layout.where.append((names.index(name), glob))
    return layout


def frame_parcels(
    readings: "DataFrame", layout: Layout, options: ReadOptions, buckets: int
) -> "DataFrame":
    quoted = ["`" + name.replace("`", "``") + "`" for name in layout.names]
    texts = (f"cast({name} as string) as {name}" for name in quoted[2:])
    read = partial(read_rows, layout=layout, options=options, buckets=buckets)
    return readings.selectExpr(*quoted[:2], *texts).mapInArrow(
        lambda batches: as_batches(read(batches)), SCHEMA
    )
