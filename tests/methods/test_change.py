import numpy as np

from tegstream.common.times import WEEK
from tegstream.methods.change import follow, learn_use, summarise


def test_a_lasting_fall_opens_a_change():
    weeks = np.random.default_rng(0).gamma(2, 0.2, (60, 336))
    weeks[52:] *= 0.3
    summaries = summarise(weeks)
    use = learn_use(summaries[:52], [k * WEEK for k in range(52)], WEEK, 336)
    for k in range(52, 60):
        change = follow(use, summaries[k], k * WEEK, WEEK, 336, 0.001, False)
    assert (change.kind, change.since) == ("fall", 52 * WEEK)
