"""A run's saved state as a whole: its meters, its place in the input, and undelivered verdicts."""

from datetime import datetime
from typing import Any

import pyarrow as pa

from tegstream.common.errors import DataError, TegstreamError
from tegstream.engine.monitor import Monitor
from tegstream.formats.reader import Reader
from tegstream.live.checkpoint import restore_meters, save_meters
from tegstream.live.source import Source
from tegstream.storage.store import Store

_DAMAGE = (ValueError, TypeError, LookupError, OSError, pa.ArrowException)
_SHAPING = ("cumulative", "interval", "aggregate")

Outbox = tuple[str, int]  # verdict lines, and where in the output file they go


class SavedRun:
    def __init__(self, store: Store, source: Source, reader: Reader, monitor: Monitor) -> None:
        self.store, self.source, self.reader, self.monitor = store, source, reader, monitor
        origin: datetime | None = monitor.setup.rules.origin
        options: dict[str, Any] = reader.options.given() | {
            "warmup": monitor.setup.warmup,
            "origin": origin and origin.isoformat(),
        }
        options["where"] = list(options.get("where", ())) or None
        options.pop("valid_range", None)  # it can change at any time
        self.options = {name: value for name, value in options.items() if value}

    def restore(self, *, adopt: bool) -> Outbox | None:
        store = self.store
        try:
            with store.transaction():
                begun = store.db.execute("SELECT 1 FROM meters LIMIT 1").fetchone()
                before = store.get("options") or {}
                changed = [
                    name
                    for name in before | self.options
                    if before.get(name) != self.options.get(name)
                ]
                if begun and not adopt:
                    self._refuse_changes(before, changed)
                restore_meters(store, self.monitor, same_shaping=not set(changed) & set(_SHAPING))
                self._restore_input(options_changed=bool(set(changed) - {"warmup", "origin"}))
                outbox = store.get("outbox")
        except TegstreamError:
            raise
        except _DAMAGE:
            raise store.damaged() from None
        return (outbox[0], outbox[1]) if outbox else None

    def save(self, outbox: Outbox | None) -> None:
        models = self.monitor.fleet
        with self.store.transaction():
            save_meters(self.store, self.monitor)
            self.store.put(
                model=models.digest,
                settings=models.settings.record(),
                options=self.options,
                reader=self.reader.state(),
                position=self.source.position(self.reader.unread_bytes()),
                outbox=outbox,
            )

    def delivered(self) -> None:
        with self.store.transaction():
            self.store.put(outbox=None)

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

    def _restore_input(self, *, options_changed: bool) -> None:
        reader, position = self.store.get("reader"), self.store.get("position")
        if reader:
            self.reader.restore(reader, same_options=not options_changed)
        if position and self.source.rewindable:
            self.source.seek(position)
        else:
            self.reader.restart()
