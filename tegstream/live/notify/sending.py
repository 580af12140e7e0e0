"""Sends messages to one receiver on a thread of its own, so that the live loop never waits.

The thread touches neither the outbox nor the state. It leaves what happened in its attributes,
which the notifier reads.
"""

import threading

from tegstream.output.letters import EventRecord
from tegstream.output.receivers import Receiver, Undelivered

Message = list[tuple[int, EventRecord]]  # its events, with their numbers in the outbox


class Sending(threading.Thread):
    """Sends some messages in turn, and stops at the first that fails."""

    def __init__(self, receiver: Receiver, messages: list[Message]) -> None:
        super().__init__(daemon=True)
        self.receiver = receiver
        self.messages = messages
        self.n_done = 0  # taken, or refused for good
        self.refused: list[EventRecord] = []
        self.failure: Undelivered | None = None

    def run(self) -> None:
        for message in self.messages:
            self.failure = self.attempt(message)
            if self.failure:
                return
            self.n_done += 1

    def attempt(self, message: Message) -> Undelivered | None:
        """Send one message. Return why that failed, or None if the receiver took it."""
        try:
            self.receiver.send([event for _, event in message])
        except Undelivered as error:
            return error
        except Exception as error:  # a traceback could show the URL
            return Undelivered(f"sending failed with {type(error).__name__}")
        return None


class PassingOver(Sending):
    """Finds out whether a receiver refuses particular messages, or all of them.

    It tries the messages in turn until one is taken, and then tries the earlier ones again. Only
    those that are refused both times are given up. So a receiver that refuses everything loses
    nothing.
    """

    def run(self) -> None:
        for place, message in enumerate(self.messages):
            self.failure = self.attempt(message)
            if not self.failure:
                self._try_again(place)
                return
            if self.failure.cause == "receiver":
                return

    def _try_again(self, n_refused: int) -> None:
        refused = []
        for message in self.messages[:n_refused]:
            if failure := self.attempt(message):
                if failure.cause == "receiver":
                    self.failure = failure
                    return
                refused += [event for _, event in message]
        self.refused = refused
        self.n_done = n_refused + 1
