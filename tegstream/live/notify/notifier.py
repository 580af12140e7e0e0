"""Takes events from the outbox to the receivers, at least once and in order.

Only the sending is done on other threads, so a receiver that hangs holds up nothing else. An event
leaves the outbox after its receiver has taken it.
"""

import threading
import time
from collections.abc import Callable, Sequence

from tegstream.common.notices import Notices
from tegstream.common.text import counted
from tegstream.live.notify.outbox import MOST_KEPT, Outbox
from tegstream.output.letters import EventRecord
from tegstream.output.receivers import TIMEOUT_SECONDS, Receiver, Undelivered
from tegstream.storage.store import Store

FIRST_RETRY_SECONDS, LONGEST_RETRY_SECONDS = 1.0, 300.0
_FAILURES = "failed notifications"
Message = list[
    tuple[int, EventRecord]
]  # the events of one message, with their numbers in the outbox


class Notifier:
    def __init__(
        self,
        store: Store,
        receivers: Sequence[Receiver],
        notices: Notices,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.outbox = Outbox(store, [receiver.key for receiver in receivers])
        self._notices = notices
        self._senders = [_Sender(one, self.outbox, notices, clock) for one in receivers]

    def post(self, events: Sequence[EventRecord]) -> None:
        """Call it inside the transaction that saves what led to these events."""
        if n_given_up := self.outbox.add(events):
            message = f"The outbox is full at {MOST_KEPT:,} events, so the oldest are given up."
            self._notices.warn("notifications given up", message, n_given_up)

    def advance(self) -> bool:
        """Note what has been delivered, and start what is due. Whether any is under way."""
        under_way = [sender.advance(hurry=False) for sender in self._senders]
        return any(under_way)

    def finish(self) -> None:
        """Give each receiver a last chance, within one time-out for them all."""
        deadline = time.monotonic() + TIMEOUT_SECONDS
        hopeful = self._senders
        while hopeful and time.monotonic() < deadline:
            hopeful = [sender for sender in hopeful if sender.advance(hurry=True)]
            time.sleep(0.01)


class _Sending(threading.Thread):
    """Sends some messages in turn, and stops at the first that fails."""

    def __init__(self, receiver: Receiver, messages: list[Message]) -> None:
        super().__init__(daemon=True)
        self.receiver, self.messages = receiver, messages
        self.n_sent = 0
        self.failure: str | None = None

    def run(self) -> None:
        try:
            for message in self.messages:
                self.receiver.send([event for _, event in message])
                self.n_sent += 1
        except Undelivered as error:
            self.failure = str(error)
        except Exception as error:  # a traceback could show the URL
            self.failure = f"sending failed with {type(error).__name__}"


class _Sender:
    """One receiver's pace. What it may not get one by one, it gets as a digest."""

    def __init__(
        self, receiver: Receiver, outbox: Outbox, notices: Notices, clock: Callable[[], float]
    ) -> None:
        self.receiver, self.outbox, self.notices, self.clock = receiver, outbox, notices, clock
        self._sending: _Sending | None = None
        self._allowance = float(receiver.burst)  # messages
        self._topped_up_at = self._retry_at = clock()
        self._retry_seconds = 0.0

    def advance(self, *, hurry: bool) -> bool:
        """Whether a sending is under way. With `hurry`, pace and back-off do not hold it up."""
        if sending := self._sending:
            running = sending.is_alive()
            if sending.n_sent:
                last_number, _ = sending.messages[sending.n_sent - 1][-1]
                self.outbox.delivered(self.receiver.key, last_number)
            if running:
                return True
            self._sending = None
            self._settle(sending)
            if sending.failure:
                return False
        self._top_up()
        is_due = self._allowance >= 1 and self.clock() >= self._retry_at
        if self.outbox.n_waiting(self.receiver.key) and (is_due or hurry):
            self._sending = _Sending(self.receiver, self._messages())
            self._sending.start()
        return self._sending is not None

    def _top_up(self) -> None:
        now = self.clock()
        earned = (now - self._topped_up_at) / self.receiver.seconds_apart
        self._allowance = min(self._allowance + earned, self.receiver.burst)
        self._topped_up_at = now

    def _messages(self) -> list[Message]:
        waiting = self.outbox.waiting(self.receiver.key, self.receiver.largest_digest)
        return [[item] for item in waiting] if len(waiting) <= self._allowance else [waiting]

    def _settle(self, sending: _Sending) -> None:
        self._allowance -= sending.n_sent
        title = self.receiver.title
        if sending.failure:
            doubled = max(2 * self._retry_seconds, FIRST_RETRY_SECONDS)
            self._retry_seconds = min(doubled, LONGEST_RETRY_SECONDS)
            self._retry_at = self.clock() + self._retry_seconds
            waiting = counted(self.outbox.n_waiting(self.receiver.key), "event")
            message = f"Cannot notify {title}: {sending.failure}. It is owed {waiting}."
            self.notices.warn(_FAILURES, message)
        elif self._retry_seconds:
            self._retry_seconds = 0.0
            self.notices.show(f"Notifications reach {title} again.")
