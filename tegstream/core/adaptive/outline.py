"""The layout of an outline, which is all that the adaptive method scores an epoch by.

An outline is a row of numbers: first the `MEASURES`, and then three profiles over the week and the
day. `measures.py` computes outlines. A meter's references are means of them.
"""

from tegstream.core.graph import DAYS, HOURS

# Nearly all are logarithms, so that a difference is a ratio.
MEASURES = (
    "use",  # the mean size of a reading
    "lowest",  # the size of the lowest 2% of readings; at a solar home, its greatest export
    "base",  # a day's lowest 5%, on the lower days but not the lowest
    "low",  # a day's 10th to 25th percentiles
    "middle",  # its 25th to 75th
    "ripple",  # from a day's base up to its low readings: the fridge
    "swing",  # from a day's base up to its highest 5%
    "dull days",  # the same as a ratio, on the two days where it is least
    "peaks",  # from a day's 75th to 85th percentiles up to its highest 5%
    "zeros",  # the share of readings that are zero
    "variety",  # how many levels are in use
    "contrast",  # between the hours of the mean day
    "steps",  # the typical size of a step
    "smoothness",  # how much further three steps go than one
    "still days",  # the share of steps that leave their level, on the two days with fewest
    "novelty",  # the share of readings that are not at their level of a day before
)
USE = MEASURES.index("use")
PARTS = 8  # of a day

# The measures come first, and then three profiles.
BY_DAY = slice(len(MEASURES), len(MEASURES) + DAYS)  # each weekday's height, against the epoch's
FLOORS = slice(BY_DAY.stop, BY_DAY.stop + PARTS)  # each part's lowest quarter, against the day's
ROUTINE = slice(FLOORS.stop, FLOORS.stop + HOURS // 2)  # the mean rank of every second hour
OUTLINE = ROUTINE.stop
