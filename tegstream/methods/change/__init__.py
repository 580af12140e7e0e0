"""Lasting change at one meter. See docs/cases.md.

`summary` reduces an epoch to four traits, `use` knows which traits to expect, and `evidence`
adds up shortfalls and alarms until they make a change.
"""

from tegstream.methods.change.evidence import Change, accept, follow
from tegstream.methods.change.state import Use, unknown_use
from tegstream.methods.change.summary import Summary, summarise
from tegstream.methods.change.training import learn_use
from tegstream.methods.change.use import expected_rate, was_off

__all__ = [
    "Change",
    "Summary",
    "Use",
    "accept",
    "expected_rate",
    "follow",
    "learn_use",
    "summarise",
    "unknown_use",
    "was_off",
]
