"""The live loop: bytes from a source, verdicts to an output, and checkpoints between.

With saved state and an output file, verdicts are committed with the checkpoint that produced
them and appended afterwards, so each is written exactly once. Anywhere else they are written
first, so each is written at least once.
"""

import signal
import sys
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from tegstream.common.errors import DataError
from tegstream.engine.monitor import Monitor
from tegstream.engine.progress import describe_drop
from tegstream.engine.verdict import Verdict
from tegstream.formats.reader import Reader
from tegstream.live.resume import Outbox, SavedRun
from tegstream.live.silence import silence_news
from tegstream.live.source import Event, Source
from tegstream.live.status import StatusLine
from tegstream.output.records import VerdictLines
from tegstream.output.sink import OutputFile
from tegstream.series.readings import Drops, Readings

BUSY_SECONDS, IDLE_SECONDS = 3.0, 0.5  # between checkpoints
_WORK_PER_CHECKPOINT = 5  # a slow checkpoint is taken less often
_MOST_UNDELIVERED = 200_000


@dataclass
class Watcher:
    source: Source
    reader: Reader
    monitor: Monitor
    lines: VerdictLines
    status: StatusLine
    output: OutputFile | None = None
    saved: SavedRun | None = None
    only_anomalies: bool = False
    statuses: Counter[str] = field(default_factory=Counter)

    def __post_init__(self) -> None:
        self._undelivered: list[str] = []
        self._header_due = True
        self._stopping = self._unsaved = False
        self._saved_at, self._saving_took = time.monotonic(), 0.0
        self._drops_told: Counter[str] = Counter()

    def run(self, *, adopt: bool = False) -> None:
        """Until the input ends, or SIGINT or SIGTERM arrives."""
        with self._stop_on_signals():
            try:
                self._begin(adopt)
                while self._step():
                    pass
                self._flush(checkpoint=True)
            finally:
                self.status.clear()

    def _begin(self, adopt: bool) -> None:
        outbox = self.saved.restore(adopt=adopt) if self.saved else None
        if self.output:
            self.output.size()  # fail now, not in a week
        if outbox:
            self._deliver(outbox)
        if self.saved:
            self.saved.save(None)

    def _step(self) -> bool:
        # What a pipe already holds cannot be read again after a restart, so take it first.
        last_step = self._stopping
        if last_step and self.source.rewindable:
            return False
        event = self.source.read()
        self.monitor.set_time(time.time_ns() // 1000)
        if isinstance(event, bytes):
            self._take(self.reader.feed(event))
        elif event is Event.NEW_FILE:
            self._take(self.reader.finish(trust_last_line=False))
            self.reader.restart()
        elif event is Event.END:
            self._end()
        # A source hands over all that it has, so a layout that is still unknown is due for a try.
        self._take(self.reader.pause())
        self._unsaved |= event is not Event.IDLE
        self._flush(checkpoint=self._checkpoint_due(idle=event is Event.IDLE))
        for news in silence_news(self.monitor) if self.monitor.setup.given_silence else ():
            self.status.show(news)
        self.status.draw(self.monitor)
        if event is Event.IDLE and not last_step:
            self.source.wait()
        return event is not Event.END and not last_step

    def _end(self) -> None:
        if self.saved and self.source.rewindable:  # the file may go on, mid-line, next time
            self.reader.explain_wait()
            return
        self._take(self.reader.finish())
        if not self.saved:
            self._emit(list(self.monitor.finish()))

    def _take(self, blocks: Iterable[Readings]) -> None:
        read: list[Readings] = []
        refusal = None
        try:
            read += blocks
        except DataError as error:
            refusal = error
        for block in read:
            self._unsaved = True
            self._emit(self.monitor.take(block))
        self._tell_drops()
        if refusal:
            # A file is read again from the last checkpoint; a pipe's good rows must be kept now.
            self._flush(checkpoint=not self.source.rewindable)
            raise refusal

    def _emit(self, verdicts: list[Verdict]) -> None:
        dated = self.monitor.setup.dated
        verdicts.sort(key=lambda verdict: verdict.end if dated else verdict.epoch)
        self.statuses.update(verdict.status for verdict in verdicts)
        self.lines.named = self.monitor.names.names[:1] != [None]
        wanted = (v for v in verdicts if v.status == "anomalous" or not self.only_anomalies)
        self._undelivered += map(self.lines.line, wanted)

    def _checkpoint_due(self, *, idle: bool) -> bool:
        if self.output and len(self._undelivered) > (0 if idle else _MOST_UNDELIVERED):
            return True
        least = IDLE_SECONDS if idle else BUSY_SECONDS
        return time.monotonic() - self._saved_at > max(
            least, _WORK_PER_CHECKPOINT * self._saving_took
        )

    def _flush(self, *, checkpoint: bool) -> None:
        exactly_once = self.saved and self.output
        if not exactly_once and (outbox := self._outbox()):
            self._deliver(outbox)
        if self.saved and checkpoint and self._unsaved:
            began, outbox = time.monotonic(), self._outbox()
            self.saved.save(outbox)
            self._unsaved, self._saved_at = False, time.monotonic()
            self._saving_took = self._saved_at - began
            if outbox:
                self._deliver(outbox)
                self.saved.delivered()

    def _outbox(self) -> Outbox | None:
        if not self._undelivered:
            return None
        start = self.output.size() if self.output else 0
        header = self.lines.header if (not start if self.output else self._header_due) else ""
        text, self._undelivered, self._header_due = "".join(self._undelivered), [], False
        return header + text, start

    def _deliver(self, outbox: Outbox) -> None:
        if self.output:
            self.output.deliver(*outbox)
        else:
            self.status.clear()
            sys.stdout.write(outbox[0])
            sys.stdout.flush()

    def _tell_drops(self) -> None:
        drops, clock = self.monitor.drops, self.monitor.setup.rules.clock
        while drops.latest:
            reason, (row, stamp) = drops.latest.popitem()
            new, self._drops_told[reason] = drops[reason] - self._drops_told[reason], drops[reason]
            hint = " --lateness waits for late ones." * (
                reason == Drops.REPEAT and new == drops[reason]
            )
            message = describe_drop(
                self.monitor.names.names[row], reason, stamp, utc=clock == "aware"
            )
            more = f", and {new - 1:,} more" * (new > 1)
            self.monitor.notices.warn(f"readings {reason}", f"{message}{more}.{hint}", new)

    @contextmanager
    def _stop_on_signals(self) -> Iterator[None]:
        """A signal lets the step under way finish. A second one ends the process at once."""

        def stop(number: int, frame: object) -> None:
            self._stopping = True
            signal.signal(number, signal.SIG_DFL)

        before = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)
