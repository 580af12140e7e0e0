"""Keeps, of a text file's lines, those of the table that is wanted, or refuses several tables."""

from tegstream.formats.detect.tables import Tables, no_such_table
from tegstream.formats.io.lines import Lines
from tegstream.formats.options import ReadOptions


class Sections:
    """With no table chosen, only the sample and the lines around bad rows are looked at."""

    def __init__(self, flags: ReadOptions, saved: ReadOptions) -> None:
        self._has_meters = bool(
            flags.meter or saved.meter or flags.channel or saved.channel or flags.keep
        )
        self._usual = saved.table
        self._seen = self._begin(None)
        self.chosen = self._begin(flags.table) if flags.table else None

    def keep(self, lines: Lines) -> Lines:
        """The lines of the chosen table. Others among them are blank, so that numbers hold."""
        if not self.chosen:
            return lines
        numbered = enumerate(lines.texts(), lines.first)
        kept = dict(line for number, text in numbered for line in self.chosen.take(number, text))
        if not kept:
            return Lines(lines.first, 0, b"")
        texts = [kept.get(number, "") for number in range(min(kept), max(kept) + 1)]
        return Lines(min(kept), len(texts), "\n".join([*texts, ""]).encode())

    def choose(self, sample: Lines, n_lines: int) -> Lines:
        """The sample, if its first lines hold one table, or else the table that a model had."""
        if self.chosen:
            return sample
        for number, text in enumerate(sample.first_texts(n_lines), sample.first):
            self._seen.take(number, text)
        if not self._seen.are_several():
            return sample
        if not self._usual:
            self._refuse(sample)
        self.chosen = self._begin(self._usual)
        if not (kept := self.keep(sample)).n_lines:
            raise no_such_table(self._usual or 1, len(self.chosen.found))
        return kept

    def check(self, lines: Lines, bad_rows: list[int]) -> None:
        """Refuse the file if a line that gave no row is another table's header."""
        if self.chosen or not (bad_rows or self._seen.above):
            return
        texts = dict(enumerate(lines.texts(), lines.first))
        around = {lines.first, *(line + step for line in bad_rows for step in (-1, 0, 1, 2))}
        for number in sorted(around & texts.keys()):
            self._seen.take(number, texts[number])
        if self._seen.are_several():
            self._refuse(lines)

    def finish(self) -> None:
        if self.chosen and (wanted := self.chosen.wanted or 1) > max(len(self.chosen.found), 1):
            raise no_such_table(wanted, len(self.chosen.found))

    def describe(self) -> list[str]:
        return [f"table {self.chosen.wanted}"] if self.chosen else []

    def _begin(self, wanted: int | None) -> Tables:
        return Tables.begin(wanted, has_meters=self._has_meters)

    def _refuse(self, lines: Lines) -> None:
        for number, text in enumerate(lines.texts(), lines.first):
            self._seen.take(number, text)
        raise self._seen.refusal()
