"""The checks, by kind and most urgent first. A new file in `checks` is found by itself."""

from importlib import import_module
from pkgutil import iter_modules

from tegstream.cases import checks
from tegstream.cases.check import Check

_FOUND: list[Check] = [
    import_module(f"{checks.__name__}.{module.name}").CHECK
    for module in iter_modules(checks.__path__)
    if not module.name.startswith("_")
]
CHECKS = {check.kind: check for check in sorted(_FOUND, key=lambda check: check.urgency)}
