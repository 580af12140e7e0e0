"""The paper's method in plain loops, from dated readings to verdicts. It shares no code with us."""

import math
from collections import Counter


def on_slots(readings, interval, keep="first"):
    """{slot: value or None} for (time, value) pairs in any order."""
    origin = min(time for time, _ in readings)
    slots = {}
    for time, value in readings:
        slot = round((time - origin) / interval)
        if slots.get(slot) is None or (keep == "last" and value is not None):
            slots[slot] = value
    return slots


def epochs_of(slots, size):
    count = (max(slots) + 1) // size
    return [[slots.get(number * size + k) for k in range(size)] for number in range(count)]


def graph_of(epoch, bounds):
    levels = [None if value is None else sum(value >= b for b in bounds) for value in epoch]
    steps = Counter()
    for k in range(1, len(levels)):
        if levels[k - 1] is not None and levels[k] is not None:
            steps[levels[k - 1], levels[k]] += 1
    return steps


def is_complete(epoch, graph, coverage):
    return sum(value is not None for value in epoch) / len(epoch) >= coverage and bool(graph)


def clark(graph, whole):
    total = 0
    for step in graph.keys() | whole.keys():
        p = graph[step] / graph.total()
        q = whole[step] / whole.total()
        total += ((p - q) / (p + q)) ** 2
    return math.sqrt(total)


def percentile(scores, share):
    ordered = sorted(scores)
    place = (len(ordered) - 1) * share
    below, above = ordered[math.floor(place)], ordered[math.ceil(place)]
    return below + (above - below) * (place % 1)


def verdicts(history, feed, *, interval, size, n_bins, alpha, coverage, keep="first"):
    """For each epoch of the feed: its readings, and its score, threshold and baseline if any."""
    past = on_slots(history, interval)
    values = [value for value in past.values() if value is not None]
    width = (max(values) - min(values)) / n_bins
    bounds = [min(values) + k * width for k in range(n_bins + 1)]
    graphs = []
    for epoch in epochs_of(past, size):
        graph = graph_of(epoch, bounds)
        if is_complete(epoch, graph, coverage):
            graphs.append(graph)
    whole = sum(graphs, Counter())
    baseline = [clark(graph, whole) for graph in graphs]
    threshold = percentile(baseline, 1 - alpha / 100)

    found = []
    for epoch in epochs_of(on_slots(feed, interval, keep), size):
        graph = graph_of(epoch, bounds)
        readings = sum(value is not None for value in epoch)
        if is_complete(epoch, graph, coverage):
            found.append((readings, clark(graph, whole), threshold, baseline))
        else:
            found.append((readings, None, None, None))
    return found
