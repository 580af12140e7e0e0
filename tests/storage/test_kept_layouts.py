"""The layout of what checks keep in state files and models. See docs/formats.md.

Some of these records are saved by field name, so a renamed field would come back at its default.
If a test here fails, take the change back, or give the `Kept` a new version and read the old one.
"""

import json

import pytest
from conftest import ROOT
from msgspec import inspect
from type_layouts import plain_layout

import tegstream.engine.monitor  # noqa: F401 (it imports every module that has a `Kept`)
from tegstream.cases.check import Kept
from tegstream.storage.old.format3 import NEW_KEYS

PINNED = json.loads((ROOT / "tests/fixtures/kept.json").read_text())


def layout(kind):
    """The types, with the names of fields wherever a file holds those."""
    if isinstance(kind, inspect.StructType | inspect.NamedTupleType):
        if getattr(kind, "array_like", True):
            return ["by position", *(layout(field.type) for field in kind.fields)]
        return {field.encode_name: layout(field.type) for field in kind.fields}
    if isinstance(kind, inspect.EnumType):
        return {member.name: member.value for member in kind.cls}
    return plain_layout(kind, layout)


def layouts():
    """A list for each key, since a feed and its meters may keep other records under one."""
    found = {}
    for kept in Kept.all:
        found.setdefault(kept.key, []).append(layout(inspect.type_info(kept.record)))
    return found


@pytest.mark.parametrize("key", PINNED)
def test_a_kept_record_is_as_it_was_released_or_is_migrated(key):
    key = NEW_KEYS.get(key, key)
    assert layouts().get(key) == PINNED[key]


def test_every_kept_record_is_pinned():
    assert set(layouts()) - {"spike 1"} <= set(PINNED)
