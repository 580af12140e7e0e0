"""`Fleet`, which has a model for each meter, and the calls that load one from a file.

All of a fleet's models share their settings, and one record of how their data was read.
"""

import os
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

from tegstream.common.errors import UsageError, suggest
from tegstream.core.metrics.registry import is_same_metric
from tegstream.core.settings import Settings
from tegstream.models.loading import decode_model
from tegstream.models.model import Model, encode_model
from tegstream.series.names import Series, meters_in, series_name
from tegstream.storage.modelfile import PathLike, open_models, write_models


class Fleet(Mapping[str | None, Model]):
    """A read-only mapping of each meter's name to its `Model`. A lone meter's name is None.

    A channel's model is `fleet[meter, channel]`.

    Get one from `tegstream.train_fleet` or `tegstream.load_fleet`.
    """

    def __init__(
        self,
        settings: Settings,
        models: Mapping[str | None, Model],
        reading: Mapping[str, Any] | None = None,
        digest: str = "",
    ) -> None:
        self._settings = settings
        self._models = models
        self._reading = dict(reading or {})
        self._digest = digest

    @property
    def settings(self) -> Settings:
        return self._settings

    @property
    def reading(self) -> dict[str, Any]:
        """How the training data was read."""
        return self._reading

    @property
    def digest(self) -> str:
        """Identifies the models of a loaded file."""
        return self._digest

    @cached_property
    def _has_channels(self) -> bool:
        return any(Series.named(name).channel for name in self)

    @cached_property
    def meters(self) -> Collection[str | None]:
        """The meters' names, without their channels."""
        return frozenset(meters_in(self)) if self._has_channels else self

    def save(self, path: PathLike) -> None:
        """Write the model file. The path holds either the old file or the whole new one."""
        lines = (encode_model(name, model) for name, model in self.items())
        write_models(_checked(path), self.settings.record(), self.reading, len(self), lines)

    def _shed_start(self, name: str) -> Model:
        """Free what a meter started from. Only for a fleet that nothing else will use."""
        model = replace(self._models[name], packed_memory=b"", packed_use=b"", packed_checks=())
        assert isinstance(self._models, dict)
        self._models[name] = model
        return model

    def __getitem__(self, name: str | tuple[str | None, str] | None) -> Model:
        return self._models[series_name(*name) if isinstance(name, tuple) else name]

    def __contains__(self, name: object) -> bool:
        return (series_name(*name) if isinstance(name, tuple) else name) in self._models

    def __iter__(self) -> Iterator[str | None]:
        return iter(self._models)

    def __len__(self) -> int:
        return len(self._models)

    def __deepcopy__(self, memo: object) -> "Fleet":
        return self

    def __repr__(self) -> str:
        return f"<Fleet of {len(self):,} meters, {self.settings.method} method>"


def load_fleet(path: PathLike) -> Fleet:
    """Read a model file, with all of its meters. No code is run."""
    return load_changed(path, lambda model: model)


def load_changed(path: PathLike, change: Callable[[Model], Model]) -> Fleet:
    """Read a model file, and keep only what `change` makes of each model, to save memory."""
    with open_models(_checked(path)) as file:
        settings = Settings.from_record(file.header["settings"], path)
        reading = dict(file.header["reading"])
        found = (decode_model(line, settings, reading) for line in file.lines())
        models = {name: change(model) for name, model in found}
        file.check_count(len(models), file.header["meters"])
    return Fleet(settings, models, reading, file.digest)


def load(path: PathLike, *, meter: str | None = None, channel: str | None = None) -> Model:
    """Read a model file. If it has several, `meter` and `channel` say which. No code is run."""
    fleet = load_fleet(path)
    if channels := [one for name, one in map(Series.named, fleet) if name == meter and one]:
        if channel not in channels:
            raise UsageError(f"{path} has channels. Pass channel= one of {channels}.")
        return fleet[meter, channel]
    if meter is None and len(fleet) == 1:
        return next(iter(fleet.values()))
    if not isinstance(meter, str | None) or meter not in fleet:
        names = [name for name in meters_in(fleet) if name is not None]
        problem = f"has no meter {meter!r}" if meter else f"holds {len(fleet.meters)} meters"
        choice = f" Pass meter= one of {names[:5]}, or use load_fleet."
        hint = suggest(str(meter), names) or (choice if names else " Leave meter= out.")
        raise UsageError(f"{path} {problem}.{hint}")
    return fleet[meter]


def as_fleet(models: object) -> Fleet:
    """A Fleet, a lone Model, or any mapping of names to models that were trained alike."""
    if isinstance(models, Fleet):
        return models
    if isinstance(models, Model):
        return Fleet(models.settings, {None: models}, models.reading)
    found = list(models.values()) if isinstance(models, Mapping) else []
    if not found or not all(isinstance(model, Model) for model in found):
        raise UsageError(
            "Expected a Model or a Fleet, from train(), train_fleet(), load() or load_fleet(), "
            f"not {models!r:.60}."
        )
    assert isinstance(models, Mapping)
    settings = {replace(model.settings, epoch_size=0, epoch_span=0) for model in found}
    share_metric = all(is_same_metric(model.metric, found[0].metric) for model in found)
    if len(settings) > 1 or not share_metric:
        raise UsageError("A fleet's models must share their settings. Use train_fleet().")
    named = {None if name is None else str(name): model for name, model in models.items()}
    return Fleet(found[0].settings, named, found[0].reading)


def _checked(path: PathLike) -> PathLike:
    if not isinstance(path, str | os.PathLike):
        raise UsageError(f"Expected the path of a model file, not {path!r:.60}.")
    return path
