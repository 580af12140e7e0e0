"""Streaming anomaly detection for smart-meter feeds, with time-evolving graphs."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tegstream.cases.case import Case as Case
    from tegstream.common.errors import (
        DataError as DataError,
        TegstreamError as TegstreamError,
        TrainingWarning as TrainingWarning,
        UsageError as UsageError,
    )
    from tegstream.core.method import Cause as Cause
    from tegstream.core.metrics.registry import metric as metric, metric_names as metric_names
    from tegstream.core.verdict import Verdict as Verdict
    from tegstream.engine.accumulator import EpochAccumulator as EpochAccumulator
    from tegstream.engine.monitor import Monitor as Monitor
    from tegstream.frames.check import check as check
    from tegstream.frames.read import read as read
    from tegstream.frames.replay import replay as replay
    from tegstream.frames.score import score as score
    from tegstream.frames.train import train_fleet as train_fleet
    from tegstream.models.fleet import Fleet as Fleet, load as load, load_fleet as load_fleet
    from tegstream.models.model import Model as Model
    from tegstream.models.training import train as train
    from tegstream.river.epoch_detector import TEGAnomalyDetector as TEGAnomalyDetector
    from tegstream.river.epoch_filter import TEGFilter as TEGFilter
    from tegstream.river.reading_scorer import ReadingScorer as ReadingScorer

# Names load on first use, so that `import tegstream` pays for neither numpy, pandas nor river.
_HOMES = {
    "common.errors": ["DataError", "TegstreamError", "TrainingWarning", "UsageError"],
    "engine.accumulator": ["EpochAccumulator"],
    "cases.case": ["Case"],
    "models.fleet": ["Fleet", "load", "load_fleet"],
    "models.model": ["Model"],
    "engine.monitor": ["Monitor"],
    "models.training": ["train"],
    "core.verdict": ["Verdict"],
    "frames.check": ["check"],
    "frames.read": ["read"],
    "frames.replay": ["replay"],
    "frames.score": ["score"],
    "frames.train": ["train_fleet"],
    "core.method": ["Cause"],
    "core.metrics.registry": ["metric", "metric_names"],
    "river.epoch_detector": ["TEGAnomalyDetector"],
    "river.epoch_filter": ["TEGFilter"],
    "river.reading_scorer": ["ReadingScorer"],
}
__all__ = sorted(name for names in _HOMES.values() for name in names)


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(import_module(f"tegstream.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'tegstream' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
