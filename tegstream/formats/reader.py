"""The one reader behind every command: feed it bytes, and take readings.

Lines wait in a sample until their layout is known. Detection is tried when the sample is full,
when the input ends, and whenever the caller says that a live source has paused. A document, such
as XML, is read at the first pause or end at which it is whole.
"""

from collections.abc import Container, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import msgspec
import numpy as np

from tegstream.common.errors import DataError
from tegstream.common.notices import Notices
from tegstream.common.records import save
from tegstream.common.times import find_zone
from tegstream.formats.columns.meters import MeterNames
from tegstream.formats.decode import Decoded, Decoder, Stop
from tegstream.formats.detect.tables import Sections
from tegstream.formats.documents import Opening
from tegstream.formats.io.lines import DEFAULT_CODE_PAGE, MAX_LINE, Lines, LineSplitter
from tegstream.formats.layout import CutShort, Layout, NoRows, Undecided
from tegstream.formats.memory import Memory, Remembered
from tegstream.formats.options import ReadOptions
from tegstream.formats.parsers.delimited import Delimited
from tegstream.formats.parsers.jsonlines import JsonLines
from tegstream.formats.parsers.known import recognise_lines
from tegstream.formats.parsers.records import JsonObject, sample_records, split_records
from tegstream.formats.row_reader import PATIENT_ROWS, SAMPLE_ROWS, RowReader
from tegstream.formats.rows import Rows
from tegstream.formats.state import VERSION, Position, ReaderState, Settled
from tegstream.series.readings import Readings

MAX_SAMPLE_BYTES = 1 << 25
_PATIENCE = 20  # lines; a preamble is no cause for a notice
_REORDERED = "the columns change order here. Read the parts as separate files"


class Split(NamedTuple):
    """Lines that have been cut into cells, which are still text."""

    lines: Lines
    rows: Rows
    settled: Settled


class Reader:
    """Reads one feed.

    `source` names it in messages, and `lone_name` names its meter if no column does.
    """

    def __init__(
        self,
        source: str,
        flags: ReadOptions,
        notices: Notices,
        meters: MeterNames,
        *,
        lone_name: str | None = None,
        remembered: Remembered | None = None,
        known_meters: Container[str | None] = (),
        live: bool = False,
        finds_meter: bool = False,
    ) -> None:
        self.source, self.flags, self.notices, self.meters = source, flags, notices, meters
        self.options = flags.inheriting(remembered or {})
        zone = find_zone(self.options.tz) if self.options.tz else None
        self.decoder = Decoder(meters, lone_name, zone)
        self.rows = RowReader(
            source, flags, notices, self.decoder, remembered or {}, known_meters, live, finds_meter
        )
        self._settled: Settled | None = None
        self._previous: Settled | None = None  # of the feed's last file
        self.restart()

    @property
    def layout(self) -> Layout | None:
        """That of the file being read, once it is known."""
        return self._settled.layout if self._settled else None

    def restart(self) -> None:
        """Begin a new file of the same feed. It may have a header of its own, or none."""
        self.rows.remembered = self.memory()
        saved = self.rows.memory.flags
        self.splitter = LineSplitter(self.flags.encoding, saved.encoding or DEFAULT_CODE_PAGE)
        self._base, self._fed_since_base = replace(self.splitter), 0  # where the sample began
        self._settled, self._previous = None, self._settled or self._previous
        self._opening = Opening(replace(self.flags, value=self.flags.value or saved.value))
        self._sections = Sections(self.flags, saved)
        self._waiting: Lines | None = None  # the sample; later, a row that needs more lines
        self._sample_size = SAMPLE_ROWS
        self._tried = 0
        self._doubt = self._doubt_told = ""

    def feed(self, data: bytes) -> Iterator[Readings]:
        yield from self.decode(self.split(data))

    def split(self, data: bytes) -> Split | None:
        """Cut more bytes into rows of cells, which is the first half of `feed`.

        Once the layout is known, this may run on one thread while `decode` runs on another.
        """
        self._fed_since_base += len(data)
        self._add(data, final=False)
        while not self._settled and self._n_waiting >= self._sample_size:
            full = self._sample_is_full()
            patient = not full and not self.rows.live and self._sample_size < PATIENT_ROWS
            self._detect(self._sample_size, final=full, patient=patient)
            self._sample_size *= 4
        if not self._settled and self._sample_is_full():
            self._detect(self._n_waiting, final=True)
        return self._split_waiting(final=False)

    def decode(self, split: Split | None) -> Iterator[Readings]:
        if split is None:
            return
        lines, rows, settled = split
        decoded = self.decoder.decode(rows, settled.layout)
        if isinstance(settled.lines, Delimited) and not self.rows.live:
            with self.rows.naming_the_source():
                self._sections.check(lines, list(decoded.problems))
        if decoded.problems:
            decoded = _without_headers(decoded, lines, settled)
        yield from self.rows.deliver(decoded)

    def read_records(self, records: Sequence[JsonObject]) -> Iterator[Readings]:
        """Read flat records that the caller has parsed, in place of `feed`.

        The first call settles the layout. A bad record is reported with its index as its line.
        """
        if not self._settled:
            with self.rows.naming_the_source():
                paths, sample = sample_records(records)
                layout = self.rows.settle(sample, [], final=True, patient=False)
            self._settled = Settled(JsonLines(paths), layout)
        layout = self._settled.layout
        rows = split_records(enumerate(records), [[name] for name in layout.names], layout)
        yield from self.rows.deliver(self.decoder.decode(rows, layout))

    def pause(self) -> Iterator[Readings]:
        """No more input is ready now: read what has come, if its layout is clear."""
        if self._opening.may_be_whole():
            yield from self._read_document(final=False)
        # Trying again only after some growth keeps an undecided feed from costing n².
        elif not self._settled and self._n_waiting > self._tried + self._tried // 200 * 20:
            self._tried = self._n_waiting
            self._detect(self._tried, final=False)
            if self._tried >= _PATIENCE:
                self.explain_wait()
            yield from self.decode(self._split_waiting(final=False))

    def explain_wait(self) -> None:
        """Say why rows that have come are not read yet."""
        if self._opening.kind:
            self._doubt = f"its {self._opening.kind} has not ended"
        if not self._settled and self._doubt not in ("", self._doubt_told):
            self._doubt_told = self._doubt
            message = f"{self.source}: waiting for more rows, because {self._doubt}."
            self.notices.warn("waits for a layout", message)

    def finish(self, *, trust_last_line: bool = True) -> Iterator[Readings]:
        """The input has ended. A last line with no line end may have been cut short."""
        self._add(b"", final=True, trust_last_line=trust_last_line)
        if self._opening.kind:
            yield from self._read_document(final=True)
        else:
            if not self._settled and self._waiting and self._waiting.data.strip():
                self._detect(self._n_waiting, final=True)
            with self.rows.naming_the_source():
                self._sections.finish()
            yield from self.decode(self._split_waiting(final=True))
        self.rows.probe.look()

    @property
    def sends_corrections(self) -> bool:
        return bool(self._settled and self._settled.lines.sends_corrections)

    def memory(self) -> Remembered:
        """What a model keeps, so that a feed of the same layout needs no flags."""
        if not self.rows.layout:
            return self.rows.remembered
        before = self.rows.memory
        options = replace(self.options, table=self.flags.table or before.flags.table)
        return Memory.of(self.rows.layout, options, self.rows.unit or before.unit).record()

    def unread_bytes(self) -> int:
        """How many of the bytes fed lie past what `state` covers."""
        return len(self.splitter.pending) if self._settled else self._fed_since_base

    def state(self) -> Remembered:
        """Plain data from which to carry on: after the last whole line, or before the sample."""
        waiting = [self._waiting] if self._settled and self._waiting else []
        state = ReaderState(
            version=VERSION,
            remembered=self.memory(),
            series=self.decoder.series,
            furthest=self.decoder.furthest,
            settled=self._settled,
            previous=self._previous,
            tables=self._sections.chosen if self._settled else None,
            position=save(self.splitter if self._settled else self._base, Position),
            waiting=[(lines.first, lines.n_lines, lines.data.decode()) for lines in waiting],
        )
        record: Remembered = msgspec.to_builtins(state)
        return record

    def restore(self, state: Remembered, *, same_options: bool = True) -> None:
        """Carry on from what `state` gave.

        Without `same_options`, the layout is detected again from the lines to come.
        """
        saved = ReaderState.load(state)
        self.rows.remembered, self.rows.layout = saved.remembered, None
        self.restart()
        self.decoder.series, self.decoder.furthest = saved.series, saved.furthest
        self.splitter, self._base = saved.position.splitter(), saved.position.splitter()
        for first, n_lines, text in saved.waiting:
            self._waiting = Lines(first, n_lines, text.encode())
        self._previous = saved.previous if same_options else None
        if same_options and saved.settled:
            self._settled, self.rows.layout = saved.settled, saved.settled.layout
            self._sections.chosen = saved.tables

    @property
    def _n_waiting(self) -> int:
        return self._waiting.n_lines if self._waiting else 0

    def _sample_is_full(self) -> bool:
        return bool(self._waiting and len(self._waiting.data) > MAX_SAMPLE_BYTES)

    def _add(self, data: bytes, *, final: bool, trust_last_line: bool = True) -> None:
        with self.rows.naming_the_source():
            if not self.splitter.started:
                if not (lines_so_far := self._opening.feed(data, final=final)):
                    return
                data = lines_so_far
            self._wait(self.splitter.feed(data))
            if not self._settled and self.splitter.skipped > MAX_SAMPLE_BYTES:
                raise DataError(
                    f"line {self.splitter.next_number} does not end within {MAX_SAMPLE_BYTES:,} "
                    f"bytes (the limit for a line is {MAX_LINE:,}). This is not a file of readings"
                )
        if not final:
            return
        self_evident = self._settled and self._settled.lines.shows_torn_lines
        if not (trust_last_line or self_evident) and self.splitter.pending.strip():
            self.notices.bad_row(self.source, self.splitter.next_number, "the file ends mid-line")
            self.splitter.pending = b""
        self._wait(self.splitter.feed(b"", final=True))

    def _wait(self, lines: Lines) -> None:
        lines = self._sections.keep(lines)
        if lines.n_lines:
            self._waiting = self._waiting.joined(lines) if self._waiting else lines

    def _detect(self, n_lines: int, *, final: bool, patient: bool = False) -> None:
        advice = "The text is not UTF-8: see --encoding" if self.splitter.used_code_page else ""
        with self.rows.naming_the_source(advice):
            try:
                self._settle(n_lines, final=final, patient=patient)
            except Undecided as doubt:
                only_a_header = self._waiting and self._waiting.data.strip().count(b"\n") == 0
                if final and not (isinstance(doubt, NoRows) and only_a_header):
                    raise
                self._doubt = str(doubt)

    def _settle(self, n_lines: int, *, final: bool, patient: bool) -> None:
        assert self._waiting
        texts = self._waiting.first_texts(n_lines)
        if not (found := recognise_lines(texts, replace(self.flags, tz=self.options.tz))):
            self._waiting = self._sections.choose(self._waiting, n_lines)
            texts = self._waiting.first_texts(n_lines)
        encoding = str(self.splitter.encoding)
        if self.splitter.used_code_page:
            encoding = f"not UTF-8, so read as {self.splitter.code_page} (see --encoding)"
        if self._previous and self._previous.lines.heads(texts):
            settled = self._previous
            self.rows.adopt(settled.layout, [encoding, *settled.lines.describe()])
        else:
            usual_sep = self.rows.memory.flags.sep
            lines, sample = found or Delimited.recognise(texts, self.flags, usual_sep)
            words = [encoding, *lines.describe(), *self._sections.describe()]
            layout = self.rows.settle(sample, words, final=final, patient=patient)
            settled = Settled(lines, layout)
        self._settled = settled
        self._waiting = self._waiting.after(settled.lines.head_length())

    def _read_document(self, *, final: bool) -> Iterator[Readings]:
        opening, usual_table = self._opening, self.rows.memory.flags.table
        try:
            yield from self.rows.read_table(lambda: opening.table(self.flags, usual_table))
        except CutShort:
            if not final:
                return
            raise
        self.restart()  # another document may follow

    def _split_waiting(self, *, final: bool) -> Split | None:
        if not self._settled or not self._waiting:
            return None
        lines = self._waiting
        rows = self._settled.lines.split(lines, self._settled.layout, final=final)
        self._waiting = rows.unfinished
        return Split(lines, rows, self._settled)


def _without_headers(decoded: Decoded, lines: Lines, settled: Settled) -> Decoded:
    """Excuse the bad rows that only repeat the header.

    A header with its columns in another order stops the feed.
    """
    all_texts = lines.texts()
    texts = {line: all_texts[line - lines.first] for line in decoded.problems}
    repeated = {line for line, text in texts.items() if settled.lines.repeats_head(text)}
    problems = {line: why for line, why in decoded.problems.items() if line not in repeated}
    moved = (line for line in problems if settled.lines.reorders(texts[line], settled.layout))
    stops = [Stop(line, _REORDERED) for line in moved] + ([decoded.stop] if decoded.stop else [])
    kept = ~np.isin(decoded.lines, list(repeated))
    return Decoded(decoded.block[kept], decoded.lines[kept], problems, min(stops, default=None))
