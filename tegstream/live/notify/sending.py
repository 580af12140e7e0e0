"""One try at a receiver, on a thread of its own."""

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
        try:
            self.receiver.send([event for _, event in message])
        except Undelivered as error:
            return error
        except Exception as error:  # a traceback could show the URL
            return Undelivered(f"sending failed with {type(error).__name__}")
        return None


class PassingOver(Sending):
    """Goes on past messages that are refused, to the first that is taken.

    A message is given up only if it is refused both before and after that one, so a receiver that
    refuses everything loses nothing.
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
