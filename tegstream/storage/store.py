"""The state file: SQLite, held by one process, changed one whole transaction at a time."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tegstream.common.errors import DataError
from tegstream.storage.upgrade import METER_TABLES, upgrade_meters

APPLICATION_ID = 0x54454753  # "TEGS"
VERSION = 2
_TABLES = (
    "CREATE TABLE run (key TEXT PRIMARY KEY, value TEXT NOT NULL)",
    *METER_TABLES,
)


class Store:
    """`run` holds JSON values by key. docs/formats.md describes the other tables."""

    def __init__(self, path: str) -> None:
        self.path = path
        with self._explained():
            self.db = sqlite3.connect(path, timeout=0, isolation_level=None)
        try:
            with self._explained():
                # The lock lasts until the process ends, however it ends.
                self.db.execute("PRAGMA locking_mode = EXCLUSIVE")
                self.db.execute("PRAGMA page_size = 16384")
            with self.transaction():
                self._check_format()
            with self._explained():
                self.db.execute("PRAGMA journal_mode = WAL")
                self.db.execute("PRAGMA synchronous = FULL")
        except DataError:
            self.db.close()
            raise

    def close(self) -> None:
        self.db.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        with self._explained():
            self.db.execute("BEGIN EXCLUSIVE")
            with self.db:
                yield

    def get(self, key: str) -> Any:
        found = self.db.execute("SELECT value FROM run WHERE key = ?", (key,)).fetchone()
        return json.loads(found[0]) if found else None

    def put(self, **values: Any) -> None:
        rows = [(key, json.dumps(value)) for key, value in values.items()]
        self.db.executemany("INSERT OR REPLACE INTO run VALUES (?, ?)", rows)

    def _check_format(self) -> None:
        application, version, n_tables = self.db.execute(
            "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master)"
            " FROM pragma_application_id, pragma_user_version"
        ).fetchone()
        if not (application or n_tables):
            self.db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
            self.db.execute(f"PRAGMA user_version = {VERSION}")
            for table in _TABLES:
                self.db.execute(table)
        elif application != APPLICATION_ID:
            raise self._foreign()
        elif version > VERSION:
            raise DataError(
                f"{self.path} has state format version {version}, from a newer tegstream; this "
                f"one reads up to version {VERSION}. Upgrade tegstream."
            )
        elif version < VERSION:
            self._upgrade()

    def _upgrade(self) -> None:
        try:
            upgrade_meters(self.db)
        except (ValueError, TypeError, LookupError, OSError):
            raise self.damaged() from None
        self.db.execute(f"PRAGMA user_version = {VERSION}")

    def _foreign(self) -> DataError:
        return DataError(f"{self.path} is not a tegstream state file. Give --state another path.")

    def damaged(self) -> DataError:
        return DataError(
            f"The state file {self.path} is damaged. Restore it from a copy, or move it away to "
            "start afresh."
        )

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            if code == sqlite3.SQLITE_BUSY:
                raise DataError(
                    f"{self.path} is in use by another process. Stop that one, or give --state "
                    "another path."
                ) from None
            if code == sqlite3.SQLITE_NOTADB:
                raise self._foreign() from None
            if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_ERROR):
                raise self.damaged() from None
            raise DataError(
                f"The state file {self.path} cannot be written: {error}. Check its folder and "
                "free space, then run again: the last checkpoint is intact."
            ) from None
