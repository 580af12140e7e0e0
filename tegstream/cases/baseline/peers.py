"""A meter's peers: those that moved with it in training, and so stand in for its weather.

Each day, the peers' use against their own means gives one index. The meter's days in training are
fitted to that index by a straight line, for weekdays and weekends apart.
"""

import math
import zlib
from collections.abc import Iterable
from heapq import nsmallest

import numpy as np
from msgspec import Struct

from tegstream.cases.baseline.day_loops import moves_of, peer_index
from tegstream.cases.baseline.days import LEAST_DAYS, TRAINED_DAYS, TrainedDays, is_weekend, window
from tegstream.cases.baseline.trait import MOST_MISS, OFFSET
from tegstream.common.arrays import Floats, Ints
from tegstream.common.records import decode
from tegstream.series.names import Series

PANEL_SIZE = 512  # peers are chosen from so many meters, so that the work grows only with the fleet
MOST_PEERS = 7
LEAST_PEERS = 3
LEAST_LIKENESS = 0.3  # the correlation of one peer's days with the meter's
LEAST_FIT = 0.72  # and that of all of them together
CHANCE_FIT = 6  # over the root of the number of days: the best of many may fit so well by chance
IN_USE = 0.5  # of their usual use; while the peers have more, a day of zeros is an outage

_MOST_PANEL_DAYS = 10 * TRAINED_DAYS


class Peers(Struct, array_like=True):
    """With no `names`, the meter has none."""

    names: tuple[str, ...] = ()
    means: tuple[float, ...] = ()  # each one's in training
    # From the peers' relative use to the meter's mean reading: on weekdays, and at weekends.
    slopes: tuple[float, ...] = ()
    offsets: tuple[float, ...] = ()
    error: float = 0.0  # by which that missed a week of training, on the scale of the baseline

    def fit(self, days: Floats, start: int) -> Floats:
        """The meter's days from `start` on, going by a row of days for each peer."""
        index = self.index(days)
        return self.fit_to(index, is_weekend(start, start + len(index)))

    def index(self, days: Floats) -> Floats:
        """The peers' relative use on each day."""
        return peer_index(days / np.array(self.means)[:, None])

    def fit_to(self, index: Floats, kinds: Ints) -> Floats:
        fitted: Floats = np.take(self.slopes, kinds) * index + np.take(self.offsets, kinds)
        return np.maximum(fitted, 0)


class Panel:
    """The meters that may be peers, and their days in training. Their names alone decide which."""

    def __init__(self, meters: Iterable[tuple[str | None, bytes]]) -> None:
        usable = ((_lot(name), name, days) for name, days in meters if name is not None and days)
        chosen = nsmallest(PANEL_SIZE, usable)
        members = [decode(days, TrainedDays) for _, _, days in chosen]
        self.places = {name: place for place, (_, name, _) in enumerate(chosen)}
        self._names = list(self.places)
        self._places_of: dict[str | None, list[int]] = {}
        for name, place in self.places.items():
            self._places_of.setdefault(Series.named(name).meter, []).append(place)
        self._stop = max((days.first + len(days.codes) for days in members), default=0)
        earliest = min((days.first for days in members), default=0)
        self._start = max(earliest, self._stop - _MOST_PANEL_DAYS)
        rows = [self._aligned(days) for days in members]
        self._means = np.array([np.nanmean(days.means()) for days in members])
        self._days = np.array(rows).reshape(len(rows), self._stop - self._start)
        self._kinds = is_weekend(self._start, self._stop)
        moves = [moves_of(row, self._kinds) for row in rows]
        self._moves = np.array(moves, np.float32).reshape(self._days.shape)
        # Most meters lack few days, so sums over shared days are quickest as the whole less those.
        self._squares = np.ascontiguousarray(self._moves.T, np.float64) ** 2
        self._gaps = np.ascontiguousarray(np.isnan(self._days).T)
        self._square_sums = self._squares.sum(axis=0)
        self._n_known = len(self._gaps) - self._gaps.sum(axis=0)
        self._gap_days = np.flatnonzero(self._gaps.any(axis=1))
        self._on_gap_days = self._gaps[self._gap_days].astype(np.float64)

    def peers_of(self, name: str | None, trained: bytes) -> Peers:
        """Choose a meter's peers by its days in training, and fit its days to theirs."""
        if len(self.places) < LEAST_PEERS:
            return Peers()
        own = self._aligned(decode(trained, TrainedDays))
        likeness = self._likeness(own)
        likeness[self._places_of.get(Series.named(name).meter, [])] = (
            0  # a loss may be in each channel
        )
        alike = np.flatnonzero(likeness >= LEAST_LIKENESS)
        best = alike[np.argsort(-likeness[alike], kind="stable")[:MOST_PEERS]]
        if len(best) < LEAST_PEERS:
            return Peers()
        peers = Peers(tuple(self._names[k] for k in best), tuple(self._means[best].tolist()))
        return self._fitted(peers, own, self._days[best])

    def _aligned(self, days: TrainedDays) -> Floats:
        return window(days.first, days.means(), self._start, self._stop)

    def _likeness(self, own: Floats) -> Floats:
        """The correlation with each member, over the days that both have."""
        moves = moves_of(own, self._kinds)
        lacking = np.flatnonzero(np.isnan(own))
        theirs = self._square_sums - self._squares[lacking].sum(axis=0)
        ours = moves @ moves - moves[self._gap_days] ** 2 @ self._on_gap_days
        n_shared = self._n_known - len(lacking) + self._gaps[lacking].sum(axis=0)
        products = self._moves @ moves.astype(np.float32)
        likeness: Floats = products / np.sqrt(np.maximum(ours * theirs, 1e-12))
        likeness[n_shared < LEAST_DAYS] = 0
        return likeness.round(4)  # so that no choice hangs on how sums are rounded

    def _fitted(self, peers: Peers, own: Floats, days: Floats) -> Peers:
        index = peers.index(days)
        is_outage = (own == 0) & (index > IN_USE)
        places = np.flatnonzero(~np.isnan(index + own) & ~is_outage)
        index, own, kinds = index[places], own[places], self._kinds[places]
        if len(places) < LEAST_DAYS or not 0 < kinds.sum() < len(kinds):
            return Peers()
        ours, theirs = moves_of(own, kinds), moves_of(index, kinds)
        least = max(LEAST_FIT, CHANCE_FIT / math.sqrt(len(places)))
        if not ours @ theirs > least * math.sqrt((ours @ ours) * (theirs @ theirs)):
            return Peers()
        lines = [_line(index[kinds == kind], own[kinds == kind]) for kind in (0, 1)]
        peers.slopes, peers.offsets = zip(*lines, strict=True)
        peers.error = _weekly_error(own, peers.fit_to(index, kinds))
        return peers


def _lot(name: str) -> int:
    return zlib.crc32(name.encode(errors="surrogatepass"))


def _line(x: Floats, y: Floats) -> tuple[float, float]:
    """The slope and offset of least squares."""
    moves = x - x.mean()
    spread = moves @ moves
    slope = float(moves @ y / spread) if spread > 1e-12 else 0.0
    return slope, float(y.mean() - slope * x.mean())


def _weekly_error(own: Floats, fitted: Floats) -> float:
    whole = len(own) // 7 * 7
    used, expected = (days[-whole:].reshape(-1, 7).mean(axis=1) for days in (own, fitted))
    offset = OFFSET * own.mean()
    misses = np.abs(np.log((used + offset) / (expected + offset)))
    return float(np.minimum(misses, MOST_MISS).mean())
