"""Saves a monitor's meters into a `Store`, and brings them back. Call both in a transaction."""

import json
from collections import Counter

from tegstream.common.records import decode, encode
from tegstream.common.text import counted
from tegstream.engine.monitor import Monitor
from tegstream.storage.schema import FeedState, LearnedState, OpenState
from tegstream.storage.store import Store

_UPSERT = "INSERT INTO {} VALUES (?1, ?2) ON CONFLICT DO UPDATE SET record = ?2"


def save_meters(store: Store, monitor: Monitor) -> None:
    """Write the meters that have changed."""
    meters, learned = _UPSERT.format("meters"), _UPSERT.format("learned")
    for name, state, lessons in monitor.saving.changed_meters():
        key = json.dumps(name)
        store.db.execute(meters, (key, encode(state)))
        if lessons:
            store.db.execute(learned, (key, encode(lessons)))
    store.db.execute(_UPSERT.format("feed"), (1, encode(monitor.saving.feed_state())))


def restore_meters(store: Store, monitor: Monitor, *, same_shaping: bool) -> None:
    """A meter whose model has changed keeps its place in time, but not its open readings."""
    for (record,) in store.db.execute("SELECT record FROM feed"):
        monitor.saving.resume_feed(decode(record, FeedState))
    same_settings = store.get("settings") == monitor.fleet.settings.record()
    saved = store.db.execute(
        "SELECT name, meters.record, learned.record FROM meters JOIN learned USING (name)"
        " ORDER BY meters.rowid"
    )
    outcomes = Counter(
        monitor.saving.adopt(
            json.loads(name),
            decode(state, OpenState),
            decode(learned, LearnedState),
            same_settings=same_settings,
            same_shaping=same_shaping,
        )
        for name, state, learned in saved
    )
    if renewed := outcomes["renewed"]:
        monitor.notices.show(
            f"{counted(renewed, 'meter')} changed model. Readings counted under the old one "
            "are missing from the open epoch."
        )
    if lacking := outcomes["lacking"]:
        monitor.notices.show(
            f"The model file lacks {counted(lacking, 'meter')} of the saved state. That state is "
            "kept, and carries on once `tegstream train --update` has put the models back."
        )
