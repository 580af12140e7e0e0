"""The phrases from which a check makes a case's sentence.

The tracker gives each check a `Wording` for the case. It knows the case's dates, its unit and
whether it is still open, so that all sentences agree in tense, periods and amounts.
"""

from datetime import datetime
from typing import NamedTuple

from tegstream.common.times import WEEK

_YEAR = 52 * WEEK
_FEW_WEEKS = 4 * WEEK  # in which the season moves too little to matter


class Wording(NamedTuple):
    since: datetime | int
    until: datetime | int | None
    lasted: int
    unit: str
    interval: int  # between readings; 0 if they have no dates, or cannot be summed

    def tense(self, while_open: str, once_closed: str) -> str:
        return while_open if self.until is None else once_closed

    @property
    def recorded(self) -> str:
        return self.tense("Has recorded", "Recorded")

    @property
    def period(self) -> str:
        """Such as "since 3 May 2024". A case of under a week has the time of day too."""
        return self._period(self.lasted < WEEK)

    @property
    def days(self) -> str:
        """The same as `period`, but never with the time of day."""
        return self._period(False)

    def usual(self, mean: float) -> str:
        return f", where about {self.rate(mean, 2)} was usual" if abs(mean) > 0 else ""

    def rate(self, mean: float, digits: int = 3) -> str:
        """A mean reading as an amount a week, where readings can be summed."""
        if not self.interval:
            return f"{self.amount(mean, digits)} a reading"
        return f"{amount(mean * WEEK / self.interval, self.unit or 'units', digits)} a week"

    def amount(self, number: float, digits: int = 3) -> str:
        return amount(number, self.unit, digits)

    def _period(self, with_time: bool) -> str:
        def point(moment: datetime | int) -> str:
            if with_time and isinstance(moment, datetime):
                return f"{day_of(moment)} {moment:%H:%M}"
            return day_of(moment)

        if self.until is None:
            return f"since {point(self.since)}"
        return f"from {point(self.since)} to {point(self.until)}"


def season_remark(known_from: int, since: int, last: int) -> str:
    """What a case's sentence adds if, for over a few weeks, its season has not been seen before.

    The meter's use is known from `known_from` until the case began. This goes by dates alone, and
    not by what the baseline holds now, so that the words do not depend on when they are written.
    """
    unseen = min(last, known_from + _YEAR) - since
    return "; no earlier year shows what is usual for the season" if unseen > _FEW_WEEKS else ""


def day_of(moment: datetime | int) -> str:
    if isinstance(moment, datetime):
        return f"{moment.day} {moment:%B %Y}"
    return f"reading {moment:,}"


def amount(number: float, unit: str, digits: int = 3) -> str:
    """A number rounded to so many significant digits, with its unit.

    >>> amount(12345.6, "kWh"), amount(0.35, ""), amount(84.6, "m³", digits=2)
    ('12,300 kWh', '0.35', '85 m³')
    """
    rounded = float(f"{number:.{digits}g}") + 0.0
    return f"{rounded:,.15g} {unit}".strip()
