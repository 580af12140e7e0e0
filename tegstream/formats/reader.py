"""The one reader behind every command: feed it bytes, and take readings.

Lines wait in a sample until their layout is known. Detection is tried when the sample is full,
when the input ends, and whenever the caller says that a live source has paused.
"""

from collections.abc import Container, Iterator
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from tegstream.common.errors import DataError
from tegstream.common.notices import Notices
from tegstream.common.times import find_zone
from tegstream.formats.columns import detect_layout
from tegstream.formats.decode import Decoder
from tegstream.formats.layout import JSON, Layout, NoRows, Undecided
from tegstream.formats.lines import DEFAULT_CODE_PAGE, MAX_LINE, Lines, LineSplitter
from tegstream.formats.meters import MeterNames
from tegstream.formats.numbers import clean
from tegstream.formats.options import ReadOptions
from tegstream.formats.rows import split_cells, split_rows
from tegstream.formats.stamps import looks_like_date
from tegstream.series.readings import Readings

SAMPLE_LINES = 400
_PATIENCE = 20  # lines; a preamble is no cause for a notice
MAX_SAMPLE_BYTES = 1 << 25


class Reader:
    """`source` names the input in messages, and `lone_name` its meter if no column does."""

    def __init__(
        self,
        source: str,
        flags: ReadOptions,
        notices: Notices,
        meters: MeterNames,
        *,
        lone_name: str | None = None,
        remembered: dict[str, Any] | None = None,
        known_meters: Container[str | None] = (),
        live: bool = False,
    ) -> None:
        self.source, self.flags, self.notices, self.live = source, flags, notices, live
        self.remembered, self.known_meters = remembered or {}, known_meters
        self.options = flags.inheriting(self.remembered)
        zone = find_zone(self.options.tz) if self.options.tz else None
        self.meters = meters
        self.decoder = Decoder(meters, lone_name, zone)
        self.layout: Layout | None = None
        self._previous: Layout | None = None  # the layout of the feed's last file
        self.restart()

    def restart(self) -> None:
        """Begin a new file of the same feed. It may have a header of its own, or none."""
        self.remembered = self.memory()
        code_page = ReadOptions.saved(self.remembered).encoding or DEFAULT_CODE_PAGE
        self.splitter = LineSplitter(self.flags.encoding, code_page)
        self._base, self._fed_since_base = replace(self.splitter), 0  # where the sample began
        self.layout, self._previous = None, self.layout or self._previous
        self._waiting: list[Lines] = []  # the sample; later, a row whose quote is open
        self._sample_size = SAMPLE_LINES
        self._tried = 0
        self._doubt = self._doubt_told = ""

    def feed(self, data: bytes) -> Iterator[Readings]:
        self._fed_since_base += len(data)
        self._add(self.splitter.feed(data))
        while not self.layout and self._n_waiting >= self._sample_size:
            full = self._sample_bytes() > MAX_SAMPLE_BYTES
            self._detect(self._sample_size, final=full)
            self._sample_size *= 4
        if not self.layout and self._sample_bytes() > MAX_SAMPLE_BYTES:
            self._detect(self._n_waiting, final=True)
        yield from self._read(final=False)

    def pause(self) -> Iterator[Readings]:
        """No more input is ready now: read what has come, if its layout is clear."""
        # Trying again only after some growth keeps an undecided feed from costing n².
        if not self.layout and self._n_waiting > self._tried + self._tried // 200 * 20:
            self._tried = self._n_waiting
            self._detect(self._tried, final=False)
            if self._tried >= _PATIENCE:
                self.explain_wait()
            yield from self._read(final=False)

    def explain_wait(self) -> None:
        """Say why rows that have come are not read yet."""
        if not self.layout and self._doubt not in ("", self._doubt_told):
            self._doubt_told = self._doubt
            message = f"{self.source}: waiting for more rows, because {self._doubt}."
            self.notices.warn("waits for a layout", message)

    def finish(self, *, trust_last_line: bool = True) -> Iterator[Readings]:
        """The input has ended. A last line with no line end may have been cut short."""
        self_evident = self.layout and self.layout.sep == JSON  # half an object is not JSON
        if not (trust_last_line or self_evident) and self.splitter.pending.strip():
            self.notices.bad_row(self.source, self.splitter.next_number, "the file ends mid-line")
            self.splitter.pending = b""
        self._add(self.splitter.feed(b"", final=True))
        if not self.layout and any(lines.data.strip() for lines in self._waiting):
            self._detect(self._n_waiting, final=True)
        yield from self._read(final=True)

    def memory(self) -> dict[str, Any]:
        return self.layout.memory(self.options.given()) if self.layout else self.remembered

    def unread_bytes(self) -> int:
        """How many of the bytes fed lie past what `state` covers."""
        return len(self.splitter.pending) if self.layout else self._fed_since_base

    def state(self) -> dict[str, Any]:
        """Plain data from which to carry on: after the last whole line, or before the sample."""
        splitter = self.splitter if self.layout else self._base
        waiting = self._waiting if self.layout else []
        return {
            "remembered": self.memory(),
            "series": self.decoder.series,
            "furthest": self.decoder.furthest,
            "layout": self.layout and asdict(self.layout),
            "previous": self._previous and asdict(self._previous),
            "splitter": {key: item for key, item in vars(splitter).items() if key != "pending"},
            "waiting": [(lines.first, lines.n_lines, lines.data.decode()) for lines in waiting],
        }

    def restore(self, state: dict[str, Any], *, same_options: bool = True) -> None:
        """With other options, the layout is detected again from the lines to come."""
        self.remembered = state["remembered"]
        self.decoder.series, self.decoder.furthest = state["series"], state["furthest"]
        self.layout, self._previous = (
            state[key] and Layout(**state[key]) for key in ("layout", "previous")
        )
        self.splitter, self._base = (LineSplitter(**state["splitter"]) for _ in range(2))
        self._waiting = [Lines(first, n, text.encode()) for first, n, text in state["waiting"]]
        if not same_options:
            self.layout = self._previous = None

    @property
    def _n_waiting(self) -> int:
        return self.splitter.next_number - self._waiting[0].first if self._waiting else 0

    def _sample_bytes(self) -> int:
        return len(self._waiting[0].data) if self._waiting else 0

    def _add(self, lines: Lines) -> None:
        if not self.layout and self.splitter.skipped > MAX_SAMPLE_BYTES:
            raise DataError(
                f"{self.source}: line {self.splitter.next_number} does not end within "
                f"{MAX_SAMPLE_BYTES:,} bytes (the limit for a line is {MAX_LINE:,}). "
                "This is not a file of readings."
            )
        if lines.n_lines and self._waiting:
            first, n_lines, data = self._waiting.pop()
            lines = Lines(first, n_lines + lines.n_lines, data + lines.data)
        self._waiting += [lines] * bool(lines.n_lines)

    def _detect(self, n_lines: int, *, final: bool) -> None:
        sample = self._waiting[0]
        texts = [line.decode() for line in sample.data.split(b"\n", n_lines)[:n_lines]]
        try:
            layout = self._same_as_before(texts) or detect_layout(
                texts, self.flags, self.remembered, self.known_meters, final=final
            )
        except DataError as error:
            if isinstance(error, Undecided) and not final:
                self._doubt = str(error)
                return
            if isinstance(error, NoRows) and sum(bool(text.strip()) for text in texts) == 1:
                return  # a header and nothing else
            message = str(error)
            if self.splitter.used_code_page:
                message = f"{message.rstrip('.')}. The text is not UTF-8: see --encoding"
            raise DataError(f"{self.source}: {message}{'.' * message[-1].isalpha()}") from None
        self.layout, skipped = layout, layout.first_line - 1
        data = sample.data.split(b"\n", skipped)[-1]
        self._waiting = [Lines(sample.first + skipped, sample.n_lines - skipped, data)]
        encoding = self.splitter.encoding
        if self.splitter.used_code_page:
            encoding = f"not UTF-8, so read as {self.splitter.code_page} (see --encoding)"
        self.notices.detected(self.source, f"{encoding}; {layout.describe()}")
        self._warn_of_times(layout)

    def _same_as_before(self, texts: list[str]) -> Layout | None:
        """The last file's layout, if this one has the same header."""
        before = self._previous
        if not before or not before.header:
            return None
        above = [text for text in texts[: before.first_line - 1] if text.strip()]
        return before if above == before.preamble else None

    def _warn_of_times(self, layout: Layout) -> None:
        if layout.descending and self.live:
            self.notices.warn(
                "feeds that run backwards",
                f"{self.source} has its newest row first, so most rows will be dropped as late. "
                "Use `tegstream replay`, which sorts.",
            )
        if layout.stamps != "label":
            return
        first, _, data = self._waiting[0]
        head = data[: data.rfind(b"\n", 0, MAX_LINE) + 1]
        rows = split_rows(Lines(first, head.count(b"\n"), head), layout, final=True)
        for label in rows.columns[layout.time[0]][:1].to_pylist():
            if looks_like_date(clean(label)):
                self.notices.warn(
                    "labels that look like dates",
                    f"{self.source}: {clean(label)[:60]!r} looks like a date, but is read as a "
                    "label, so gaps go unnoticed. Describe it with --time-format.",
                )

    def _read(self, *, final: bool) -> Iterator[Readings]:
        if not self.layout or not self._waiting:
            return
        layout, lines = self.layout, self._waiting.pop()
        rows = split_rows(lines, layout, final=final)
        self._waiting += [rows.unfinished] if rows.unfinished else []
        block, numbers, problems, refusal = self.decoder.decode(rows, layout)
        stops = [refusal] if refusal else []
        if problems:
            texts, preamble = lines.texts(), set(layout.preamble)
            repeated = [number for number in problems if texts[number - lines.first] in preamble]
            kept = ~np.isin(numbers, repeated)
            block, numbers = block[kept], numbers[kept]
            for number in sorted(problems.keys() - repeated):
                if stops and number >= stops[0][0]:
                    break
                if _is_another_header(texts[number - lines.first], layout):
                    why = "the columns change order here. Read the parts as separate files"
                    stops = [(number, why)]
                elif self.notices.strict:
                    stops = [(number, f"{problems[number]}. Mend the row, or leave out --strict")]
                else:
                    self.notices.bad_row(self.source, number, problems[number])
        if stops:
            block = block[numbers < stops[0][0]]
        if len(block):
            yield block
        for number, reason in stops:
            raise DataError(f"{self.source}, line {number}: {reason}.")


def _is_another_header(text: str, layout: Layout) -> bool:
    if layout.sep == JSON or not layout.header or layout.names[layout.values[0]] not in text:
        return False
    _, cells = next(split_cells([text], layout.sep, True), (0, None))
    names = [clean(cell) for cell in cells] if isinstance(cells, list) else []
    wanted = {column: layout.names[column] for column in layout.needed}
    moved = any(names[column : column + 1] != [name] for column, name in wanted.items())
    return moved and set(wanted.values()) <= set(names)
