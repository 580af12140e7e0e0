"""The state that `watch`, Spark and pickles all keep: state format 3.

A meter is two MessagePack records: `OpenState`, which each reading changes, and `LearnedState`,
which only an epoch's end does. A feed is one `FeedState`. Fields are saved by position, so they
may be renamed. Adding, moving or retyping one, here or in a record that these hold, needs a new
format version and a migration; tests/storage/test_schema.py notices.
"""

from typing import Literal, TypeVar

import msgspec
from msgspec import Struct

from tegstream.common.records import Record
from tegstream.methods.change import Use
from tegstream.methods.limits import Limits
from tegstream.series.readings import Clock, Reading
from tegstream.series.state import GateState, GridState, SorterState

CaseKind = Literal["change", "stuck", "zero", "backwards", "silent", "clock"]
R = TypeVar("R", bound=Struct)


class RunState(Record):
    since: int
    last: int
    known: int
    count: int
    total: float
    value: float
    accepted: bool


class ScanState(Record):
    same: RunState
    negative: RunState
    hole: RunState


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
    scan: ScanState
    scan_at_start: ScanState
    limits: Limits | None  # None leaves them to the model
    carried: CarriedGraph | None
    previous: Slots | None = None  # the last closed epoch, which windows reach back into


class CaseState(Record):
    """An open case. Times are the grid's, and unknown figures NaN."""

    kind: CaseKind
    detail: str  # which form it takes, such as "fall"
    since: int
    last: int  # how far it is known to have lasted
    evidence: float
    used: float
    expected: float
    figure: float  # the mean reading lately; for a clock, its error
    usual: float  # the mean reading expected


class OpenState(Record):
    gate: GateState
    cumulative: bool | None  # None until it is known whether the meter sends a register
    undecided: list[Reading]
    sorter: SorterState | None
    epochs: EpochsState
    cases: list[CaseState]
    told: dict[CaseKind, int]  # when the last case of each kind ended
    doubted_gap: CaseState | None  # a gap that may turn out to be a wrong clock
    # From state format 1: readings that waited out the lateness, and shaped ones after a gap.
    unread: list[Reading]
    unplaced: list[Reading]


class WarmupState(Record):
    until: int
    blocked: str
    values: bytes  # float64
    slots: bytes  # int64
    local_times: bytes  # int64


class LearnedState(Record):
    model_check: int | None  # None while warming up
    own_model: bytes | None  # a line of a model file, if a warm-up made the model
    memory: bytes
    memory_format: Literal[1, 2]
    use: Use | None  # None leaves it to the model
    warmup: WarmupState | None
    parked: bytes | None  # a Parked
    bounds: bytes = b""  # float64: the model's, so that counting need not fetch it


class Parked(Record):
    """What a meter had under its own model, while the model file lacks that."""

    state: OpenState
    learned: LearnedState


class FeedState(Record):
    clock: Clock | None
    zone: str | None
    front: int
    began: int  # by the machine's clock
    unheard: CaseState | None  # the case of each meter that has a model and has never sent
    excused: list[str]  # such meters that have been accepted
    beginnings: list[tuple[str, int, int]]  # how many cases of a sort began on a day
    causes_told: list[tuple[str, int]]


def encode(record: Struct) -> bytes:
    return bytes(memoryview(_ENCODER.encode(record)))  # the copy has no room to spare


def decode(data: bytes, kind: type[R]) -> R:
    """Raises a ValueError if `data` is anything else."""
    return msgspec.msgpack.decode(data, type=kind)


_ENCODER = msgspec.msgpack.Encoder()
