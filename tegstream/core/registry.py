"""Finds a detection method by the name that settings and model files know it by."""

from functools import cache

import numpy as np

from tegstream.common.errors import UsageError, suggest
from tegstream.core.adaptive.method import AdaptiveMethod
from tegstream.core.method import Method
from tegstream.core.paper import PaperMethod

_METHODS: dict[str, Method] = {"paper": PaperMethod(), "adaptive": AdaptiveMethod()}
METHOD_NAMES = tuple(_METHODS)


def find_method(name: str) -> Method:
    """Return the method of this name, in any letter case, or raise a UsageError."""
    method = _METHODS.get(str(name).casefold())
    if method is None:
        hint = suggest(str(name), METHOD_NAMES) or f" Choose {' or '.join(METHOD_NAMES)}."
        raise UsageError(f"Unknown method {name!r}.{hint}")
    return method


@cache
def memory_type(name: str, n_bins: int) -> np.dtype[np.void]:
    """Return the layout of a meter's memory under the named method. It is built only once."""
    return find_method(name).memory_type(n_bins)
