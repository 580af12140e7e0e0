"""Carries a meter's saved state over to another model.

Its open epoch and its cases stay, and what the old model had taught is dropped. If the new model
has another interval, the open epoch begins again on the new grid.
"""

from msgspec.structs import replace

from tegstream.cases.registry import CHECKS
from tegstream.cases.subjects import CaseState
from tegstream.common.errors import DataError
from tegstream.engine.meter import Meter
from tegstream.engine.state.meter_state import go_on_from_format_1, load_open
from tegstream.series.stages.stage import FOREVER, NEVER
from tegstream.storage.old import adaptive1
from tegstream.storage.schema import LearnedState, OpenState


def renew(meter: Meter, state: OpenState, learned: LearnedState) -> None:
    """Load the saved state into a meter that was begun with the new model.

    A meter with an open case keeps what was expected of it, since the new model may have learned
    from the trouble.
    """
    epochs = meter.epochs
    state = _fitted(state, epochs.interval, epochs.size)
    size, limits = epochs.size, meter.scanner.limits
    load_open(meter, state)
    epochs.size = epochs.size or size
    retrained = {adaptive1.STATE_KEY}
    if any(CHECKS[case.kind].keeps_expectations for case in meter.cases):
        limits = replace(state.epochs.limits or limits, top=limits.top)
    else:
        retrained.update(meter.trained_states())
        retrained.update(key for check in CHECKS.values() for key in check.trained_states)
    meter.scanner.set_limits(limits)
    meter.states = {key: kept for key, kept in learned.states.items() if key not in retrained}
    if meter.warmup:
        meter.warmup.until += meter.open_epoch
    elif meter.model:
        meter.count_by(meter.model.edges)
    meter.gate.touched = True
    go_on_from_format_1(meter, state)


def learned_trouble(meter: Meter) -> CaseState | None:
    """The earliest open case whose readings the meter's model was trained on."""
    trained = meter.model.trained if meter.model and meter.dated else None
    touched = [
        case
        for case in meter.cases
        if trained
        and CHECKS[case.kind].keeps_expectations
        and case.since < trained.end
        and trained.start < case.last
    ]
    return min(touched, key=lambda case: case.since, default=None)


def _fitted(state: OpenState, interval: int, size: int) -> OpenState:
    """The state on the new model's grid. An `interval` or `size` of 0 is not known yet."""
    saved = state.epochs
    grid = saved.grid
    pairs = (size, grid.size), (interval, grid.interval)
    if not any(ours and theirs and ours != theirs for ours, theirs in pairs):
        return state
    if size * interval != grid.size * grid.interval:
        raise DataError(
            "The new model's epochs are of another length than those in the saved state, "
            "so their numbers cannot carry on. Train with the same --epoch, or use a new --state."
        )
    first = saved.first // grid.size * size
    epochs = replace(
        saved,
        grid=replace(grid, interval=interval, size=size, last=NEVER, odd_steps=0, odd_step=0),
        first=first,
        newest=first - 1,
        opening=FOREVER,
        values=b"",
        offsets=b"",
        scanned=first,
        scan_at_start=saved.scanner,
        limits=None,
        previous=None,
        odd_readings=(),
    )
    return replace(state, epochs=epochs, sorter=None)
