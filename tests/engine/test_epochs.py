import math

from feeds import series
from hypothesis import example, given, strategies as st

from tegstream import Monitor, train
from tegstream.common.times import HOUR, MINUTE
from tegstream.engine.epochs.open_epochs import OpenEpochs
from tegstream.series.readings import Drops
from tegstream.series.stages.grid import Grid, GridRules
from tegstream.series.stages.stage import Context

# Mostly the interval, and else a repeat, a late reading, a gap, jitter or a finer feed.
STEPS = st.sampled_from([HOUR] * 12 + [0, -2 * HOUR, 2 * HOUR, 74 * MINUTE, 20 * MINUTE])
VALUES = st.sampled_from([1.0, 2.0, 3.0, math.nan])


@example([(HOUR, 1.0)] * 2 + [(74 * MINUTE, 1.0)] * 2 + [(HOUR, 1.0)] * 20, 0)
@given(st.lists(st.tuples(STEPS, VALUES), min_size=30), st.sampled_from([0, 3 * HOUR]))
def test_the_shortcut_for_the_next_slot_changes_nothing(readings, lateness):
    def states(take):
        told = []
        context = Context(Drops(), lateness)
        epochs = OpenEpochs(context, 0, GridRules(int), HOUR, 8, 36 * HOUR, told.append)
        time = 100 * HOUR
        for step, value in readings:
            time += step
            take(epochs, time, 0, value)
            yield repr((epochs.save(), told, dict(context.drops)))

    assert list(states(OpenEpochs.take)) == list(states(Grid.take))


def test_a_feed_that_ends_after_a_few_readings_still_has_them_counted():
    monitor = Monitor(train(series(800, freq="1h"), epoch_size=24))
    for hour in (0, 1, 22, 23):
        assert monitor.update("a", 1, f"2024-03-01T{hour:02}:00") == ()
    assert [(verdict.readings, verdict.status) for verdict in monitor.finish()] == [
        (4, "incomplete")
    ]
