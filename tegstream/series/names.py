"""Numbers the meters of a feed in order of appearance. Ids are text; a lone meter's is None."""

from tegstream.common.errors import DataError

MAX_METERS = 1_000_000


class Names:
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

    def title(self, number: int) -> str:
        return meter_title(self.names[number])


def meter_title(name: str | None) -> str:
    return "The meter" if name is None else f"Meter {name!r}"
