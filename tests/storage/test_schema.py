"""The layout of state format 4. If this fails, the format has changed: see docs/formats.md."""

import json

import msgspec
import pytest
from conftest import ROOT
from feeds import series
from msgspec import inspect
from type_layouts import plain_layout

import tegstream
from tegstream.common.records import decode, encode
from tegstream.core.registry import memory_type
from tegstream.storage.bucket_state import BucketState
from tegstream.storage.schema import LearnedState, OpenState, Parked


def layout(kind):
    """Types by position. No name is in it, since none is in a file."""
    if isinstance(kind, inspect.StructType):
        assert kind.array_like and kind.forbid_unknown_fields
        return [kind.tag or "record", *(layout(field.type) for field in kind.fields)]
    return plain_layout(kind, layout)


def layouts():
    records = {"meter": Parked, "bucket": BucketState}
    found = {name: layout(inspect.type_info(kind)) for name, kind in records.items()}
    memory = memory_type("adaptive", 30)
    return found | {"adaptive memory": [str(memory[name]) for name in memory.names]}


def test_the_layout_is_that_of_format_4():
    assert layouts() == json.loads((ROOT / "tests/fixtures/schema-4.json").read_text())


@pytest.mark.parametrize("spoil", [lambda f: f[:4], lambda f: [*f, 0], lambda f: ["x", *f[1:]]])
def test_an_absent_unknown_or_mistyped_field_is_an_error(spoil):
    monitor = tegstream.Monitor(tegstream.train(series(480), epoch_size=24))
    monitor.update_many({"a": series(30)})
    ((_, state, learned),) = monitor._engine.saving.changed_meters()
    for record, kind in ((state, OpenState), (learned, LearnedState)):
        assert encode(decode(encode(record), kind)) == encode(record)
        fields = msgspec.msgpack.decode(encode(record))
        with pytest.raises(ValueError, match=r"[Ee]xpected"):
            decode(msgspec.msgpack.encode(spoil(fields)), kind)
