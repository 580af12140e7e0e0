"""Adds and replaces meters in a fleet's model file, for `train --update`.

New models must be trained as the file's others were. `lost_meters` serves the opposite case: it
finds the meters that writing a new file over an old one would lose.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tegstream.common.errors import DataError, UsageError
from tegstream.core.settings import Settings
from tegstream.models.fleet import Fleet
from tegstream.models.loading import meter_of
from tegstream.series.shaping import Shaping
from tegstream.storage.modelfile import open_models

_FLAGS = {"n_bins": "bins", "epoch_size": "epoch", "epoch_span": "epoch"}


def check_update(fleet: Fleet, training: Mapping[str, Any], shaping: Shaping) -> None:
    """Refuse settings, a zone or an interval that differ from those of the file's models."""
    wanted = Settings.checked(**training).record()
    present = fleet.settings.record()
    given = [*training, *(["epoch_span"] if "epoch_size" in training else [])]
    differing = [name for name in given if wanted[name] != present[name]]
    remembered = Shaping().inheriting(fleet.reading)
    if shaping.tz and shaping.tz != remembered.tz:
        differing.append("tz")
    if shaping.interval and any(m.interval_micros != shaping.span for m in fleet.values()):
        differing.append("interval")
    if differing:
        flag = _FLAGS.get(differing[0], differing[0]).replace("_", "-")
        raise UsageError(
            f"The models in this file were trained with another --{flag}, which all of them must "
            "share. Leave it out, or train the whole fleet again without --update."
        )


def updated(fleet: Fleet, new: Fleet) -> Fleet:
    if (None in fleet) != (None in new):
        raise DataError(
            "The model file is one meter's, with no name, so named meters cannot join it. "
            "Train them all together, without --update."
        )
    return Fleet(fleet.settings, {**fleet, **new}, fleet.reading)


def lost_meters(path: str, new: Fleet) -> list[str]:
    """The named meters in the model file at `path`, if it is one, that `new` lacks."""
    if not Path(path).is_file():
        return []
    lost = []
    try:
        with open_models(path) as file:
            for line in file.lines():
                name = meter_of(line)
                if name is not None and name not in new:
                    lost.append(name)
    except DataError:
        pass  # of a damaged file, the meters read so far are still worth keeping
    return lost
