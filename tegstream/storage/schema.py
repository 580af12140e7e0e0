"""The state that `watch`, Spark and pickles all keep: state format 4.

A meter is two MessagePack records: `OpenState`, which each reading changes, and `LearnedState`,
which seldom changes but at an epoch's end. A feed is one `FeedState`. Fields are saved by position.
Adding, moving or retyping one, here or in a record that these hold, needs a new format version and
a migration; tests/storage/test_schema.py notices. A check's own state needs none: see `Kept`.
"""

from msgspec import field

from tegstream.cases.runs import Limits
from tegstream.cases.subjects import CaseState
from tegstream.common.records import Record
from tegstream.series.readings import Clock, Reading
from tegstream.series.stages.stage import NEVER
from tegstream.series.stages.state import GateState, GridState, SorterState


class RunState(Record):
    since: int
    last: int
    known: int
    count: int
    total: float
    value: float
    accepted: bool


class LowestFlowState(Record):
    zeros: int = 0
    rate: float = 0.0
    days: int = 0
    is_steady: bool = False
    hour_total: float = 0.0
    hour_count: int = 0
    day_start: int = 0
    low: float = 0.0
    hours: int = 0
    resting: int = 0


def no_run() -> RunState:
    return RunState(NEVER, NEVER, NEVER, 0, 0.0, 0.0, False)


class ScanState(Record):
    same: RunState
    negative: RunState
    hole: RunState
    flow: RunState = field(default_factory=no_run)
    lowest: LowestFlowState = field(default_factory=LowestFlowState)
    burst: RunState = field(default_factory=no_run)
    excused_until: int = NEVER


class CarriedGraph(Record):
    """The part of an epoch that state format 1 had counted, and whose readings are gone."""

    counts: bytes  # uint32
    slots: int
    previous: int  # the last slot's level


class Slots(Record):
    values: bytes  # float64
    offsets: bytes  # quarters of an hour east of UTC, plus 128


class EpochsState(Record):
    grid: GridState
    first: int
    newest: int
    opening: int
    values: bytes  # as in `Slots`
    offsets: bytes
    scanned: int
    backfilled: bool
    faulty: bool
    scanner: ScanState
    scan_at_start: ScanState
    limits: Limits | None  # None leaves them to the model
    carried: CarriedGraph | None
    previous: Slots | None = None  # the last closed epoch, which windows reach back into
    odd_readings: tuple[Reading, ...] = ()


class OpenState(Record):
    gate: GateState
    cumulative: bool | None  # None until it is known whether the meter sends a register
    undecided: list[Reading]
    sorter: SorterState | None
    epochs: EpochsState
    cases: list[CaseState]
    ended: dict[str, int]
    # From state format 1: readings that waited out the lateness, and shaped ones after a gap.
    unread: tuple[Reading, ...] = ()
    unplaced: tuple[Reading, ...] = ()
    n_dropped: int = 0
    last_status: str = ""


class WarmupState(Record):
    until: int
    blocked: str
    values: bytearray  # float64
    slots: bytearray  # int64
    local_times: bytearray  # int64


class LearnedState(Record):
    model_check: int | None  # None while warming up
    own_model: bytes | None  # a line of a model file, if a warm-up made the model
    memory: bytes
    states: dict[str, bytes]  # the checks' own
    warmup: WarmupState | None
    parked: bytes | None = None  # a Parked
    bounds: bytes = b""  # float64: the model's, so that counting need not fetch it


class Parked(Record):
    """What a meter had under its own model, while the model file lacks that."""

    state: OpenState
    learned: LearnedState


class NeverSentState(Record):
    name: str
    cases: tuple[CaseState, ...]
    is_accepted: bool
    added: int = NEVER
    added_at: int = 0


class Skipped(Record):
    """Readings of meters that have no model."""

    meters: dict[str, tuple[int, int]] = field(
        default_factory=dict
    )  # how many each has sent, and its latest date
    in_a_row: int = 0  # at the end of the feed
    latest: int = NEVER


class FeedState(Record):
    clock: Clock | None
    zone: str | None
    front: int
    states: dict[str, bytes]  # the checks' own
    never_sent: list[NeverSentState]
    beginnings: list[tuple[str, int, int]]  # how many cases of a kind began on a day
    causes_told: list[tuple[str, int]]
    generations: dict[str, int] = field(default_factory=dict)
    retired: dict[str, int] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)
    skipped: Skipped = field(default_factory=Skipped)
    unit: str = ""
