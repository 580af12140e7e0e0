"""Streaming anomaly detection for smart-meter feeds, with time-evolving graphs."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tegstream.common.errors import DataError, TegstreamError, TrainingWarning, UsageError
    from tegstream.engine.accumulator import EpochAccumulator
    from tegstream.engine.model import Model
    from tegstream.engine.training import train
    from tegstream.engine.verdict import Verdict
    from tegstream.frames.replay import replay
    from tegstream.methods.causes import Cause
    from tegstream.methods.metrics import metric, metric_names
    from tegstream.river import TEGAnomalyDetector, TEGFilter
    from tegstream.storage.modelfile import load

__all__ = [
    "Cause",
    "DataError",
    "EpochAccumulator",
    "Model",
    "TEGAnomalyDetector",
    "TEGFilter",
    "TegstreamError",
    "TrainingWarning",
    "UsageError",
    "Verdict",
    "load",
    "metric",
    "metric_names",
    "replay",
    "train",
]

# Names load on first use, so that `import tegstream` pays for neither numpy, pandas nor river.
_HOMES = {
    "engine.accumulator": ["EpochAccumulator"],
    "methods.causes": ["Cause"],
    "common.errors": ["DataError", "TegstreamError", "TrainingWarning", "UsageError"],
    "methods.metrics": ["metric", "metric_names"],
    "engine.model": ["Model"],
    "engine.training": ["train"],
    "engine.verdict": ["Verdict"],
    "frames.replay": ["replay"],
    "storage.modelfile": ["load"],
    "river": ["TEGAnomalyDetector", "TEGFilter"],
}


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(import_module(f"tegstream.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'tegstream' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
