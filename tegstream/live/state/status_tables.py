"""The part of the state through which `status` and `accept` meet `watch`, running or not.

`watch` writes its open cases and its health with each checkpoint. `accept` leaves a request, which
`watch` removes in the checkpoint that holds its effect. So it is carried out exactly once.
"""

import json
from collections.abc import Sequence
from dataclasses import asdict
from datetime import datetime
from typing import Any, NamedTuple

from tegstream.cases.case import Case
from tegstream.common.errors import DataError, suggest
from tegstream.live.health import Health
from tegstream.output.cases import case_record
from tegstream.output.records import json_line
from tegstream.storage.store import Store

MAX_NOTE = 1000  # characters


class Acceptance(NamedTuple):
    number: int
    meter: str | None
    note: str


class StatusTables:
    """Call its methods inside a transaction of the store."""

    def __init__(self, store: Store) -> None:
        self.store = store

    def health(self) -> Health:
        return Health(**self.store.get("health") or {})

    def cases(self) -> list[Case]:
        """The open cases in their order, less those that have been accepted since."""
        query = "SELECT record FROM cases WHERE meter NOT IN (SELECT meter FROM acceptances)"
        rows = self.store.db.execute(f"{query} ORDER BY rank")
        return [_case_from(json.loads(record)) for (record,) in rows]

    def acceptances(self) -> list[Acceptance]:
        rows = self.store.db.execute("SELECT id, meter, note FROM acceptances ORDER BY id")
        return [
            Acceptance(number, json.loads(meter), json.loads(note)) for number, meter, note in rows
        ]

    def put_health(self, health: Health) -> None:
        self.store.put(health=asdict(health))

    def put_cases(self, cases: Sequence[Case]) -> None:
        self.store.db.execute("DELETE FROM cases")
        rows = ((json.dumps(case.meter), json_line(case_record(case))) for case in cases)
        self.store.db.executemany("INSERT INTO cases (meter, record) VALUES (?, ?)", rows)

    def remove_acceptances(self, done: Sequence[Acceptance]) -> None:
        numbers = [(acceptance.number,) for acceptance in done]
        self.store.db.executemany("DELETE FROM acceptances WHERE id = ?", numbers)

    def request_acceptance(self, name: str | None, note: str) -> list[Case]:
        """Gives the cases that it closes. With no name, it is for the only meter."""
        meter = self._known(name)
        closed = [case for case in self.cases() if case.meter == meter]
        row = json.dumps(meter), json.dumps(note)
        self.store.db.execute("INSERT INTO acceptances (meter, note) VALUES (?, ?)", row)
        return closed

    def _known(self, name: str | None) -> str | None:
        rows = self.store.db.execute("SELECT name FROM meters UNION SELECT meter FROM cases")
        meters: list[str | None] = [json.loads(key) for (key,) in rows]
        if name is None and len(meters) == 1:
            return meters[0]
        if name in meters:
            return name
        if name is None:
            raise DataError(
                f"{self.store.path} has {len(meters):,} meters. Name the one to accept."
            )
        if meters == [None]:
            raise DataError(f"The one meter in {self.store.path} has no name. Leave {name!r} out.")
        hint = suggest(name, filter(None, meters))
        raise DataError(f"{self.store.path} has no meter {name!r}.{hint}")


def _case_from(record: dict[str, Any]) -> Case:
    if isinstance(record["since"], str):
        record["since"] = datetime.fromisoformat(record["since"])
    return Case(**record)
