"""A stand-in for the authors' tegdet library, with the same API and the same numbers.

A script for tegdet imports `TEGDetector` and `GraphComparator` from here instead. The work is done
by tegstream's core, except where `variants.py` says that a release of tegdet computes otherwise.
"""

from tegstream.tegdet.comparator import GraphComparator
from tegstream.tegdet.detector import TEGDetector

__all__ = ["GraphComparator", "TEGDetector"]
