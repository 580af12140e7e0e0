"""How far a monitor has got, in words."""

from collections.abc import Iterator

from tegstream.common.text import counted
from tegstream.common.times import from_micros
from tegstream.engine.monitor import Monitor
from tegstream.series.names import meter_title


def left_over(monitor: Monitor) -> Iterator[str]:
    """What is left unjudged."""
    meters = monitor.roster.meters
    left = counted(sum(meter.pending for meter in meters), "reading")
    yield f"{left} left in the open {'epochs' if len(meters) > 1 else 'epoch'}."
    if unsure := sum(meter.unsure for meter in meters):
        yield (
            f"{counted(unsure, 'reading')} not counted: a first reading, or one after a gap, "
            "may have a wild date, and waits for others to confirm it."
        )
    learners = [(meter, meter.warmup) for meter in meters if meter.warmup]
    for meter, warmup in learners[:1]:
        which = ", the first" if len(meters) > 1 else ""
        yield (
            f"{counted(len(learners), 'meter')} still warming up{which} "
            f"at {meter.open_epoch} of {warmup.until} epochs."
        )


def next_step(monitor: Monitor) -> str | None:
    """How near the next verdict is, or the end of the warm-up."""
    meters = monitor.roster.meters
    ready = [meter for meter in meters if not meter.warmup]
    if ready:
        nearest = max(ready, key=lambda meter: meter.pending / meter.epochs.size)
        size = nearest.epochs.size
        done = min(nearest.pending, size)
        return f"next verdict: {done} of {size} ({done / size:.0%})"
    if meters and meters[0].warmup:
        return f"warming up: {meters[0].open_epoch} of {meters[0].warmup.until} epochs"
    return None


def describe_drop(name: str | None, reason: str, time: int, *, utc: bool) -> str:
    when = f"{from_micros(time, None):%Y-%m-%d %H:%M:%S}{' UTC' if utc else ''}"
    return f"{meter_title(name)}: dropped a reading {reason}, at {when}"
