"""Checks a DataFrame of readings on the driver, so that no row of it can stop a worker's reader.

It finds the columns and their types, and turns them into the reading options that the workers use.
"""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from tegstream.common.errors import UsageError
from tegstream.core.registry import find_method
from tegstream.core.settings import Settings
from tegstream.formats.options import ReadOptions
from tegstream.spark.plan import BucketOf
from tegstream.spark.splitting import SCHEMA, as_batches, read_rows

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

_NUMBERS = ("double", "float", "decimal", "bigint", "int", "smallint", "tinyint")
_TIMES = ("timestamp", "timestamp_ntz")


def frame_options(
    types: dict[str, str], options: ReadOptions, settings: Settings, *, has_channels: bool = False
) -> ReadOptions:
    """The options that read a frame. `types` gives each column's Spark type."""
    if types.get("time") not in _TIMES or types.get("value", "").split("(")[0] not in _NUMBERS:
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
    for condition in options.where or ():
        name = condition.partition("=")[0]
        if name not in types:
            raise UsageError(
                f"The model was trained on rows where {condition}, and the readings have no "
                f"column {name!r}. Keep that column, or pass where=[] if the rows are filtered."
            )
    meter = "meter" if "meter" in types else None
    channel = ("channel",) if "channel" in types and has_channels else None
    return replace(options, time="time", value="value", meter=meter, channel=channel)


def frame_columns(options: ReadOptions) -> list[str]:
    filters = (condition.partition("=")[0] for condition in options.where or ())
    return list(
        dict.fromkeys(
            filter(None, ["time", "value", options.meter, *(options.channel or ()), *filters])
        )
    )


def frame_parts(readings: "DataFrame", options: ReadOptions, bucket_of: BucketOf) -> "DataFrame":
    quoted = ["`" + name.replace("`", "``") + "`" for name in frame_columns(options)]
    texts = (f"cast({name} as string) as {name}" for name in quoted[2:])
    read = partial(read_rows, options=options, bucket_of=bucket_of)
    return readings.selectExpr(*quoted[:2], *texts).mapInArrow(
        lambda batches: as_batches(read(batches)), SCHEMA
    )
