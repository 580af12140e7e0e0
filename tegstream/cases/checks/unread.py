"""`unread`: readings come, but are not of the kind that the meter's model was trained on.

The last day of each epoch is looked at for a coarser interval, a running total or another unit.
Readings that are too far apart to fill any epoch are looked for at each pause instead. While the
case is open, `change` learns nothing from the meter.
"""

import math
import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from tegstream.cases.baseline import usual_reading
from tegstream.cases.check import Check, Epoch, Evidence, Finding, Findings, Kept
from tegstream.cases.runs import BURST, Stretch
from tegstream.cases.subjects import CaseState, HeardMeter
from tegstream.cases.wording import Wording, amount
from tegstream.common.arrays import Floats
from tegstream.common.times import DAY, format_duration
from tegstream.series.stages.stage import FOREVER

# An epoch is judged by its last day, or by this many slots if that is more.
LEAST_SLOTS = 7
LEAST_VALUES = 6
LEAST_STEPS = 3  # of one length in a row, over a day at least, show a coarser interval
LEAST_HELD = 2 * DAY  # for readings so far apart that none is ever confirmed
# A "top" is the largest reading in training.
HIGH_TOPS = 3  # a running total ends above this, and most readings in a smaller unit lie there
HIGH_TIMES = 50  # their mean is also this many times the usual
LOW_TOPS = 1 / 300  # all readings in a larger unit lie under this
LOW_TIMES = (1 / 3000, 1 / 300)  # their mean is about a thousandth of the usual
LOW_VARIETY = 1 / 3  # and this share of them differ, as those of an idle meter do not
BACK_TOPS = 1 / 100  # a reading above this shows the old unit again
EVIDENCE = Evidence(14, 5)

_INTERVAL, _TOTAL, _HIGH, _LOW = "interval", "total", "high", "low"
_VALUE = struct.Struct("d")


class _AtMeter(Struct):
    accepted: str = ""  # the form that is no case, until the readings can be used again


_METER = Kept("unread", _AtMeter)


class _Misfit(NamedTuple):
    form: str
    since: int
    last: int
    figure: float = math.nan  # the readings' step, or their mean as a multiple of the usual


class Unread(Check):
    kind = "unread"
    fleet_did = "began to send readings that cannot be used"
    runs_after = ("clock", "leak")
    urgency = 45
    together_days = 7
    keeps_expectations = False

    def sentence(self, case: CaseState, words: Wording) -> str:
        sent = words.tense("Has sent", "Sent")
        if case.detail == _INTERVAL:
            step, interval = format_duration(int(case.figure)), format_duration(int(case.usual))
            what = (
                f"a reading every {step} {words.days}, where its model needs one every {interval}"
            )
        elif case.detail == _TOTAL:
            what = f"a running total {words.days}, where its model needs each interval's use"
        else:
            times = amount(case.figure, "times", digits=1)
            what = f"about {times} its usual readings {words.days}, as if in another unit"
        return f"{sent} {what}, so it {words.tense('cannot', 'could not')} be judged"

    def on_epoch(self, meter: HeardMeter, epoch: Epoch) -> Findings:
        before = meter.case(self.kind)
        accepted = _METER.of(meter).accepted if _METER.key in meter.states else ""
        if not epoch.values or not (before or accepted or _may_be_a_misfit(meter, epoch)):
            return
        values = np.frombuffer(epoch.values).clip(-1e100, 1e100)
        if misfit := _coarser(meter, epoch, values) or _out_of_scale(meter, epoch, values):
            yield from self._report(meter, misfit)
        elif before and _is_usable(meter, before.detail, values):
            yield Finding(meter, before, epoch.end, epoch.end)
        elif accepted and _is_usable(meter, accepted, values):
            _METER.forget(meter)

    def on_pause(self, meter: HeardMeter) -> Findings:
        """Readings that reach no slot close no epoch, so `on_epoch` would never see them."""
        misfit = _off_the_grid(meter) or _too_far_apart(meter)
        return self._report(meter, misfit) if misfit else ()

    def on_accept(self, meter: HeardMeter) -> Findings:
        if case := meter.case(self.kind):
            _METER.keep(meter, _AtMeter(case.detail))
        return super().on_accept(meter)

    def is_in_verdict(self, meter: HeardMeter, ongoing: Sequence[Stretch]) -> bool:
        """Another interval may be found at a pause, and a verdict must not depend on pauses."""
        case = meter.case(self.kind)
        return case is not None and case.detail != _INTERVAL

    def _report(self, meter: HeardMeter, misfit: _Misfit) -> Findings:
        form, since, last, figure = misfit
        if form != _METER.of(meter).accepted:
            before = meter.case(self.kind)
            since = before.since if before else since
            evidence = EVIDENCE.after((last - since) / DAY)
            usual = float(meter.interval) if form == _INTERVAL else math.nan
            case = CaseState(self.kind, form, since, last, evidence, figure=figure, usual=usual)
            yield Finding(meter, case, last)


def latest_spell(meter: HeardMeter) -> tuple[int, int]:
    """From when, and until when, the readings of the meter's latest epoch may be unusable.

    A case of another interval is left out. It may be found at a pause, and its gaps show anyway.
    """
    case = meter.case(CHECK.kind)
    if case and case.detail != _INTERVAL:
        return case.since, FOREVER
    return 0, meter.ended_at(CHECK.kind)


def _may_be_a_misfit(meter: HeardMeter, epoch: Epoch) -> bool:
    """A quick test that spares most epochs the closer look."""
    top = meter.limits.top
    (last,) = _VALUE.unpack(epoch.values[-_VALUE.size :])
    summary = epoch.summary
    if summary is None or summary.readings <= meter.epoch_size - LEAST_STEPS:
        return True
    return bool(max(summary.peak, last) > HIGH_TOPS * top or 0 < last < LOW_TOPS * top)


def _last_day(meter: HeardMeter, values: Floats) -> Floats:
    return values[-max(DAY // meter.interval, LEAST_SLOTS) :]


def _coarser(meter: HeardMeter, epoch: Epoch, values: Floats) -> _Misfit | None:
    """The epoch ends in values that fill only every second slot, or fewer, at an even step."""
    places = np.flatnonzero(np.isfinite(values))
    steps = np.diff(places)
    if not meter.dated or len(steps) < LEAST_STEPS:
        return None
    step = int(steps[-1])
    if step == 1 or len(values) - places[-1] > step:
        return None
    others = np.flatnonzero(steps != step)
    first = int(others[-1]) + 1 if len(others) else 0
    n_steps = len(steps) - first
    if n_steps < LEAST_STEPS or (n_steps + 1) * step < len(_last_day(meter, values)):
        return None
    since = epoch.start + int(places[first]) * meter.interval
    return _Misfit(_INTERVAL, since, epoch.end, float(step * meter.interval))


def _out_of_scale(meter: HeardMeter, epoch: Epoch, values: Floats) -> _Misfit | None:
    """The epoch ends in a running total, or in readings far larger or smaller than usual."""
    top = meter.limits.top
    day = _last_day(meter, values)
    day = day[day > 0]
    n_distinct = len(np.unique(day))
    if epoch.summary is None or top <= 0 or n_distinct < LEAST_VALUES or _is_burst(meter, epoch):
        return None
    usual = usual_reading(meter, epoch.start)
    times = float(day.mean()) / usual if usual > 0 else math.nan
    first = int(np.argmax(values > HIGH_TOPS * top))
    if day[-1] > HIGH_TOPS * top and (np.diff(day) >= 0).all():
        form = _TOTAL
    elif np.median(day) > HIGH_TOPS * top and times > HIGH_TIMES:
        form = _HIGH
    elif day.max() < LOW_TOPS * top and n_distinct >= LOW_VARIETY * len(day):
        if not LOW_TIMES[0] < times < LOW_TIMES[1]:
            return None
        form = _LOW
        first = int(np.flatnonzero(values > BACK_TOPS * top).max(initial=-1)) + 1
    else:
        return None
    return _Misfit(form, epoch.start + first * meter.interval, epoch.end, times)


def _is_burst(meter: HeardMeter, epoch: Epoch) -> bool:
    """Whether a burst explains the high readings of the epoch's last day."""
    if leak := meter.case("leak"):
        return leak.detail == BURST and leak.last > epoch.end - DAY
    return meter.ended_at("leak") > epoch.end - DAY


def _is_usable(meter: HeardMeter, form: str, values: Floats) -> bool:
    """Whether the last day shows this misfit to be over. Zeros and gaps show nothing."""
    top = meter.limits.top
    day = _last_day(meter, values)
    if form == _INTERVAL:
        return bool(np.isfinite(np.diff(day)).any())
    day = day[day > 0]
    if form == _LOW:
        return bool((day > BACK_TOPS * top).any())
    return len(day) > 0 and bool(np.median(day) <= HIGH_TOPS * top)


def _off_the_grid(meter: HeardMeter) -> _Misfit | None:
    """A day or more of readings at a steady step that is not the meter's interval."""
    if not (steady := meter.steady_step):
        return None
    step, since, last = steady
    return _Misfit(_INTERVAL, since, last, float(step)) if last - since >= DAY else None


def _too_far_apart(meter: HeardMeter) -> _Misfit | None:
    """Regular readings so far apart that each is taken for the end of a gap, and waits."""
    times = meter.unconfirmed_dates()
    if len(times) <= LEAST_STEPS or meter.is_in_future(times[-1]) or meter.has_wrong_dates:
        return None
    steps = np.diff(times[-LEAST_STEPS - 1 :])
    step = int(np.median(steps))
    is_regular = np.ptp(steps) <= step // 10
    if is_regular and step > 1.5 * meter.interval > 0 and times[-1] - times[0] >= LEAST_HELD:
        return _Misfit(_INTERVAL, times[0], times[-1], float(step))
    return None


CHECK = Unread()
