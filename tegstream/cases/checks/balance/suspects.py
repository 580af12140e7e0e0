"""Decides when a child that the excess follows is named, for what, and when it is cleared.

The form and the slope of its share in the fit say whether it records too little, is misplaced, or
has a wrong clock. Each later week adds to the odds against that, or takes them back to zero.
"""

import math
from collections.abc import Sequence

from msgspec import Struct

from tegstream.cases.checks.balance.fit import Share
from tegstream.cases.checks.balance.weeks import LEAST_FOR_LOSSES, Form, Week

NAMING_T, NAMING_CHILDREN = 5.5, 30
TENFOLD_T = 0.6  # more for each tenfold of that, since more children give chance more tries
LEAST_SLOPE = 0.08  # beyond ordinary losses and errors of gain
LASTING_SLOPE = 0.06  # under which it was those after all
LEAST_SLOPE_OF_FEW = 0.15  # where losses are not fitted
UNMETERED_SLOPE = 0.4  # more for each share of the parent that no child covers
USUAL_LOSSES = 0.12
LEAST_ZERO_SLOPE = 0.3
MISPLACED_SLOPE = -0.75
WHOLE_SLOPE = 1.8  # at most, for a wrong record, which puts a whole reading out of place
CLOCK_SLOPE = 0.4  # a quarter of an hour gives half
# A suspect is let go when weeks that speak against it add up to this, as a log of the odds.
CLEARING_ODDS, CLEARING_WEEKS = 16.0, 2


class Sums(Struct, array_like=True):
    weeks: int = 0
    product: float = 0.0
    size: float = 0.0
    recorded: float = 0.0  # the weeks' mean rates
    scaled: float = 0.0  # what the slope is a share of

    def add(self, other: "Sums") -> None:
        self.weeks += other.weeks
        self.product += other.product
        self.size += other.size
        self.recorded += other.recorded
        self.scaled += other.scaled


class Suspect(Struct, array_like=True):
    child: str
    form: Form
    kind: str
    since: int  # a week
    last: int  # the latest that bore it out
    sums: Sums
    doubted: Sums  # the weeks since then
    odds: float = 0.0  # against it, in those
    is_told: bool = False

    @property
    def slope(self) -> float:
        return self.sums.product / self.sums.size

    @property
    def is_cleared(self) -> bool:
        if self.kind == "balance" and self.slope < LASTING_SLOPE:
            return True
        return self.odds >= CLEARING_ODDS and self.doubted.weeks >= CLEARING_WEEKS

    def follow(self, share: Share, week: Week, number: int) -> None:
        latest = _sums(share, week, -1)
        self.doubted.add(latest)
        against = self.slope * (self.slope * latest.size / 2 - latest.product) / share.noise
        self.odds = max(self.odds + against, 0)
        if not self.odds:
            self.sums.add(self.doubted)
            self.doubted = Sums()
            self.last = number


def new_suspect(share: Share, weeks: Sequence[Week], name: str, number: int) -> Suspect | None:
    """The suspect that this share shows, if it is strong enough. `number` is the last week's."""
    tenfolds = max(math.log10(len(weeks[0].means) / NAMING_CHILDREN), 0)
    kind = _kind(share, weeks) if share.t >= NAMING_T + TENFOLD_T * tenfolds else None
    if not kind:
        return None
    sums = Sums()
    for place in range(share.term.first, len(weeks)):
        sums.add(_sums(share, weeks[place], place))
    return Suspect(name, share.term.form, kind, number + 1 - sums.weeks, number, sums, Sums())


def _kind(share: Share, weeks: Sequence[Week]) -> str | None:
    if share.term.form in (Form.AHEAD, Form.BEHIND):
        return "clock" if CLOCK_SLOPE <= share.slope <= WHOLE_SLOPE else None
    if share.term.form == Form.OWN and -WHOLE_SLOPE <= share.slope <= MISPLACED_SLOPE:
        return "misplaced"
    return "balance" if share.slope >= _least_slope(share, weeks[share.term.first :]) else None


def _least_slope(share: Share, weeks: Sequence[Week]) -> float:
    """The slope that a loss must reach.

    It is higher where much of the parent is unmetered, since that use goes a little with what is
    metered: the lights are on when the oven is.
    """
    form, child = share.term[:2]
    least = LEAST_SLOPE if len(weeks[0].means) >= LEAST_FOR_LOSSES else LEAST_SLOPE_OF_FEW
    unexplained = math.fsum(week.excess - share.slope * week.size_of(form, child) for week in weeks)
    supplied = math.fsum(abs(week.excess) + week.load for week in weeks)
    least += UNMETERED_SLOPE * max(unexplained / supplied - USUAL_LOSSES, 0)
    return max(least, LEAST_ZERO_SLOPE) if form == Form.ZERO else least


def _sums(share: Share, week: Week, place: int) -> Sums:
    form, child = share.term[:2]
    product, size = float(share.products[place]), float(share.sizes[place])
    return Sums(1, product, size, float(week.drawn[child]), week.size_of(form, child))
