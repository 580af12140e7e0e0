"""What the stages keep between readings: the first half of the state schema.

`storage/schema.py` has the other half, and the rules for changing either.
"""

from tegstream.common.records import Record
from tegstream.series.readings import Reading


class PresenceState(Record):
    first: int
    latest: int
    valued: int
    astray_since: int
    heard_at: int
    heard: int
    skew: int
    skew_since: int
    lead: int
    jump: int
    landed: int
    delay: int
    delay_until: int
    accepted: bool


class GateState(Record):
    newest: int
    held: list[Reading]
    n_stale: int
    labels: dict[int, object]
    presence: PresenceState


class IntervalsState(Record):
    interval: int
    start: int
    end: int
    offset: int
    phase: int


class RegisterState(Record, tag="register"):
    intervals: IntervalsState
    total: float
    time: int
    time_offset: int
    value: float
    step: int
    doubted: list[Reading]
    top_rise: float
    n_rises: int
    fell_from: float
    left: float = float("nan")
    left_at: int = 0
    left_top: float = 0.0
    jump: float = 0.0
    factor: float = 1.0


class ResamplerState(Record, tag="resampler"):
    intervals: IntervalsState
    total: float
    present: int
    at_step: int
    covered: int
    told: bool
    spoilt: bool
    empty_at: int
    time: int
    time_offset: int
    step: int
    votes: int
    odd_step: int
    held: list[Reading]


class GapState(Record):
    shaper: RegisterState | ResamplerState
    filled_to: int
    sequel: list[Reading]


class SorterState(Record):
    waiting: list[Reading]
    newest: int
    passed: int
    step: int
    votes: int
    gaps: list[GapState]
    sequel_until: int
    shaper: RegisterState | ResamplerState | None


class GridState(Record):
    interval: int
    size: int
    origin: int
    origin_offset: int
    last: int
    proven: bool
    odd_steps: int
    odd_step: int
