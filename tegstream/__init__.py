"""Streaming anomaly detection for smart-meter feeds, with time-evolving graphs."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tegstream.core.accumulator import EpochAccumulator
    from tegstream.core.causes import Cause
    from tegstream.core.errors import DataError, TegstreamError, TrainingWarning, UsageError
    from tegstream.core.metrics import metric, metric_names
    from tegstream.core.model import Model
    from tegstream.core.training import train
    from tegstream.core.verdict import Verdict
    from tegstream.frames import replay
    from tegstream.modelfile import load
    from tegstream.river import TEGAnomalyDetector, TEGFilter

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
    "core.accumulator": ["EpochAccumulator"],
    "core.causes": ["Cause"],
    "core.errors": ["DataError", "TegstreamError", "TrainingWarning", "UsageError"],
    "core.metrics": ["metric", "metric_names"],
    "core.model": ["Model"],
    "core.training": ["train"],
    "core.verdict": ["Verdict"],
    "frames": ["replay"],
    "modelfile": ["load"],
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
