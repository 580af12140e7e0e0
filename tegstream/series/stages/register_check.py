"""Holds a meter's first readings, until they show whether it sends a register."""

from collections.abc import Callable

import numpy as np

from tegstream.series.readings import Reading
from tegstream.series.registers import is_register_so_far
from tegstream.series.stages.stage import Context, Stage

_LOOK_EVERY = 24
_MOST_HELD = 20_000  # with the empty ones


class RegisterCheck(Stage):
    """`decide` is told the answer, and returns the stage that takes the readings from then on.

    `top` is the most that the meter has used in an interval, if it was trained on a register.
    Otherwise it is None, and only a clear register is taken for one. Empty readings before the
    first value are the same either way, and go straight to `end`, if that is given.
    """

    def __init__(
        self,
        context: Context,
        row: int,
        decide: Callable[[bool], Stage],
        top: float | None,
        most_held: Callable[[], int],
        end: Stage | None,
    ) -> None:
        super().__init__(context, row)
        self.decide = decide
        self.top = top
        self.most_held = most_held
        self.end = end
        self.held: list[Reading] = []
        self.n_values = 0
        self.after: Stage | None = None

    def take(self, time: int, offset: int, value: float) -> None:
        if self.after is not None:
            self.after.take(time, offset, value)
            return
        if value != value and not self.held and self.end is not None:
            self.end.take(time, offset, value)
            return
        self.held.append((time, offset, value))
        self.n_values += value == value
        is_last = self.n_values >= self.most_held() or len(self.held) >= _MOST_HELD
        if self.top is not None and value > 3 * self.top:
            self._release(True)
        elif is_last or (
            value == value and (self.n_values < _LOOK_EVERY or not self.n_values % _LOOK_EVERY)
        ):
            answer = self._answer(is_last)
            if answer is not None:
                self._release(answer)

    def hold(self, held: list[Reading]) -> None:
        self.held = list(held)
        self.n_values = sum(value == value for _, _, value in held)

    def finish(self) -> None:
        after = self.after or self._release(bool(self._answer(True)))
        after.finish()

    def _answer(self, is_last: bool) -> bool | None:
        values = [value for _, _, value in sorted(self.held) if value == value]
        return is_register_so_far(np.array(values), was_one=self.top is not None, is_last=is_last)

    def _release(self, is_register: bool) -> Stage:
        after = self.after = self.decide(is_register)
        held = self.held
        self.held = []
        for reading in held:
            after.take(*reading)
        return after
