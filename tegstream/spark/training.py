"""A model for each meter of a batch DataFrame, trained on the workers."""

import json
import warnings
from collections.abc import Iterator
from datetime import datetime
from typing import TYPE_CHECKING, Any

import pandas as pd

from tegstream.common.arrays import Runs
from tegstream.common.errors import DataError, TrainingWarning, UsageError
from tegstream.engine.monitor import meter_title
from tegstream.engine.settings import Settings
from tegstream.engine.training import as_origin, doubts, fit, slot_history
from tegstream.formats.meters import MeterNames
from tegstream.formats.options import ReadOptions
from tegstream.series.readings import Drops
from tegstream.series.shaping import shape_history
from tegstream.spark.columns import frame_layout, frame_parcels
from tegstream.spark.parcels import REPORTS, Parcel, unpack
from tegstream.spark.plan import PathLike, checked_buckets
from tegstream.spark.tally import Report, Tally
from tegstream.storage.modelfile import ModelFile, decode_model, encode_model

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

_UNTRAINED = "meters not trained"


def train(
    readings: "DataFrame",
    path: PathLike,
    *,
    buckets: int = 200,
    origin: datetime | str | None = None,
    tz: str | None = None,
    valid_range: str | None = None,
    cumulative: bool | None = None,
    interval: str | None = None,
    aggregate: str | None = None,
    **training: Any,
) -> None:
    """Write the model file that `tegstream train` would, for columns `time`, `value` and `meter`.

    `training` takes the settings of `tegstream.train`, and the other options are the command's.
    A bucket's whole history must fit in a worker's memory. Bad rows, dropped readings, doubtful
    models and meters that could not be trained each give one `TrainingWarning`.
    """
    if readings.isStreaming:
        raise UsageError("train needs a batch DataFrame. Read it with spark.read.")
    settings, start = Settings.checked(**training), as_origin(origin)
    options = ReadOptions(
        tz=tz,
        valid_range=valid_range,
        cumulative=cumulative,
        interval=interval,
        aggregate=aggregate,
    )
    layout = frame_layout(dict(readings.dtypes), options, settings)

    def run(frame: pd.DataFrame) -> pd.DataFrame:
        parcels = [Parcel(*row) for row in frame.to_numpy()]
        rows = train_bucket(parcels, settings, options, start)
        return pd.DataFrame(rows, columns=["is_model", "line"])

    parcels = frame_parcels(readings, layout, options, checked_buckets(buckets))
    results = parcels.groupBy("bucket").applyInPandas(run, "is_model boolean, line binary")
    models, tally = {}, Tally()
    for is_model, line in results.toLocalIterator(prefetchPartitions=True):
        if is_model:
            name, models[name] = decode_model(line, settings)
        elif (report := Report(*json.loads(line))).example:
            tally.warn(report.kind, report.example, report.total)
    if not models:
        why = tally.examples.get(_UNTRAINED, "There are no readings.")
        raise DataError(f"No meter could be trained, so no model file was written. {why}")
    in_order = {name: models[name] for name in sorted(models, key=str)}
    ModelFile(settings, in_order, layout.memory(options.given())).save(path)
    for kind, total in tally.totals.items():
        message = f"{kind.capitalize()}: {total:,}. {tally.examples[kind]}"
        warnings.warn(message, TrainingWarning, stacklevel=2)


def train_bucket(
    parcels: list[Parcel], settings: Settings, options: ReadOptions, origin: datetime | None
) -> Iterator[tuple[bool, bytes]]:
    """Lines of the model file, marked True, and then reports."""
    if parcels[0].bucket == REPORTS:
        yield from ((False, parcel.data) for parcel in parcels)
        return
    names, tally = MeterNames(), Tally()
    block = unpack(parcels, names, None, tally)
    for number, part in Runs.of(block.meters).slices():
        name, drops = names.names[number], Drops()
        try:
            shaped = shape_history(block[part], options, drops)
            history = slot_history(shaped, settings, drops, origin, options.tz)
            model = fit(history, settings, options.tz)
        except DataError as error:
            tally.warn(_UNTRAINED, f"{meter_title(name)}: {error}")
            continue
        yield True, encode_model(name, model)
        tally.dropped(drops, [name], utc=block.clock == "aware")
        if found := doubts(model, history.values):
            tally.warn("doubtful models", f"{meter_title(name)}: {' '.join(found)}")
    yield from ((False, report.encode()) for report in tally.encoded())
