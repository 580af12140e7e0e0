"""Small hourly meters with epochs of a day, for tests that stand on either side of a limit."""

import warnings
from datetime import datetime, timedelta
from functools import cache

import numpy as np

import tegstream

START = datetime(2024, 1, 1)
HOUR, DAY = timedelta(hours=1), timedelta(days=1)


def usual(count, seed=0):
    """From 0.5 to 1.5, and never the same twice in a row."""
    values = np.random.default_rng(seed).uniform(0.5, 1.5, count).round(4)
    return values.tolist()


def trained(values, minutes=60, epoch="1d", **options):
    step = timedelta(minutes=minutes)
    times = [START - (len(values) - k) * step for k in range(len(values))]
    with warnings.catch_warnings(action="ignore"):
        return tegstream.train(values, times=times, epoch_size=epoch, **options)


@cache
def model(minutes=60, epoch="1d"):
    return trained(usual(28 * 1440 // minutes), minutes, epoch, n_bins=4)


class Feed:
    """A monitor whose meters are sent readings by the hour, from START."""

    def __init__(self, models=None, **options):
        self.monitor = tegstream.Monitor(models or model(), **options)
        self.monitor._engine.keep_events()
        self.verdicts, self._events, self.hour = [], [], 0

    def send(self, values, meter="a", at=None, every=1):
        """From hour `at`, or from where the last ended."""
        self.hour = self.hour if at is None else at
        for value in values:
            self.verdicts += self.monitor.update(meter, value, START + self.hour * HOUR)
            self.hour += every
        return self

    def rounds(self, hours, meters, shifts=None):
        """A usual reading from each meter in each of the next hours. Some clocks are shifted."""
        first = self.hour
        for hour, value in enumerate(usual(hours, seed=first), first):
            for meter in meters:
                self.send([value], meter, at=hour + (shifts or {}).get(meter, 0))
        self.hour = first + hours
        return self

    @property
    def cases(self):
        return [case for case in self.monitor.cases if case.kind != "change"]

    @property
    def kinds(self):
        return [case.kind for case in self.cases]

    @property
    def events(self):
        self._events += self.monitor._engine.take_events()
        return [event for event in self._events if event.case.kind != "change"]

    @property
    def story(self):
        """Each event's kind, what happened, and its hours: since, until and known."""
        return [
            (e.case.kind, e.event, hour_of(e.case.since), hour_of(e.case.until), hour_of(e.time))
            for e in self.events
        ]

    @property
    def drops(self):
        return dict(+self.monitor._engine.drops)

    @property
    def n_counted(self):
        """Of meter "a", in its verdicts and its open epoch."""
        counts = self.monitor._engine.open_counts("a")
        return sum(v.readings for v in self.verdicts) + (counts.n_nodes if counts else 0)


def hour_of(moment):
    return None if moment is None else (moment - START) / HOUR
