# cython: boundscheck=False, cdivision=True
"""Compiled helpers that summarise groups of an epoch's readings, such as each weekday's.

`measures.py` uses them. They work from the counts of readings at each level, and never from the
readings themselves.
"""

import numpy as np

from tegstream.common.arrays import Cells, Floats

NAN = float("nan")


def band_means(counts: Cells, heights: Cells, cuts: Cells) -> Floats:
    """Return the mean height of the readings between given percentiles, in each group.

    `counts` has the shape (k, groups, levels). Each group's readings are ranked and cut into bands,
    each of which ends at one of the percentiles in `cuts`. The result is (k, groups, bands).

    >>> counts, heights = np.array([[[1, 3]]]), np.array([[0.0, 2.0]])
    >>> band_means(counts.data, heights.data, np.array([50.0, 100.0]).data)
    array([[[1., 2.]]])
    """
    n_groups = counts.shape[1]
    found = np.zeros((len(counts), n_groups, len(cuts)))
    means: Cells = found.data
    sizes: Cells = np.empty(n_groups).data
    figures: Cells = np.empty(n_groups).data
    for row in range(len(counts)):
        for group in range(n_groups):
            size = 0
            for level in range(counts.shape[2]):
                size += counts[row, group, level]
            sizes[group] = size
            # Readings are counted in hundredths, so that every band is a whole number of them.
            level = -1
            left = passed = 0.0
            for band in range(len(cuts) if size else 0):
                width = wanted = cuts[band] * size - passed
                total = 0.0
                while wanted > left:
                    total += left * heights[row, max(level, 0)]
                    wanted -= left
                    level += 1
                    left = 100.0 * counts[row, group, level]
                means[row, group, band] = (total + wanted * heights[row, level]) / width
                left -= wanted
                passed += width
        for band in range(len(cuts)):
            for group in range(n_groups):
                figures[group] = means[row, group, band]
            fill_short(figures, sizes)
            for group in range(n_groups):
                means[row, group, band] = figures[group]
    return found


def fill_short(figures: Cells, sizes: Cells) -> None:
    """Replace the figure of each group that has too few readings by the mean of the other groups.

    Too few is at most half as many as the fullest group has. `figures` is changed in place.
    """
    fullest = total = 0.0
    n_full = 0
    for group in range(len(sizes)):
        fullest = max(fullest, sizes[group])
    for group in range(len(sizes)):
        if 2 * sizes[group] > fullest:
            total += figures[group]
            n_full += 1
    for group in range(len(sizes)):
        if 2 * sizes[group] <= fullest:
            figures[group] = mean(total, n_full)


def mean_of_ranks(figures: Cells, first: int, stop: int) -> float:
    """Sort a few figures in place, and give the mean of a slice of them."""
    for place in range(1, len(figures)):
        figure = figures[place]
        free = place
        while free and figures[free - 1] > figure:
            figures[free] = figures[free - 1]
            free -= 1
        figures[free] = figure
    total = 0.0
    for place in range(first, stop):
        total += figures[place]
    return total / (stop - first)


def mean(total: float, count: float) -> float:
    """Return total / count, or NaN if the count is 0."""
    return total / count if count else NAN
