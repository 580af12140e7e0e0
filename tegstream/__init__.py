"""Streaming anomaly detection for smart-meter feeds, with time-evolving graphs."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tegstream.cases.case import Case
    from tegstream.common.errors import DataError, TegstreamError, TrainingWarning, UsageError
    from tegstream.engine.accumulator import EpochAccumulator
    from tegstream.engine.monitor import Monitor
    from tegstream.engine.verdict import Verdict
    from tegstream.frames.check import check
    from tegstream.frames.read import read
    from tegstream.frames.replay import replay
    from tegstream.frames.train import train_fleet
    from tegstream.methods.method import Cause
    from tegstream.methods.metrics import metric, metric_names
    from tegstream.models.fleet import Fleet, load, load_fleet
    from tegstream.models.model import Model
    from tegstream.models.training import train
    from tegstream.river import TEGAnomalyDetector, TEGFilter

__all__ = [
    "Case",
    "Cause",
    "DataError",
    "EpochAccumulator",
    "Fleet",
    "Model",
    "Monitor",
    "TEGAnomalyDetector",
    "TEGFilter",
    "TegstreamError",
    "TrainingWarning",
    "UsageError",
    "Verdict",
    "check",
    "load",
    "load_fleet",
    "metric",
    "metric_names",
    "read",
    "replay",
    "train",
    "train_fleet",
]

# Names load on first use, so that `import tegstream` pays for neither numpy, pandas nor river.
_HOMES = {
    "common.errors": ["DataError", "TegstreamError", "TrainingWarning", "UsageError"],
    "engine.accumulator": ["EpochAccumulator"],
    "cases.case": ["Case"],
    "models.fleet": ["Fleet", "load", "load_fleet"],
    "models.model": ["Model"],
    "engine.monitor": ["Monitor"],
    "models.training": ["train"],
    "engine.verdict": ["Verdict"],
    "frames.check": ["check"],
    "frames.read": ["read"],
    "frames.replay": ["replay"],
    "frames.train": ["train_fleet"],
    "methods.method": ["Cause"],
    "methods.metrics": ["metric", "metric_names"],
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
