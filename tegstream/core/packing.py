"""Counts in few bytes, since a fleet holds a global graph for each meter.

The first item is how many counts there are. A count takes a byte for every seven of its bits, and
a run of zeros takes as much as a zero and the run's length.
"""

import numpy as np

from tegstream.common.arrays import Cells, Ints


def pack_counts(counts: Ints) -> bytes:
    """
    >>> unpack_counts(pack_counts(np.array([0, 0, 0, 5, 1000, 0]))).tolist()
    [0, 0, 0, 5, 1000, 0]
    """
    cells: Cells = np.ascontiguousarray(counts, np.int64).ravel().data
    packed = np.empty(10 * (len(cells) + 1), np.uint8).data
    end = _write(packed, 0, len(cells))
    place = 0
    while place < len(cells):
        end = _write(packed, end, cells[place])
        start = place
        place += 1
        if not cells[start]:
            while place < len(cells) and not cells[place]:
                place += 1
            end = _write(packed, end, place - start)
    return bytes(packed[:end])


def unpack_counts(packed: bytes) -> Ints:
    numbers = _Numbers(packed)
    counts = np.zeros(numbers.read(), np.int64)
    cells: Cells = counts.data
    place = 0
    while place < len(cells):
        cells[place] = numbers.read()
        place += 1 if cells[place] else numbers.read()
    return counts


def _write(packed: Cells, end: int, number: int) -> int:
    while number >= 128:
        packed[end] = 128 + number % 128
        number //= 128
        end += 1
    packed[end] = number
    return end + 1


class _Numbers:
    def __init__(self, packed: bytes) -> None:
        self.packed = packed
        self.place = 0

    def read(self) -> int:
        number = shift = 0
        byte = 128
        while byte >= 128:
            byte = self.packed[self.place]
            number += (byte % 128) << shift
            shift += 7
            self.place += 1
        return number
