"""`estimated`: readings too regular for a live load, as when a utility has filled them in.

Readings are judged a day at a time. A day is regular if it is a staircase of tariff bands, if it is
far smoother than the meter's live days, or if it is a copy of a day in the week before. Only a
staircase counts at a meter that has never been seen live. Most epochs end in a plainly live day,
and are not looked at further. Training goes through its epochs by the same steps.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import Literal
from zlib import crc32

import numpy as np

from tegstream.cases.baseline import usual_reading
from tegstream.cases.check import Check, Epoch, Evidence, Finding, Findings, Kept
from tegstream.cases.runs import Limits
from tegstream.cases.subjects import CaseState, HeardMeter
from tegstream.cases.training import TrainingData
from tegstream.cases.wording import Wording
from tegstream.common.arrays import Bools, Floats, Runs
from tegstream.common.records import Record
from tegstream.common.times import DAY
from tegstream.series.stages.stage import FOREVER

LEAST_READINGS = 24  # in a day
OPENING_DAYS = 10  # regular ones, with no live one between
CLOSING_DAYS = 3  # live ones, with no regular one between
LEAST_LOAD = 1 / 3  # of the usual; a pilot light or an idle meter draws less
FEW_VALUES = 6  # in a day, as a staircase, a timer or a coarse meter gives
LEAST_BANDS = 3  # a timer has two, on and off
FINE_TIMES = 20  # its finest step, that a day's lowest reading is unless the meter is coarse
MOST, NEARLY_ALL = 0.75, 0.9  # of a day's readings
SMOOTH_SHARE = 0.2  # of the meter's usual roughness
STAIR_ROUGHNESS = 0.02  # at most, in a band
LEAST_ROUGHNESS = 0.05  # a meter that is usually smoother than this is never too smooth
MOST_ROUGHNESS = 0.2  # a day counts for no more, so that an odd one cannot make live days smooth
MEMORY_DAYS = 56
EVIDENCE = Evidence(14, 2.7)

_Day = Literal["regular", "live", "unclear"]
_SAMPLES = 8  # of a day's readings, for the quick look
_VALUE_SIZE, _SUM_SIZE = 8, 4  # bytes
_WEEK_OF_SUMS = 7 * _SUM_SIZE


class _Seen(Record):
    roughness: float = 0.0  # a running mean over live days; 0 until there has been one
    sums: bytes = b""  # a checksum of each of the last seven days
    regular: int = 0  # days in the present spell
    live: int = 0  # days since the last regular one, during a spell
    since: int = 0
    last: int = 0  # the end of the last regular day
    total: float = 0.0  # of the mean readings of the regular days
    usual: float = 0.0  # the same sum of what was expected
    is_accepted: bool = False  # until the spell ends


_SEEN = Kept("estimated", _Seen)


class Estimated(Check):
    kind = "estimated"
    fleet_did = "began to send readings too regular for a live load"
    runs_after = ("unread",)
    urgency = 48
    together_days = 7

    def train(self, data: TrainingData) -> dict[Kept[_Seen], _Seen]:
        seen, _ = _follow_history(data)
        return {_SEEN: _Seen(seen.roughness)} if seen.roughness else {}

    def abnormal_use(self, data: TrainingData, limits: Limits) -> Bools | None:
        """The estimated readings, unless they are most of what there is to learn from."""
        _, spells = _follow_history(data)
        slots = data.history.slots
        marked = np.zeros(len(slots), np.bool_)
        for since, last in spells.items():
            marked[slots.searchsorted(since) : slots.searchsorted(last)] = True
        return marked if spells and marked.mean() <= 0.5 else None

    def sentence(self, case: CaseState, words: Wording) -> str:
        recorded = f"{words.recorded} {words.rate(case.figure)} {words.days}"
        return f"{recorded} in readings too regular for a live load{words.usual(case.usual)}"

    def on_epoch(self, meter: HeardMeter, epoch: Epoch) -> Findings:
        size = min(meter.epoch_size * DAY // meter.epoch_span, meter.epoch_size)
        if size < LEAST_READINGS or not epoch.values or meter.quantity == "steady":
            return
        if meter.cases and _is_told_otherwise(meter):
            return
        seen = _SEEN.of(meter)
        for first, day, is_copy in _days_to_judge(seen, epoch.values, size):
            start = epoch.start + first * meter.interval
            usual = usual_reading(meter, start)
            kind = _kind_of(day, is_copy, seen.roughness, max(meter.limits.usual, usual))
            if kind == "regular" and meter.is_register and _is_shared_out(day):
                continue
            has_ended = _count(seen, kind, start, start + size * meter.interval)
            if kind == "regular":
                seen.total += float(np.nanmean(day))
                seen.usual += usual
            if has_ended and (case := meter.case(self.kind)):
                yield Finding(meter, case, epoch.end, case.last)
            elif kind == "regular" and seen.regular >= OPENING_DAYS and not seen.is_accepted:
                yield Finding(meter, self._case_of(meter, seen, size), epoch.end)
        _SEEN.keep(meter, seen)

    def on_accept(self, meter: HeardMeter) -> Findings:
        if meter.case(self.kind):
            seen = _SEEN.of(meter)
            seen.is_accepted = True
            _SEEN.keep(meter, seen)
        return super().on_accept(meter)

    def _case_of(self, meter: HeardMeter, seen: _Seen, size: int) -> CaseState:
        readings = (seen.last - seen.since) / meter.interval
        mean, usual = seen.total / seen.regular, seen.usual / seen.regular
        evidence = EVIDENCE.after(readings / size)
        sums = mean * readings, usual * readings
        return CaseState(self.kind, "", seen.since, seen.last, evidence, *sums, mean, usual)


def latest_spell(meter: HeardMeter) -> tuple[int, int]:
    """When the meter's latest regular days began and ended, even if too few to be a case yet.

    A day is added at each end, since estimates seldom begin or end just as a day does.
    """
    seen = _SEEN.of(meter)
    if not seen.last:
        return 0, 0
    goes_on = seen.regular and not _is_told_otherwise(meter)
    return seen.since - DAY, FOREVER if goes_on else seen.last + DAY


def _is_told_otherwise(meter: HeardMeter) -> bool:
    """Whether another case covers these readings. Release 0.3 told estimates as a `change`."""
    kinds = ("stuck", "leak", "unread")
    return any(case.kind in kinds or case.detail == "lifeless" for case in meter.cases)


@lru_cache(maxsize=1)  # training asks twice in a row
def _follow_history(data: TrainingData) -> tuple[_Seen, dict[int, int]]:
    """What is seen by the end of a history, and the slots at which its spells begin and end."""
    seen, size = _Seen(), data.per_day
    spells: dict[int, int] = {}
    if size < LEAST_READINGS or not len(data.values):
        return seen, spells
    weeks = Runs.of(data.slots // (7 * size))
    table = np.full((len(weeks.keys), 7 * size), np.nan)
    rows = np.arange(len(table)).repeat(weeks.stops - weeks.starts)
    table[rows, data.slots % (7 * size)] = data.values
    usual = float(np.median(np.nanmean(table, axis=1)))
    for week, values in zip(weeks.keys.tolist(), table, strict=True):
        for first, day, is_copy in _days_to_judge(seen, values.tobytes(), size):
            start = week * 7 * size + first
            kind = _kind_of(day, is_copy, seen.roughness, usual)
            # Whether this was a register is not known here.
            if kind != "regular" or not _is_shared_out(day):
                _count(seen, kind, start, start + size)
            if seen.regular >= OPENING_DAYS:
                spells[seen.since] = seen.last
    return seen, spells


def _days_to_judge(seen: _Seen, values: bytes, size: int) -> Iterator[tuple[int, Floats, bool]]:
    """Yield days of an epoch: the first place of each, its readings, and whether it is a copy.

    Outside a spell, only the days after the last plainly live one are yielded. This also keeps the
    checksums, and learns the meter's roughness from that live day.
    """
    length = size * _VALUE_SIZE
    had_a_week = len(seen.sums) == _WEEK_OF_SUMS  # or a copy would pass for live
    days = [values[end - length : end] for end in range(length, len(values) + 1, length)]
    sums = seen.sums + b"".join([crc32(day).to_bytes(_SUM_SIZE) for day in days])
    seen.sums = sums[-_WEEK_OF_SUMS:]

    def is_copy(number: int) -> bool:
        place = len(sums) - (len(days) - number) * _SUM_SIZE
        return sums[place : place + _SUM_SIZE] in sums[max(place - _WEEK_OF_SUMS, 0) : place]

    first = 0 if seen.regular else len(days)
    while first:
        roughness = 0.0 if is_copy(first - 1) else _rough_guess(days[first - 1])
        if roughness > (SMOOTH_SHARE * seen.roughness or STAIR_ROUGHNESS):
            rate = min(len(days) / MEMORY_DAYS, 1) if seen.roughness else 1
            seen.roughness += had_a_week * rate * (roughness - seen.roughness)
            break
        first -= 1
    for number in range(first, len(days)):
        yield number * size, np.frombuffer(days[number]).clip(-1e100, 1e100), is_copy(number)


def _rough_guess(day: bytes) -> float:
    """The median of `_roughness` at a few places, which is far quicker than the whole."""
    values = memoryview(day).cast("d")
    step = len(values) // _SAMPLES
    threes = zip(values[::step], values[1::step], values[2::step], strict=False)
    bends = sorted([abs(a - 2 * b + c) / (a + b + c) for a, b, c in threes if a + b + c > 0])
    return min(bends[len(bends) // 2], MOST_ROUGHNESS) if bends else 0.0


def _roughness(day: Floats) -> Floats:
    """How far each three readings in a row are from a straight line, for their size."""
    totals = day[:-2] + day[1:-1] + day[2:]
    return np.abs(totals - 3 * day[1:-1]) / totals


def _kind_of(day: Floats, is_copy: bool, roughness: float, usual: float) -> _Day:
    known = day[day == day]
    if len(known) < MOST * len(day):
        return "unclear"
    ordered = np.sort(known)
    gaps = ordered[1:] - ordered[:-1]
    gaps = gaps[gaps > 1e-6 * abs(ordered[-1])]  # differences of a register carry rounding noise
    if not len(gaps):  # that is for `stuck` or `zero` to tell
        return "unclear"
    is_varied = len(gaps) >= FEW_VALUES
    if not known.mean() > LEAST_LOAD * usual:
        return "live" if is_varied and not is_copy else "unclear"
    is_fine = ordered[0] >= FINE_TIMES * gaps.min()
    if is_fine and not is_varied and _is_staircase(known, gaps):
        return "regular"
    is_rough_meter = ordered[0] > 0 and roughness > LEAST_ROUGHNESS
    if is_copy and (is_varied or is_rough_meter):
        return "regular" if roughness else "unclear"
    if is_rough_meter and is_fine:
        is_smooth = _roughness(known) < SMOOTH_SHARE * roughness
        if is_smooth.mean() >= (NEARLY_ALL if is_varied else MOST):
            return "regular"
    return "live" if is_varied or not is_fine else "unclear"


def _is_staircase(day: Floats, gaps: Floats) -> bool:
    """Whether a day is a few flat bands that lie far apart for the meter's resolution.

    `gaps` are those between its distinct values.
    """
    finest = gaps.min()
    bands = 1 + np.count_nonzero(gaps > 2.5 * finest)
    flat_steps = np.count_nonzero(np.abs(np.diff(day)) < 1.5 * finest)
    return bool(bands >= LEAST_BANDS and flat_steps >= MOST * len(day))


def _is_shared_out(day: Floats) -> bool:
    """Whether most readings equal a neighbour, as the parts of one rise of a register do."""
    is_same = np.abs(np.diff(day)) <= 1e-8
    return bool(np.count_nonzero(is_same) >= 2 / 3 * len(is_same))


def _count(seen: _Seen, kind: _Day, start: int, end: int) -> bool:
    """Add a day to the present spell of regular ones, and return whether that has now ended."""
    if kind == "regular":
        if not seen.regular:
            seen.since = start
            seen.total = seen.usual = 0.0
        seen.regular += 1
        seen.last = end
        seen.live = 0
    elif kind == "live" and seen.regular:
        seen.live += 1
        if seen.live >= CLOSING_DAYS or seen.regular < OPENING_DAYS:
            seen.regular = 0
            seen.is_accepted = False
            return True
    return False


CHECK = Estimated()
