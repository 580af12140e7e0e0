"""The API and the numbers of the authors' tegdet library, over tegstream's core."""

from tegstream.tegdet.comparator import GraphComparator
from tegstream.tegdet.detector import TEGDetector

__all__ = ["GraphComparator", "TEGDetector"]
