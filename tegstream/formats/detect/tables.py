"""Tells apart the tables of a text file that holds several, and keeps the one that is wanted.

A header begins a section. A section carries on an earlier table that has the same header, as where
exports are joined, unless it starts at the same time as that table's last section did. `Tables`
follows that line by line. `Sections` uses it for a reader: to keep the lines of the table that
--table chose, or to refuse a file of several.
"""

import re

from msgspec import field

from tegstream.common.errors import DataError
from tegstream.formats.cells.kinds import BLANK, DATE, NUMBER, TEXT, is_time, kind_of
from tegstream.formats.cells.numbers import clean
from tegstream.formats.cells.vocabulary import END, START, TIME, VALUE, names_any
from tegstream.formats.io.lines import Lines
from tegstream.formats.layout import Saved
from tegstream.formats.options import ReadOptions

MAX_TABLES = 1000
_LEAST_ROWS = 6  # more than the hour that comes twice has
_MAX_ABOVE = 50  # lines that are kept as a table's preamble
_CELL = re.compile(r'\s*"[^"]*"|[^,;\t|]+')

Line = tuple[int, str]


class SeveralTables(DataError):
    @classmethod
    def listing(cls, titles: list[str], noun: str = "tables") -> "SeveralTables":
        listed = "; ".join(f"{k} is {title}" for k, title in enumerate(titles[:20], 1))
        more = "; …" if len(titles) > 20 else ""
        return cls(f"it holds several {noun}: {listed}{more}. Choose one, such as --table 1")


def choose_table(titles: list[str], wanted: int | None, usual: int | None, noun: str) -> int:
    """The index of the table that is `wanted`, or else of the only one, or of the `usual` one."""
    number = wanted or (1 if len(titles) == 1 else usual)
    if not number:
        raise SeveralTables.listing(titles, noun)
    if number > len(titles):
        raise no_such_table(number, len(titles))
    return number - 1


def no_such_table(number: int, n_tables: int) -> DataError:
    return DataError(f"there is no table {number}: it holds {max(n_tables, 1)}. See --table")


class Found(Saved):
    line: int = field(name="line")
    header: str = field(name="header")
    began: list[str] = field(name="began")  # the first row of its latest section
    n_rows: int = field(name="rows")
    copy: bool = field(name="copy")  # it begins just as an earlier one, so it may be the same

    def title(self) -> str:
        header = " ".join(self.header.split())[:80]
        return f"{header!r} on line {self.line}" if header else f"the rows from line {self.line}"


class Tables(Saved):
    wanted: int | None = field(name="wanted")
    has_meters: bool = field(name="has_meters")  # then sections with one header are one table
    found: list[Found] = field(name="found")
    current: int = field(name="current")  # from 1
    above: list[Line] = field(name="above")  # the lines since the last row
    seen: int = field(name="seen")  # the last line's number

    @classmethod
    def begin(cls, wanted: int | None, *, has_meters: bool) -> "Tables":
        return cls(wanted, has_meters, [], 0, [], 0)

    def take(self, number: int, text: str) -> list[Line]:
        """Look at one more line. Returns the lines, if any, that the wanted table gains by it."""
        if number <= self.seen:
            return []
        self.seen, cells = number, _cells(text)
        dated = any(map(is_time, cells))
        if not _is_row(cells):
            self.above = [*self.above[-_MAX_ABOVE:], (number, text)]
            # A bad row must be reported, but not the title of the next table.
            ours = self.current == self.wanted and (dated or text.lstrip()[:1].isdigit())
            return [(number, text)] if ours or (self.wanted == 1 and not self.current) else []
        above, self.above = self.above, []
        if self._begins_again(above, cells):  # under the same header
            above = [(number - 1, self.found[self.current - 1].header)]
        if above or not self.current:
            self._enter(number, above, cells)
        table = self.found[self.current - 1]
        table.n_rows += 1
        if self.current != self.wanted:
            return []
        return [*(above if table.n_rows == 1 and self.current > 1 else ()), (number, text)]

    def are_several(self) -> bool:
        """Whether more than one table has been seen.

        A single row above the last table is only a summary.
        """
        tables = [table for table in self.found if not table.copy]
        return any(table.n_rows > 1 for table in tables[:-1])

    def refusal(self) -> SeveralTables:
        titles = [table.title() for table in self.found]
        return SeveralTables.listing(titles)

    def _begins_again(self, above: list[Line], row: list[str]) -> bool:
        """Whether a lone series goes back to its first time, with no title to say why."""
        if not self.current or self.has_meters or any(text.strip() for _, text in above):
            return False
        table = self.found[self.current - 1]
        kinds = [kind_of(cell) for cell in (*row, *table.began) if not is_time(cell)]
        is_lone = kinds.count(NUMBER) == 2 and BLANK not in kinds  # or the number may be an id
        return is_lone and table.n_rows >= _LEAST_ROWS and _starts_over(table, row)

    def _enter(self, number: int, above: list[Line], row: list[str]) -> None:
        header = self._header(above, row)
        if not header and self.current:
            return
        line, text = header or (number, "")
        copy = False
        for index, table in enumerate(self.found):
            if table.header and _words(table.header) != _words(text):
                continue
            if self.has_meters or not _starts_over(table, row):
                self.current, table.began = index + 1, row
                return
            copy |= sorted(table.began) == sorted(row)
        if len(self.found) >= MAX_TABLES:
            raise DataError(f"it holds more than {MAX_TABLES:,} tables, which is the limit")
        self.found.append(Found(line, text.strip(), row, 0, copy))
        self.current = len(self.found)

    def _header(self, above: list[Line], row: list[str]) -> Line | None:
        """The header among the lines above a row. It may stand over a line of units."""
        filled = [line for line in above if _cells(line[1])]
        choices = [line for line in filled[-2:] if _may_head(_cells(line[1]))]
        starts_over = bool(self.current) and _starts_over(self.found[self.current - 1], row)
        if not choices:  # a title will do
            return filled[-1] if filled and starts_over else None
        best = max(choices, key=lambda line: (_known_words(line[1]), line[0]))
        if not self.current or _known_words(best[1]) > 1:
            return best
        # Unknown words may as well be a logger's complaint.
        set_apart = len(filled) < len(above) and best == above[-1]
        again = any(_words(table.header) == _words(best[1]) for table in self.found)
        return best if set_apart or again or starts_over else None


class Sections:
    """Filters a file's lines down to the chosen table.

    If none is chosen, it looks for a second table only in the sample and around bad rows, which
    keeps reading fast.
    """

    def __init__(self, flags: ReadOptions, saved: ReadOptions) -> None:
        self._has_meters = bool(
            flags.meter or saved.meter or flags.channel or saved.channel or flags.keep
        )
        self._usual = saved.table
        self._seen = self._begin(None)
        self.chosen = self._begin(flags.table) if flags.table else None

    def keep(self, lines: Lines) -> Lines:
        """Return the lines of the chosen table.

        Other lines among them become blank, so that line numbers stay right.
        """
        if not self.chosen:
            return lines
        numbered = enumerate(lines.texts(), lines.first)
        kept = dict(line for number, text in numbered for line in self.chosen.take(number, text))
        if not kept:
            return Lines(lines.first, 0, b"")
        texts = [kept.get(number, "") for number in range(min(kept), max(kept) + 1)]
        return Lines(min(kept), len(texts), "\n".join([*texts, ""]).encode())

    def choose(self, sample: Lines, n_lines: int) -> Lines:
        """Return the sample if its first lines hold one table.

        Of several, return the one that the model was trained on, or refuse the file.
        """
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


def _cells(text: str) -> list[str]:
    return [cell for found in _CELL.findall(text[:400])[:12] if (cell := clean(found))]


def _is_row(cells: list[str]) -> bool:
    others = [kind_of(cell) for cell in cells if not is_time(cell)]
    if len(others) == len(cells):
        return len(cells) > 1 and set(others) == {NUMBER}
    return NUMBER in others or (BLANK in others and TEXT not in others)


def _may_head(cells: list[str]) -> bool:
    kinds = [kind_of(cell) for cell in cells]
    by_day = len(cells) == 12 and TEXT in kinds
    return DATE not in kinds and (by_day or (len(cells) > 1 and set(kinds) == {TEXT}))


def _known_words(text: str) -> int:
    return sum(names_any(cell, TIME | START | END | VALUE) for cell in _cells(text))


def _words(header: str) -> list[str]:
    return sorted(cell.casefold() for cell in _cells(header))


def _starts_over(table: Found, row: list[str]) -> bool:
    return any(map(is_time, row)) and _moment(table.began) == _moment(row)


def _moment(row: list[str]) -> list[str]:
    """Return a row's times and labels, without its readings."""
    return sorted(cell for cell in row if is_time(cell) or kind_of(cell) not in (NUMBER, BLANK))
