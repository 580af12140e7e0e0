"""A meter's news: what its stages hand on, to be judged or acted on.

Each item is a plain record. The items wait in one list, in the order in which they happened, until
the dispatcher goes through them.
"""

from typing import NamedTuple

from tegstream.cases.check import Epoch
from tegstream.cases.runs import Stretch
from tegstream.core.judge import CountedEpoch
from tegstream.series.readings import Reading


class ClosedEpoch(Epoch, kw_only=True):
    number: int


class Window(CountedEpoch, kw_only=True):
    """The latest epoch's worth of slots, which ends within the open epoch."""

    first: int  # slot
    ongoing: list[Stretch]


class Learned(NamedTuple):
    """An epoch that went to a warm-up. `tried` says that training was tried after it."""

    epoch: ClosedEpoch
    tried: bool = False
    blocked: str = ""


class Recognised(NamedTuple):
    """What a meter's values turned out to be, where that was not as expected."""

    is_register: bool


class Finer(NamedTuple):
    """The first readings at a shorter interval than the model's. Their slots are empty again."""

    readings: list[Reading]
    step: int


News = ClosedEpoch | Window | Stretch | Learned | Recognised | Finer
