"""Defines `LiveInput`, which is what the live loop asks of any input, and implements it for text.

`TextFeed` passes the bytes of a file or a pipe to a `Reader`. Most of it deals with a line that a
rotation has cut in two: it tries the halves together and apart, and keeps what reads as a sound
row.
"""

import copy
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from tegstream.common.errors import DataError
from tegstream.common.notices import BAD_ROWS, Notices
from tegstream.formats.columns.meters import MeterNames
from tegstream.formats.io.lines import MAX_LINE
from tegstream.formats.reader import Reader
from tegstream.live.sources.source import Source, SourceEvent
from tegstream.series.readings import Readings
from tegstream.series.units import unit_in

State = dict[str, Any]
_LINE = re.compile(rb"[^\r\n]*(?:\r\0\n\0|\r\n|[\r\n]\0?)")  # in UTF-8, UTF-16 or a code page
_HOLE = re.compile(rb"^\0{4,}")  # from a writer that kept its place across a truncation
_MOST_HEADER_LINES = 50


class LiveInput(ABC):
    """Hands over readings. Between two calls of `read`, `state` covers exactly those."""

    rewindable = True  # after a restart, what came since the last `state` comes again
    holds_input = False  # it may hold input that would not, so read once more before stopping
    is_of_one_meter = False  # so the model's other meters are not missed
    expects_more = False  # though idle, it is in the middle of a delivery
    idle = False  # the last `read` found nothing new
    ended = False
    awaits_checkpoint = False  # more may not come until `saved` is called
    trouble: str | None = None  # why nothing can come at present

    @abstractmethod
    def read(self) -> Iterator[Readings]:
        """What is ready now, without waiting for more."""

    @abstractmethod
    def wait(self) -> None:
        """Rest for a moment, or until there is input."""

    @abstractmethod
    def state(self) -> State:
        """JSON values under keys that no other kind of feed uses."""

    @abstractmethod
    def restore(self, saved: Callable[[str], Any], *, same_options: bool) -> None:
        """`saved` gives the value that `state` had for a key, or None."""

    def saved(self) -> None:  # noqa: B027
        """All that was handed over is now safe on disk."""

    def unit(self) -> str:
        """Return the unit of the readings, if the input has stated one."""
        return ""

    def set_aside(self) -> dict[str, int]:
        """Counts of what came and was no reading, by kind."""
        return {}

    def close(self) -> None:  # noqa: B027
        """Let go of any file or connection."""


class _Trial(NamedTuple):
    """What the reader would make of some text."""

    sound: bool
    meters: list[str | None]


class TextFeed(LiveInput):
    """The readings of a followed file or a pipe.

    With `resumable`, a later run may go on where this one ends, even in mid-line.
    """

    def __init__(
        self,
        source: Source,
        make_reader: Callable[[Notices, MeterNames], Reader],
        notices: Notices,
        names: MeterNames,
        *,
        resumable: bool,
    ) -> None:
        self.source, self.reader = source, make_reader(notices, names)
        self.rewindable = source.rewindable
        self.holds_input = not source.rewindable
        self._make_reader, self._names, self._resumable = make_reader, names, resumable
        self._cut = b""  # the unfinished line with which the last file ended
        self._opening = b""  # the next file's start, until it shows whether that line goes on

    def read(self) -> Iterator[Readings]:
        event = self.source.read()
        self.idle, self.ended = event is SourceEvent.IDLE, event is SourceEvent.END
        self.trouble = self.source.trouble
        if isinstance(event, bytes):
            yield from self._rejoin(event) if self._cut else self.reader.feed(event)
        elif event is SourceEvent.NEW_FILE:
            yield from self._end_file()
        elif event is SourceEvent.END:
            yield from self._end()
        # A source hands over all that it has, so a layout that is still unknown is due for a try.
        yield from self.reader.pause()

    def wait(self) -> None:
        self.source.wait()

    def unit(self) -> str:
        return unit_in(self.reader.memory())

    def state(self) -> State:
        unread = len(self._opening) if self._cut else self.reader.unread_bytes()
        return {
            "reader": self.reader.state(),
            "position": self.source.position(unread),
            "cut_line": self._cut.hex(),
        }

    def restore(self, saved: Callable[[str], Any], *, same_options: bool) -> None:
        if reader := saved("reader"):
            self.reader.restore(reader, same_options=same_options)
        if (position := saved("position")) and self.source.rewindable:
            self.source.seek(position)
            self._cut = bytes.fromhex(saved("cut_line") or "")
        else:
            self.reader.restart()

    def close(self) -> None:
        self.source.close()

    def _end(self) -> Iterator[Readings]:
        if self._resumable and self.source.may_grow:
            self.reader.explain_wait()
            return
        if self._cut:
            yield from self._leave_cut()
        yield from self.reader.finish()

    def _end_file(self) -> Iterator[Readings]:
        if self._cut:  # this whole file was no more than a header and another piece of the line
            self._cut += _LINE.sub(b"", _HOLE.sub(b"", self._opening))
            self._opening = b""
            return
        splitter = self.reader.splitter
        if splitter.pending.strip():
            self._cut, splitter.pending = splitter.pending, b""
        yield from self.reader.finish(trust_last_line=False)
        if not (self._cut and self.reader.layout):
            self.reader.restart()

    def _rejoin(self, data: bytes) -> Iterator[Readings]:
        """Take the start of a new file, after the last one ended in mid-line.

        The rest of that line may be this file's first line, or the first under its header.
        """
        self._opening += data
        start = len(self._opening) - len(_HOLE.sub(b"", self._opening))
        for number in range(1, _MOST_HEADER_LINES):
            line = _LINE.match(self._opening, start, start + MAX_LINE)
            if not line and len(self._opening) < start + MAX_LINE:
                return
            if not line:
                break
            alone = self._try(line[0])
            if self._goes_on(alone, joined=self._try(self._cut + line[0])):
                yield from self._join(line, number)
                return
            if alone.meters or not alone.sound:
                break
            start = line.end()
        yield from self._leave_cut()

    def _goes_on(self, alone: _Trial, joined: _Trial) -> bool:
        if not (joined.sound and alone.sound and alone.meters):
            return joined.sound
        # Both are rows, so the cut is in the first cell. If that is an id, a known one decides.
        known = self._names.numbers
        return all(name in known for name in joined.meters) or alone.meters[0] not in known

    def _join(self, line: re.Match[bytes], number: int) -> Iterator[Readings]:
        whole, rest = self._cut + line[0], self._opening[line.end() :]
        self._cut = self._opening = b""
        self.reader.notices.warn("rotations", "A line that a rotation cut in two was rejoined.")
        self.reader.splitter.next_number = number
        yield from self.reader.feed(whole)
        yield from self.reader.finish()  # settles the layout, if this line is all that there is
        yield from self.reader.feed(rest)

    def _leave_cut(self) -> Iterator[Readings]:
        cut, opening = self._cut, self._opening
        self._cut = self._opening = b""
        yield from self.reader.feed(cut)
        yield from self.reader.finish(trust_last_line=False)
        self.reader.restart()
        yield from self.reader.feed(opening)

    def _try(self, text: bytes) -> _Trial:
        notices, names = Notices(), MeterNames()
        reader = self._make_reader(notices, names)
        reader.restore(copy.deepcopy(self.reader.state()))
        try:
            blocks = [*reader.feed(text), *reader.finish()]
        except DataError:
            return _Trial(sound=False, meters=[])
        sound = bool(reader.layout) and not notices.totals[BAD_ROWS]
        return _Trial(sound, names.names if blocks else [])
