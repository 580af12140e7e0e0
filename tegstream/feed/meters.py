"""Numbers the meters of a feed in order of appearance. Ids are text."""

from tegstream.core.errors import DataError

MAX_METERS = 1_000_000
MAX_ID_LENGTH = 200


class MeterNames:
    def __init__(self) -> None:
        self.names: list[str | None] = []
        self.numbers: dict[str | None, int] = {}

    def number(self, name: str | None) -> int:
        if name not in self.numbers:
            if len(self.names) >= MAX_METERS:
                raise DataError(
                    f"There are more than {MAX_METERS:,} meters, which is the limit. "
                    "Check --meter, or split the fleet with --where."
                )
            self.numbers[name] = len(self.names)
            self.names.append(name)
        return self.numbers[name]


def checked_id(cell: str) -> str:
    if not cell:
        raise ValueError("its meter id is empty")
    if len(cell) > MAX_ID_LENGTH:
        raise ValueError(f"its meter id is longer than {MAX_ID_LENGTH} characters")
    return cell
