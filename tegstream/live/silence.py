"""Says on stderr when a `silent` case opens or closes."""

import time
from collections.abc import Iterator

from tegstream.common.times import format_duration
from tegstream.engine.monitor import Monitor
from tegstream.series.names import meter_title


def silence_news(monitor: Monitor) -> Iterator[str]:
    monitor.set_time(time.time_ns() // 1000)
    monitor.review()
    limit = format_duration(monitor.setup.silence)
    for event in monitor.take_events():
        if event.case.kind == "silent":
            news = f"has been silent for {limit}" if event.event == "opened" else "is back"
            yield f"{meter_title(event.case.meter)} {news}."
