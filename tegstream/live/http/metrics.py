"""Turns a run's `Health` into the Prometheus metrics that /metrics serves.

No label names a meter, so the number of time series does not grow with the fleet.
"""

import re
from collections.abc import Iterator, Mapping
from typing import get_args

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from tegstream.cases.registry import CHECKS
from tegstream.core.verdict import Status
from tegstream.live.health import Health
from tegstream.series.readings import Drops

# Each of these is there from the start, so that an alert can see it rise from 0.
_STATUSES = get_args(Status)
_REASONS = [reason for name, reason in vars(Drops).items() if name.isupper()]


def families(
    health: Health, open_cases: Mapping[str, int], *, now: float, started_at: float
) -> Iterator[Metric]:
    """Yield every metric. `open_cases` has the number of open cases of each kind."""
    yield _counter("readings", "Readings taken from the feed.", health.readings)
    yield _counter("bad_rows", "Rows that could not be read.", health.bad_rows)
    drops = dict.fromkeys(_REASONS, 0) | health.drops
    yield _counter_by("reason", "drops", "Readings that were not counted.", drops)
    yield _counter_by("kind", "set_aside", "Files and messages with no reading.", health.set_aside)
    verdicts = dict.fromkeys(_STATUSES, 0) | health.verdicts
    yield _counter_by("status", "verdicts", "Epochs that were judged.", verdicts)

    cases = GaugeMetricFamily("tegstream_open_cases", "Cases that are open.", labels=["kind"])
    for kind, count in {**dict.fromkeys(CHECKS, 0), **open_cases}.items():
        cases.add_metric([kind], count)
    yield cases
    yield _gauge("meters", "Meters that are watched.", health.meters)
    yield _gauge("meters_warming_up", "Meters that are learning a model.", health.warming_up)
    yield _gauge("undelivered_notices", "Events that a receiver lacks.", health.undelivered)
    yield _gauge("source_up", "0 while the source is out of reach.", not health.trouble)
    feed_age = now - (health.heard_at or started_at)
    yield _gauge("feed_age_seconds", "Time since a reading came, or since the start.", feed_age)
    if health.saved_at is not None:
        age = now - health.saved_at
        yield _gauge("checkpoint_age_seconds", "Time since the state was saved.", age)


def _gauge(name: str, meaning: str, value: float) -> Metric:
    return GaugeMetricFamily(f"tegstream_{name}", meaning, value)


def _counter(name: str, meaning: str, value: int) -> Metric:
    return CounterMetricFamily(f"tegstream_{name}", meaning, value)


def _counter_by(label: str, name: str, meaning: str, counts: Mapping[str, int]) -> Metric:
    """Make a counter with a series for each key of `counts`, whose words become a label's value."""
    family = CounterMetricFamily(f"tegstream_{name}", meaning, labels=[label])
    for words, count in counts.items():
        without_advice = words.partition(" (")[0].replace("'", "")
        family.add_metric([re.sub(r"\W+", "_", without_advice).strip("_")], count)
    return family
