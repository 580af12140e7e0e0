"""Turns bills, or any readings a week to a quarter apart, into the daily rate that they imply.

Each bill's amount is spread over the days that it covers, so the rest of `check` sees an ordinary
daily meter. The dates may begin or end their spans, and a long span may hide a missing bill. Both
are told from the amounts.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tegstream.common.arrays import Floats, Ints, Runs
from tegstream.common.times import BILL_SPAN, DAY, SECOND
from tegstream.series.excursions import on_track
from tegstream.series.readings import Readings
from tegstream.series.registers import is_register
from tegstream.series.shaping import Shaping

LONGEST_SPAN = 125 * DAY  # of the median bill
GAP_TIMES = 1.6  # the median span, from which a span may hold a bill that is missing
EVEN_SHARE = 0.25  # of it, by which most spans differ at most; among uneven ones no gap can be told
NEW_METER = 3  # usual bills, or less, is what a new register shows when it is first read
_LEAST_BILLS = 3
_NEIGHBOURS = 2  # on either side, that say what rate is likely


class Bills(NamedTuple):
    days: Readings
    span: int  # the median
    is_register: bool


def as_bills(block: Readings, shaping: Shaping) -> Bills | None:
    """One meter's readings as daily rates; None unless they are as far apart as bills."""
    if not block.dated or shaping.interval or len(block) < _LEAST_BILLS:
        return None
    span = int(np.median(np.diff(block.times[:1000])))
    if not BILL_SPAN <= span <= LONGEST_SPAN or np.diff(block.times).min() < DAY // 2:
        return None
    cumulative = is_register(block) if shaping.cumulative is None else shaping.cumulative
    if cumulative:
        block = replace(block, values=on_track(block.values))
        block = block[~np.isnan(block.values)]
        if len(block) < _LEAST_BILLS:
            return None
        bounds, amounts = block.times, _rises(block.values)
    else:
        bounds, amounts = _bounds(block, span), block.values
    low, high = shaping.bounds()
    amounts = np.where((low <= amounts) & (amounts <= high), amounts, np.nan)
    times = np.arange(bounds[0], bounds[-1] - DAY // 2, DAY)
    bills = bounds.searchsorted(times + DAY // 2, "right") - 1
    spans = np.diff(bounds)
    if cumulative:
        rates = (amounts * DAY / spans)[bills]
    else:
        covered = _covered(amounts, spans, span)
        rates = (amounts * DAY / covered)[bills]
        is_forward = bounds[0] == block.times[0]
        from_stamp = times - bounds[bills] if is_forward else bounds[bills + 1] - times - 1
        rates[from_stamp >= covered[bills]] = np.nan
    rates = _smoothed(rates, bills)
    offsets = np.full(len(times), block.offsets[0])
    meters = np.zeros(len(times), np.int32)
    days = replace(block, meters=meters, values=rates, times=times, offsets=offsets)
    return Bills(days, span, cumulative)


def _smoothed(rates: Floats, bills: Ints) -> Floats:
    """Slope each bill's days towards its neighbours, and keep its sum.

    Flat, the end of a spring bill would be held against the start of last year's.
    """
    days = np.flatnonzero(rates > 0)
    if not len(days):
        return rates
    runs = Runs.of(bills[days])
    middles = (days[runs.starts] + days[runs.stops - 1]) / 2
    sloped = np.interp(days, middles, rates[days][runs.starts])
    shares = np.add.reduceat(rates[days], runs.starts) / np.add.reduceat(sloped, runs.starts)
    smoothed = rates.copy()
    smoothed[days] = sloped * runs.spread(shares)
    return smoothed


def _rises(totals: Floats) -> Floats:
    rises = np.diff(totals.clip(-1e100, 1e100))
    is_new = (rises < 0) & (totals[1:] <= NEW_METER * np.median(np.abs(rises)))
    return np.where(is_new, np.nan, rises)


def _bounds(block: Readings, span: int) -> Ints:
    """The times between which the bills lie.

    A bill is taken to be dated by its end, unless the dates begin months, or the amounts fit much
    better the other way.
    """
    days = (block.times + block.offsets.astype(np.int64) * SECOND).astype("M8[us]").astype("M8[D]")
    begin_months = bool((days == days.astype("M8[M]")).all())
    spans = np.diff(block.times)
    is_ordinary = spans < GAP_TIMES * span
    backward = _roughness((block.values[1:] / spans)[is_ordinary])
    forward = _roughness((block.values[:-1] / spans)[is_ordinary])
    if begin_months or forward < 0.8 * backward:
        return np.append(block.times, block.times[-1] + span)
    return np.append(block.times[0] - span, block.times)


def _roughness(rates: Floats) -> float:
    rates = rates[rates > 0]
    return float(np.abs(np.diff(np.log(rates))).sum())


def _covered(amounts: Floats, spans: Ints, usual: int) -> Ints:
    """How much of each span its bill covers.

    A long span may be one long bill, or a usual one and a gap. The rate of its neighbours tells
    which.
    """
    covered = spans.copy()
    is_long = spans >= GAP_TIMES * usual
    if np.quantile(np.abs(spans - usual), 0.75) > EVEN_SHARE * usual:
        return covered
    rates = np.where(is_long, np.nan, amounts / spans)
    for place in np.flatnonzero(is_long):
        near = rates[max(place - _NEIGHBOURS, 0) : place + _NEIGHBOURS + 1]
        near = near[~np.isnan(near)]
        halfway = np.sqrt(float(spans[place]) * usual)
        if len(near) and amounts[place] < np.median(near) * halfway:
            covered[place] = usual
    return covered
