"""The part of the state through which `status` and `accept` meet `watch`, running or not.

`watch` writes its open cases and its health with each checkpoint. `accept` leaves a request, which
`watch` removes in the checkpoint that holds its effect. So it is carried out exactly once.
"""

import json
from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import asdict
from datetime import datetime
from typing import Any, Literal, NamedTuple

from tegstream.cases.case import Case
from tegstream.common.errors import DataError, suggest
from tegstream.live.health import Health
from tegstream.output.cases import case_record
from tegstream.output.records import json_line
from tegstream.series.names import meters_in
from tegstream.storage.past import MOST_KEPT, MOST_UNDONE, Past
from tegstream.storage.store import Store

MAX_NOTE = 1000  # characters


Action = Literal["accept", "retire", "undo"]


class Request(NamedTuple):
    number: int
    meter: str | None
    note: str
    action: Action = "accept"
    case_id: str = ""  # if it is for one case only


class StatusTables:
    """Call its methods inside a transaction of the store."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self._past = Past(store)

    def health(self) -> Health:
        return Health(**self.store.get("health") or {})

    def cases(self) -> list[Case]:
        """The open cases in their order, less those that have been closed by request since."""
        closing = {(one.meter, one.case_id) for one in _in_force(self.requests())}
        rows = self.store.db.execute("SELECT record FROM cases ORDER BY rank")
        cases = (_case_from(json.loads(record)) for (record,) in rows)
        return [case for case in cases if not closing & {(case.meter, ""), (case.meter, case.id)}]

    def closed_cases(self, most: int = MOST_KEPT) -> list[Case]:
        """The latest first."""
        return [_case_from(record) for _, record in self._past.latest("closed", most)]

    def requests(self) -> list[Request]:
        """Those that `watch` has yet to carry out. Version 2 lacks the last two columns."""
        rows = self.store.db.execute("SELECT * FROM acceptances ORDER BY id")
        return [
            Request(number, json.loads(meter), json.loads(note), *rest)
            for number, meter, note, *rest in rows
        ]

    def put_health(self, health: Health) -> None:
        self.store.put(health=asdict(health))

    def put_cases(self, cases: Sequence[Case]) -> None:
        self.store.db.execute("DELETE FROM cases")
        rows = ((json.dumps(case.meter), json_line(case_record(case))) for case in cases)
        self.store.db.executemany("INSERT INTO cases (meter, record) VALUES (?, ?)", rows)

    def put_past(self, closed: Sequence[Case], done: Sequence[Request]) -> None:
        numbers = [(request.number,) for request in done]
        self.store.db.executemany("DELETE FROM acceptances WHERE id = ?", numbers)
        self._past.add("request", (json.dumps(request._asdict()) for request in done))
        self._past.add("closed", (json_line(case_record(case)) for case in closed))

    def request(
        self, action: Action, name: str | None, note: str, case_id: str | None
    ) -> list[Case]:
        """Leave a request for `watch`, and return the cases that it will close.

        With no name and no id, it is for the only meter.
        """
        row = {"note": json.dumps(note)}
        if action != "accept" or case_id is not None:
            self.store.require_current("--case, --retire or --undo")
            row |= {"action": action, "case_id": case_id or ""}
        if action == "undo":
            meter, closed = self._to_undo(name, case_id), []
        elif case_id is not None:
            closed = [self._open_case(name, case_id)]
            meter = closed[0].meter
        else:
            meter = self._known(name)
            closed = [case for case in self.cases() if case.meter == meter]
        row["meter"] = json.dumps(meter)
        columns, places = ", ".join(row), ", ".join("?" * len(row))
        query = f"INSERT INTO acceptances ({columns}) VALUES ({places})"
        self.store.db.execute(query, tuple(row.values()))
        return closed

    def _open_case(self, name: str | None, case_id: str) -> Case:
        for case in self.cases():
            if case.id == case_id and name in (None, case.meter):
                return case
        where = "" if name is None else f" at meter {name!r}"
        raise DataError(
            f"{self.store.path} has no open case {case_id!r}{where}. `tegstream status` shows "
            "each one's id."
        )

    def _to_undo(self, name: str | None, case_id: str | None) -> str | None:
        """The meter whose latest acceptance is meant."""
        done = [Request(**record) for _, record in reversed(self._past.latest("request"))]
        in_force = _in_force([*done, *self.requests()])
        named = (one.meter for one in in_force if one.case_id == case_id)
        meter = next(named, None) if name is None and case_id else self._known(name)
        own = [one for one in in_force if one.meter == meter]
        if not own or case_id not in (None, own[-1].case_id):
            raise DataError(
                "There is no such acceptance to take back. A meter's latest is taken back first; "
                "`tegstream status --all` lists them."
            )
        return meter

    def _known(self, name: str | None) -> str | None:
        rows = self.store.db.execute("SELECT name FROM meters UNION SELECT meter FROM cases")
        meters = meters_in(json.loads(key) for (key,) in rows)
        if name not in meters and name in meters_in(self.store.get("not seen") or ()):
            return name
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


def _in_force(requests: Sequence[Request]) -> list[Request]:
    """The requests that have not been undone, and are recent enough that they still can be."""
    by_meter: dict[str | None, deque[Request]] = defaultdict(lambda: deque(maxlen=MOST_UNDONE))
    for request in requests:
        if request.action != "undo":
            by_meter[request.meter].append(request)
        elif by_meter[request.meter]:
            by_meter[request.meter].pop()
    return [request for own in by_meter.values() for request in own]


def _case_from(record: dict[str, Any]) -> Case:
    for name in ("since", "until"):
        if isinstance(record[name], str):
            record[name] = datetime.fromisoformat(record[name])
    return Case(**record)
