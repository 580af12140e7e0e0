"""The detectors as river estimators.

The names load on first use, so that one detector does not pay for importing the other.
"""

from typing import TYPE_CHECKING

import tegstream

if TYPE_CHECKING:
    from tegstream.river.epoch_detector import TEGAnomalyDetector
    from tegstream.river.epoch_filter import TEGFilter
    from tegstream.river.reading_scorer import ReadingScorer

__all__ = ["ReadingScorer", "TEGAnomalyDetector", "TEGFilter"]


def __getattr__(name: str) -> object:
    if name in __all__:
        return getattr(tegstream, name)
    raise AttributeError(f"module 'tegstream.river' has no attribute {name!r}")
