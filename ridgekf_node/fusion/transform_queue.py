"""Messages that wait for their transforms, as in tf2's message filter."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence

from ridgekf_node.fusion.clock import Arrival
from ridgekf_node.fusion.ledger import Ledger
from ridgekf_node.limits import MAX_HELD_MESSAGES
from ridgekf_node.sensors import source


class TransformQueue:
    """Counts the messages that it gives up on."""

    def __init__(self, ledgers: Sequence[Ledger]) -> None:
        self._ledgers = ledgers
        self.waiting: deque[Arrival] = deque()

    def add(self, arrival: Arrival, expired: int) -> None:
        """Keep a message, and give up on all that were received by the time `expired`."""
        waiting = self.waiting
        if arrival.received <= expired:
            self._drop(arrival)
            return
        waiting.append(arrival)
        while len(waiting) > MAX_HELD_MESSAGES or waiting[0].received <= expired:
            self._drop(waiting.popleft())

    def take_all(self) -> deque[Arrival]:
        """Return the messages, to be tried again."""
        waiting, self.waiting = self.waiting, deque()
        return waiting

    def flush(self) -> None:
        """Give up on every message."""
        for arrival in self.take_all():
            self._drop(arrival)

    def _drop(self, arrival: Arrival) -> None:
        self._ledgers[arrival.origin.index].dropped[source.NO_TRANSFORM] += 1
