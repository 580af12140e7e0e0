"""Saves and restores a run of `watch`: its meters, its place in the input, and unsent results.

All of those go into one transaction, so a restart neither loses a reading nor repeats a verdict. A
run with another model or other options is refused, unless it is told to adopt the state.
"""

import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from tegstream.cases.case import Case
from tegstream.common.errors import DataError
from tegstream.engine.engine import Engine
from tegstream.formats.options import ReadOptions
from tegstream.live.health import Health
from tegstream.live.results import PendingText
from tegstream.live.sources.feed import LiveInput
from tegstream.live.state.meter_tables import MeterTables
from tegstream.live.state.status_tables import Request, StatusTables
from tegstream.storage.store import Store

_SHAPING = ("cumulative", "interval", "aggregate")


class Checkpoint(NamedTuple):
    """What is saved beside the meters and the place in the input."""

    texts: Mapping[str, PendingText | None]  # by their outlet's key
    cases: Sequence[Case]
    health: Health
    closed: Sequence[Case]  # since the last checkpoint
    done: Sequence[Request]


class SavedRun:
    def __init__(self, store: Store, feed: LiveInput, reading: ReadOptions, engine: Engine) -> None:
        self.store = store
        self.feed = feed
        self.engine = engine
        self._tables = StatusTables(store)
        self._meters = MeterTables(store, engine)
        self._not_seen: list[str | None] | None = None
        self._cases_saved: Sequence[Case] | None = None
        origin = engine.options.origin
        options: dict[str, Any] = reading.given() | {
            "warmup": engine.options.warmup,
            "origin": origin and origin.isoformat(),
        }
        options.pop("valid_range", None)  # it can change at any time
        given = {name: value for name, value in options.items() if value}
        self.options = json.loads(json.dumps(given))  # as they will be read back: tuples as lists

    def restore(self, *, adopt: bool) -> Health:
        """Bring back the meters and the place in the input. Returns the earlier runs' counts."""
        store = self.store
        with self.store.reading():
            begun = store.db.execute("SELECT 1 FROM meters LIMIT 1").fetchone()
            before = store.get("options") or {}
            changed = [
                name for name in before | self.options if before.get(name) != self.options.get(name)
            ]
            if begun and not adopt:
                self._refuse_changes(before, changed)
            self._meters.restore(same_shaping=not set(changed) & set(_SHAPING))
            self.feed.restore(store.get, same_options=not set(changed) - {"warmup", "origin"})
            return self._tables.health()

    def undelivered(self, key: str) -> PendingText | None:
        with self.store.reading():
            pending = self.store.get(key)
            return PendingText(*pending) if pending else None

    def requests(self) -> list[Request]:
        with self.store.reading():
            return self._tables.requests()

    def closed_cases(self, most: int) -> list[Case]:
        with self.store.reading():
            return self._tables.closed_cases(most)

    def save(self, checkpoint: Checkpoint) -> None:
        """Write a checkpoint. Call this inside a transaction of the store."""
        models = self.engine.fleet
        self._meters.save()
        self.store.put(model=models.digest, settings=models.settings.record(), options=self.options)
        self.store.put(**self.feed.state(), **checkpoint.texts)
        self._tables.put_health(checkpoint.health)
        self._tables.put_past(checkpoint.closed, checkpoint.done)
        if self._not_seen != [] and (names := self.engine.progress.not_seen()) != self._not_seen:
            self.store.put(**{"not seen": names})  # so that `accept` knows them
            self._not_seen = names
        if checkpoint.cases != self._cases_saved:
            self._tables.put_cases(checkpoint.cases)
            self._cases_saved = checkpoint.cases

    def delivered(self, key: str) -> None:
        with self.store.transaction():
            self.store.put(**{key: None})

    def _refuse_changes(self, before: dict[str, Any], changed: list[str]) -> None:
        store, models = self.store, self.engine.fleet
        if (store.get("model"), store.get("settings")) != (models.digest, models.settings.record()):
            raise DataError(
                f"{store.path} holds state from a different model. Go back to that model, or add "
                "--adopt to carry on with this one: the input position, open epochs and open cases "
                "stay."
            )
        if changed:
            flag, was = "--" + changed[0].replace("_", "-"), before.get(changed[0])
            how = f"with {flag} {was}".removesuffix(" True") if was else f"without {flag}"
            raise DataError(
                f"{store.path} was made {how}. Run it the same way, or add --adopt to carry on "
                "with the new options."
            )
