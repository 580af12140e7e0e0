"""Finds the checks, so that a new file in `checks/` needs no other change.

`CHECKS` has them by kind, with the most urgent first. `IN_RUNNING_ORDER` has each one after the
kinds in its `runs_after`, and otherwise by name.
"""

from graphlib import TopologicalSorter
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

_ORDER = TopologicalSorter({kind: CHECKS[kind].runs_after for kind in sorted(CHECKS)})
IN_RUNNING_ORDER = [CHECKS[kind] for kind in _ORDER.static_order()]


def checks_with(hook: str) -> list[Check]:
    """The checks that override this method of `Check`, in running order."""
    default = getattr(Check, hook)
    return [check for check in IN_RUNNING_ORDER if getattr(type(check), hook) is not default]
