"""What a troubled meter recorded in its latest epochs, beside what was expected. Charts use it."""

from typing import NamedTuple

from msgspec import Struct

from tegstream.cases.check import Kept
from tegstream.cases.subjects import HeardMeter

MOST_POINTS = 26


class Point(NamedTuple):
    """An epoch's end, and its mean readings."""

    end: int
    recorded: float
    expected: float


class Course(Struct):
    points: tuple[Point, ...] = ()


COURSE = Kept("course", Course)


def add_point(meter: HeardMeter, point: Point) -> None:
    points = *COURSE.of(meter).points, point
    COURSE.keep(meter, Course(points[-MOST_POINTS:]))
