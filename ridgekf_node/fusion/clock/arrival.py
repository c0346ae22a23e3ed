"""What the clock hands to the next stage."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from ridgekf_node.messages import Message
from ridgekf_node.sensors.source import Source


class Arrival(NamedTuple):
    """A message, and its times in nanoseconds."""

    origin: Source
    message: Message
    stamp: int  # on the filter's clock
    received: int

    @property
    def skew(self) -> int:
        """How far the stamp is ahead of the receive time."""
        return self.stamp - self.received


class Deliver(Protocol):
    """The next stage. It takes an Arrival's fields, so that a message on time builds none."""

    def __call__(self, origin: Source, message: Message, stamp: int, received: int) -> None:
        """Take one message."""
