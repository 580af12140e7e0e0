"""The feed for an MQTT topic.

With saved state, a message is acknowledged only once a checkpoint holds it. A crash between the
two makes the broker send it again, so the checkpoint also lists the latest messages.
"""

import queue
import secrets
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

from tegstream.common.errors import DataError
from tegstream.common.notices import Notices
from tegstream.live.sources.broker import Message, Subscription
from tegstream.live.sources.feed import LiveInput, State
from tegstream.live.sources.payloads import Payloads
from tegstream.live.sources.source import POLL_SECONDS
from tegstream.series.readings import Readings

RETAINED, OTHERS = "retained messages", "other messages"
_AT_ONCE = 5000  # messages
_MOST_LISTED = 30_000  # messages; under half of the packet ids, which come round again
_SURE_SECONDS = 90.0  # on a connection that lasts this long, acknowledgements have arrived
_QUIET_SECONDS = 2.0  # without --follow, the broker has no more after this
_CONNECT_SECONDS = 10.0  # without --follow


class MqttFeed(LiveInput):
    holds_input = True  # what came at QoS 0 is not sent again

    def __init__(
        self,
        subscription: Subscription,
        payloads: Payloads,
        notices: Notices,
        *,
        resumable: bool,
        follow: bool,
    ) -> None:
        self.subscription, self.payloads, self.notices = subscription, payloads, notices
        self._client_id = f"tegstream{secrets.token_hex(7)}" if resumable else None
        self._follow = follow
        self._topics: list[str] = []  # which the broker may hold for this client
        self._taken: dict[int, int] = {}  # a checksum by packet id, oldest first
        self._n_taken_lately = 0
        self._shortened_at = 0.0
        self._unacknowledged: list[Message] = []
        self._n_retained = 0
        self._started = False
        self._heard_at = time.monotonic()

    def read(self) -> Iterator[Readings]:
        subscription = self.subscription
        if not self._started:  # only now is the client's id in a checkpoint
            subscription.start(self._client_id, former_topics=self._topics)
            self._started, self._heard_at = True, time.monotonic()
        subscription.stirred.clear()
        self._hear_news()
        messages = self._gather()
        self.idle = not messages
        if messages:
            self._heard_at = time.monotonic()
        elif not self._follow:
            self.ended = self._is_drained()
        connected_for = time.monotonic() - (subscription.subscribed_at or time.monotonic())
        self.expects_more = connected_for < _QUIET_SECONDS  # the broker's backlog
        yield from self.payloads.readings([one for one in messages if self._is_new(one)])
        # A broker sends only so many messages before it wants to hear of them.
        self.awaits_checkpoint = bool(self._unacknowledged)

    def wait(self) -> None:
        self.subscription.stirred.wait(POLL_SECONDS)

    def state(self) -> State:
        mqtt = {
            "client_id": self._client_id,
            "topics": self._topics,
            "taken": list(self._taken.items()),
            "payloads": self.payloads.state(),
        }
        return {"mqtt": mqtt}

    def restore(self, saved: Callable[[str], Any], *, same_options: bool) -> None:
        if mqtt := saved("mqtt"):
            self._client_id, self._topics = mqtt["client_id"], mqtt["topics"]
            self._taken = dict(mqtt["taken"])
            self.payloads.restore(mqtt["payloads"], same_options=same_options)

    def saved(self) -> None:
        for message in self._unacknowledged:
            self.subscription.acknowledge(message)
        self._shorten_list()
        self._unacknowledged, self.awaits_checkpoint = [], False

    def set_aside(self) -> dict[str, int]:
        return {RETAINED: self._n_retained, OTHERS: self.payloads.n_others}

    def close(self) -> None:
        self.subscription.close()

    def _shorten_list(self) -> None:
        """A message stays listed for as long as the broker might send it again."""
        now, subscription = time.monotonic(), self.subscription
        since = max(subscription.subscribed_at or now, self._shortened_at)
        n_kept = _MOST_LISTED
        if not subscription.trouble and now - since > _SURE_SECONDS:
            n_kept = min(self._n_taken_lately, _MOST_LISTED)
            self._n_taken_lately, self._shortened_at = 0, now
        for packet_id in list(islice(self._taken, max(len(self._taken) - n_kept, 0))):
            del self._taken[packet_id]

    def _hear_news(self) -> None:
        subscription = self.subscription
        if subscription.refusal:
            raise DataError(subscription.refusal)
        while not subscription.news.empty():
            self.notices.warn("notices about the broker", subscription.news.get())
        self.trouble = subscription.trouble and f"{subscription.address}: {subscription.trouble}"
        if subscription.subscribed_at:
            self._topics = [subscription.address.topic]

    def _gather(self) -> list[Message]:
        messages: list[Message] = []
        deadline = time.monotonic() + POLL_SECONDS
        with suppress(queue.Empty):
            while len(messages) < _AT_ONCE and time.monotonic() < deadline:
                messages.append(self.subscription.messages.get(timeout=0.003))
        return messages

    def _is_drained(self) -> bool:
        quiet_for = time.monotonic() - max(self._heard_at, self.subscription.subscribed_at or 0)
        if self.trouble and quiet_for > _CONNECT_SECONDS:
            raise DataError(f"{self.trouble}. Mend that, or leave out --no-follow to wait.")
        return not self.trouble and quiet_for > _QUIET_SECONDS

    def _is_new(self, message: Message) -> bool:
        if self._client_id and message.packet_id:
            self._unacknowledged.append(message)
            checksum = zlib.crc32(message.topic.encode() + b"\0" + message.payload)
            before = self._taken.pop(message.packet_id, None)
            self._taken[message.packet_id] = checksum
            self._n_taken_lately += 1
            if message.maybe_repeat and before == checksum:
                return False
        self._n_retained += message.retained
        return not message.retained
