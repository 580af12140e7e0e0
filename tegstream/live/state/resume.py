"""A run's saved state as a whole: its meters, its place in the input, and undelivered results."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import pyarrow as pa

from tegstream.cases.case import Case
from tegstream.common.errors import DataError, TegstreamError
from tegstream.common.records import decode, encode
from tegstream.common.text import counted
from tegstream.engine.monitor import Monitor
from tegstream.formats.options import ReadOptions
from tegstream.live.health import Health
from tegstream.live.results import PendingText
from tegstream.live.sources.feed import Feed
from tegstream.live.state.status_tables import Acceptance, StatusTables
from tegstream.storage.schema import FeedState, LearnedState, OpenState
from tegstream.storage.store import Store

_DAMAGE = (ValueError, TypeError, LookupError, OSError, pa.ArrowException)
_SHAPING = ("cumulative", "interval", "aggregate")
_UPSERT = "INSERT INTO {} VALUES (?1, ?2) ON CONFLICT DO UPDATE SET record = ?2"


class Checkpoint(NamedTuple):
    """What is saved beside the meters and the place in the input."""

    texts: Mapping[str, PendingText | None]  # by their outlet's key
    cases: Sequence[Case]
    health: Health
    accepted: Sequence[Acceptance]


class SavedRun:
    def __init__(self, store: Store, feed: Feed, reading: ReadOptions, monitor: Monitor) -> None:
        self.store = store
        self.feed = feed
        self.monitor = monitor
        self._tables = StatusTables(store)
        self._cases_saved: Sequence[Case] | None = None
        origin = monitor.options.origin
        options: dict[str, Any] = reading.given() | {
            "warmup": monitor.options.warmup,
            "origin": origin and origin.isoformat(),
        }
        options["where"] = list(options.get("where", ())) or None
        options.pop("valid_range", None)  # it can change at any time
        self.options = {name: value for name, value in options.items() if value}

    def restore(self, *, adopt: bool) -> Health:
        """Gives the counts of the runs so far."""
        store = self.store
        with self._reading():
            begun = store.db.execute("SELECT 1 FROM meters LIMIT 1").fetchone()
            before = store.get("options") or {}
            changed = [
                name for name in before | self.options if before.get(name) != self.options.get(name)
            ]
            if begun and not adopt:
                self._refuse_changes(before, changed)
            restore_meters(store, self.monitor, same_shaping=not set(changed) & set(_SHAPING))
            self.feed.restore(store.get, same_options=not set(changed) - {"warmup", "origin"})
            return self._tables.health()

    def undelivered(self, key: str) -> PendingText | None:
        with self._reading():
            pending = self.store.get(key)
            return PendingText(*pending) if pending else None

    def acceptances(self) -> list[Acceptance]:
        with self._reading():
            return self._tables.acceptances()

    def save(self, checkpoint: Checkpoint) -> None:
        """Call it inside a transaction."""
        models = self.monitor.fleet
        save_meters(self.store, self.monitor)
        self.store.put(model=models.digest, settings=models.settings.record(), options=self.options)
        self.store.put(**self.feed.state(), **checkpoint.texts)
        self._tables.put_health(checkpoint.health)
        self._tables.remove_acceptances(checkpoint.accepted)
        if checkpoint.cases != self._cases_saved:
            self._tables.put_cases(checkpoint.cases)
            self._cases_saved = checkpoint.cases

    def delivered(self, key: str) -> None:
        with self.store.transaction():
            self.store.put(**{key: None})

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with self.store.snapshot():
                yield
        except TegstreamError:
            raise
        except _DAMAGE:
            raise self.store.damaged() from None

    def _refuse_changes(self, before: dict[str, Any], changed: list[str]) -> None:
        store, models = self.store, self.monitor.fleet
        if (store.get("model"), store.get("settings")) != (models.digest, models.settings.record()):
            raise DataError(
                f"{store.path} holds state from a different model. Go back to that model, or add "
                "--adopt to carry on with this one: the input position and epoch numbers stay, "
                "and retrained meters lose their open epoch."
            )
        if changed:
            flag, was = "--" + changed[0].replace("_", "-"), before.get(changed[0])
            how = f"with {flag} {was}".removesuffix(" True") if was else f"without {flag}"
            raise DataError(
                f"{store.path} was made {how}. Run it the same way, or add --adopt to carry on "
                "with the new options."
            )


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
