"""Warns the epoch detector's user when its scores have stopped meaning anything.

That happens when a warm-up cannot end, when the readings have left the model's levels, or when rows
are scored but never learned. A river pipeline sees only scores, so nothing else would show it.
"""

import warnings
from collections import Counter
from functools import partial

import numpy as np

from tegstream.common.errors import TrainingWarning
from tegstream.common.notices import (
    BLOCKED_WARMUPS,
    FREE_WARNINGS,
    WARMUP_DOUBTS,
    WORTH_A_WARNING,
    PythonNotices,
)
from tegstream.core.levels import flat_width
from tegstream.core.verdict import Verdict
from tegstream.engine.epochs.due import ClosedEpoch
from tegstream.engine.feeding import STALLED_SCORES, SingleRows
from tegstream.engine.python_engine import PythonEngine
from tegstream.models.model import Model
from tegstream.river.epoch_wording import in_detector_terms
from tegstream.series.names import meter_title, series_of

_OUTSIDE_SHARE = 0.9  # of an epoch's readings, for the epoch to be outside the levels
# A meter has left its levels after this many such epochs in a row, with this many readings.
_OUTSIDE_EPOCHS = 4
_OUTSIDE_READINGS = 200

STALLED = (
    f"The detector has scored {STALLED_SCORES} times in a row without learning a reading, so its "
    "epoch cannot close and its score is stuck. river's ThresholdFilter and QuantileFilter cause "
    "this by withholding readings: use TEGFilter in their place. To score a test set, call "
    "learn_one after each score_one. ReadingScorer has neither need."
)
UNEVEN_TIMES = (
    "Its readings come at uneven times, which leaves its epochs with too many gaps. Resample the "
    "readings first, or leave out time=, or use ReadingScorer, which takes any times."
)
LEFT_LEVELS = (
    "Its readings have left the range that its model was trained on. The model's levels never "
    "move, so it cannot see further change, however large. If the readings are right, train again "
    "on them, or use ReadingScorer, which follows lasting change."
)


class EpochWarnings:
    """Listens to a detector's engine, and keeps what is worth a warning until `give` is called.

    Waiting lets the engine finish its reading, even if the user has made warnings into errors.
    """

    def __init__(self) -> None:
        self._waiting: list[tuple[str, type[Warning]]] = []
        self._said: dict[str, list[str]] = {}  # by kind
        self._epochs_outside: Counter[str | None] = Counter()  # in a row, by meter

    def listen_to(self, engine: PythonEngine) -> None:
        """Have the engine report to this object.

        Call it before learning, as a copy forgets that.
        """
        notices = engine.notices
        if isinstance(notices, PythonNotices) and notices.listener is None:
            notices.listener = self._hear
            engine.observe(partial(self._look_at_epoch, engine))

    def look_at_warmup(self, engine: PythonEngine, name: str | None) -> None:
        """Keep a warning if the meter's times are too uneven for its warm-up ever to end."""
        if engine.progress.is_warmup_too_uneven(name):
            message = f"{meter_title(name)} cannot finish warming up. {UNEVEN_TIMES}"
            self._add(BLOCKED_WARMUPS, message)

    def describe_training(self, name: str | None, model: Model) -> str:
        """Return a trained meter's `progress`, with any reasons to distrust its scores."""
        doubts = [in_detector_terms(doubt) for doubt in model.doubts]
        if self._has_left_levels(name, model):
            doubts.append(LEFT_LEVELS)
        return f"Trained, with doubts. {' '.join(doubts)}" if doubts else "Trained."

    def give(self) -> None:
        """Issue the warnings that have been kept since the last call."""
        while self._waiting:
            warnings.warn(*self._waiting.pop(0), stacklevel=4)

    def _hear(self, kind: str, message: str) -> None:
        if kind == WARMUP_DOUBTS:
            self._add(kind, message.removeprefix("Warning: "), TrainingWarning, most=FREE_WARNINGS)
        elif kind == BLOCKED_WARMUPS:
            self._add(kind, f"The warm-up cannot end. {message} ReadingScorer needs no warm-up.")
        elif kind in WORTH_A_WARNING:
            self._add(kind, message, most=FREE_WARNINGS)

    def _look_at_epoch(
        self, engine: PythonEngine, epoch: ClosedEpoch, _: object, verdict: Verdict | None
    ) -> None:
        if verdict is None or verdict.status == "incomplete":
            return
        name = series_of(verdict)
        model = engine.model_of(name)
        if not model or _count_outside(epoch, model) < _OUTSIDE_SHARE * verdict.readings:
            self._epochs_outside.pop(name, None)
            return
        self._epochs_outside[name] += 1
        if self._has_left_levels(name, model):
            self._add("left levels", f"{meter_title(name)} can no longer be judged. {LEFT_LEVELS}")

    def _has_left_levels(self, name: str | None, model: Model) -> bool:
        epochs = self._epochs_outside[name]
        return epochs >= _OUTSIDE_EPOCHS and epochs * model.epoch_size >= _OUTSIDE_READINGS

    def _add(
        self, kind: str, message: str, category: type[Warning] = UserWarning, *, most: int = 1
    ) -> None:
        """Keep a warning, unless it has been given, or `most` of its kind have."""
        said = self._said.setdefault(kind, [])
        if len(said) < most and message not in said:
            said.append(message)
            self._waiting.append((in_detector_terms(message), category))


def describe_warmup(engine: PythonEngine, name: str | None) -> str | None:
    """Word how far a meter's warm-up is and what blocks it, or return None if it is not in one."""
    warmup = engine.progress.warmup_of(name)
    if warmup is None:
        return None
    text = f"Warming up: {in_detector_terms(warmup)}"
    return f"{text} {UNEVEN_TIMES}" if engine.progress.is_warmup_too_uneven(name) else text


def warn_of_stall(rows: SingleRows) -> None:
    """Warn, once only, that rows are being scored but not learned.

    The warning is noted in `rows`, which is never saved, so that scoring changes no state.
    """
    rows.stalled_at = -1
    warnings.warn(STALLED, stacklevel=3)


def _count_outside(epoch: ClosedEpoch, model: Model) -> int:
    values = np.frombuffer(epoch.values)
    low = model.edges.item(0)
    high = model.edges.item(-1)
    high += flat_width(high)  # rounding may put the last edge under the highest training reading
    return int(np.count_nonzero((values < low) | (values > high)))
