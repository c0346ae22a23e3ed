"""Recognises a message that has come before: the mark of a looped bag."""

from __future__ import annotations

from typing import NamedTuple

from ridgekf_node.messages import NANOSECONDS, Message

FIRST_MESSAGES = 8
MOST_SAMPLES = 1024
SHORTEST_LOOP = NANOSECONDS  # a message that comes again sooner is a duplicate


class _Sample(NamedTuple):
    digest: int
    received: int
    has_changed: bool  # since the sample before


class Repeats:
    """A sample of one sensor's messages: its first, and then ever fewer."""

    def __init__(self) -> None:
        self.before_step = 0  # the last stamp ahead of the latest step of the clock
        self.watched_until = 0  # after a step back, the stamps up to this one may yet repeat
        self._samples: dict[int, _Sample] = {}  # by stamp
        self._last_digest: int | None = None

    def watch(self) -> None:
        """Look out for repeats until the stamps are back where they were."""
        self.watched_until = max(self.watched_until, self.before_step)

    def note(self, message: Message, received: int) -> None:
        """Keep a message as a sample."""
        digest = hash(message.values)
        has_changed, self._last_digest = self._last_digest not in (None, digest), digest
        self._samples.setdefault(message.stamp, _Sample(digest, received, has_changed))
        if len(self._samples) > MOST_SAMPLES:
            kept = [*self._samples.items()]
            self._samples = dict(kept[:FIRST_MESSAGES] + kept[FIRST_MESSAGES::2])

    def knows(self, message: Message, received: int, may_be_constant: bool) -> bool:
        """Say whether it is a repeat. Constant values prove one only at the very beginning."""
        sample = self._samples.get(message.stamp)
        if sample is None or sample.digest != hash(message.values):
            return False
        is_first = may_be_constant and message.stamp in [*self._samples][:FIRST_MESSAGES]
        return (sample.has_changed or is_first) and abs(received - sample.received) >= SHORTEST_LOOP
