"""Keeps the readings of a family's members, and lays them on the family's grid.

Each epoch becomes a piece of rates, no finer than half an hour and in two bytes each. The pieces
wait in a queue at their meter until no week that is yet to be judged needs them. Readings that are
estimated, or cannot be read, are kept as missing.
"""

import re

import numpy as np
from msgspec import Struct

from tegstream.cases.check import Epoch, Queue
from tegstream.cases.checks import estimated, unread
from tegstream.cases.subjects import HeardMeter, OpenReadings
from tegstream.common.arrays import Floats
from tegstream.common.times import DAY, HOUR, MINUTE
from tegstream.series.stages.stage import NEVER
from tegstream.series.units import is_rate

FINEST = 30 * MINUTE
MOST_KEPT = 3 * 365 * DAY  # in an engine that is never asked for its cases
_FULL_SCALE = 1000.0
# By its unit, its NEM12 suffix, or its OBIS code, which adds 20, 40 or 60 for a phase.
_REACTIVE = re.compile(r"varh|vah|reactive|^[QK][\dA-V]$|(^|:)[246]?[3-8]\.8", re.IGNORECASE)


class _Piece(Struct, array_like=True):
    """An epoch's rates, as float16 in units of `scale`."""

    start: int
    step: int
    scale: float
    packed: bytes

    @property
    def stop(self) -> int:
        return self.start + len(self.packed) // 2 * self.step


_PIECES = Queue("balance readings", _Piece, version=2)


def sign_of(meter: HeardMeter) -> int:
    """How a series counts in its meter's net use: 1, -1, or not at all."""
    if not meter.dated or meter.interval > DAY:
        return 0
    if (channel := meter.channel) and (is_rate(channel) or _REACTIVE.search(channel)):
        return 0
    return -1 if meter.quantity == "export" else 1


def per_hour(meter: HeardMeter) -> float:
    """The factor that turns a reading into a rate, so that meters of any interval compare."""
    return HOUR / meter.interval if meter.terms.is_summable else 1.0


def is_kept(meter: HeardMeter) -> bool:
    return _PIECES.key in meter.states


def add(meter: HeardMeter, epoch: Epoch) -> None:
    """Keep an epoch's readings. The last piece always ends with the epoch, even if it is empty."""
    piece = _piece(epoch, meter) if epoch.values else None
    if piece:
        _PIECES.add(meter, piece)
    if not piece or piece.stop != epoch.end:
        _PIECES.add(meter, _Piece(epoch.end, meter.interval, 1.0, b""))


def forget_before(meter: HeardMeter, time: int) -> None:
    pieces = _PIECES.of(meter)
    if len(pieces) > 1 and pieces[0].stop <= time:
        _PIECES.keep(meter, [piece for piece in pieces if piece.stop > time] or pieces[-1:])


class KeptRates:
    """What one series has kept, decoded once. Its closed epochs reach from `start` to `stop`."""

    def __init__(self, meter: HeardMeter) -> None:
        pieces = _PIECES.of(meter)
        self._meter = meter
        self._pieces = [piece for piece in pieces if piece.packed]
        self.stop = pieces[-1].stop if pieces else NEVER
        self.start = self._pieces[0].start if self._pieces else self.stop

    def rates(self, start: int, step: int, count: int) -> Floats:
        """The mean rate in each of these slots; NaN where any part of one is missing."""
        stop = start + count * step
        pieces = self._pieces
        # A silent meter's last readings count too, as they would once it was back to close them.
        if stop > self.stop and (last := self._meter.open_readings()):
            pieces = [*pieces, _piece(last, self._meter)]
        pieces = [one for one in pieces if one.start < stop and one.stop > start]
        if not pieces:
            return np.full(count, np.nan)
        first, own_step = min(piece.start for piece in pieces), pieces[-1].step
        values = np.full((max(piece.stop for piece in pieces) - first) // own_step + 1, np.nan)
        for piece in pieces:
            if piece.step == own_step:
                part = np.frombuffer(piece.packed, "<f2").astype(np.float64) * piece.scale
                values[(piece.start - first) // own_step :][: len(part)] = part
        return _resampled(values, first, own_step, start, step, count)


def _piece(epoch: Epoch | OpenReadings, meter: HeardMeter) -> _Piece:
    interval = meter.interval
    start, step = epoch.start, interval
    values: Floats = np.frombuffer(epoch.values).clip(-1e15, 1e15) * per_hour(meter)
    for since, until in estimated.latest_spell(meter), unread.latest_spell(meter):
        if until > start:
            values[max((since - start) // interval, 0) : (until - start) // interval] = np.nan
    if interval < FINEST:
        start, step = -(-start // FINEST) * FINEST, FINEST
        count = max((epoch.end - start) // FINEST, 0)
        values = _resampled(values, epoch.start, interval, start, step, count)
    scale = float(np.fmax.reduce(np.abs(values), initial=0)) / _FULL_SCALE or 1.0
    return _Piece(start, step, scale, (values / scale).astype("<f2").tobytes())


def _resampled(
    values: Floats, first: int, own_step: int, start: int, step: int, count: int
) -> Floats:
    """Mean rates on another grid, by way of running totals. A slot with any gap is NaN."""
    if own_step == step and (start - first) % step == 0:
        places = np.arange(count) + (start - first) // step
        return np.where(
            (places >= 0) & (places < len(values)), values.take(places, mode="clip"), np.nan
        )
    edges = (start - first + np.arange(count + 1) * step) / own_step
    is_known = ~np.isnan(values)

    def means(parts: Floats) -> Floats:
        totals = np.interp(edges, np.arange(len(parts) + 1), np.append(0, parts.cumsum()))
        found: Floats = np.diff(totals) * own_step / step
        return found

    return np.where(means(is_known * 1.0) > 0.999, means(np.where(is_known, values, 0)), np.nan)
