"""What the storage formats have in common."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import chain
from operator import itemgetter
from typing import NamedTuple, Protocol

Record = tuple[str, int, bytes]
"""Topic, receive time in ns, and payload."""

Wanted = Mapping[int, str]
"""The topic of each channel id that is to be read."""

Warn = Callable[[str], None]

BLOCK_BYTES = 1 << 20  # for formats that do not group their messages themselves

_receive_time = itemgetter(1)


class DamageError(Exception):
    """A file, or a piece of one, cannot be read. The message says why."""


class Channel(NamedTuple):
    """A topic as one file describes it."""

    topic: str
    type_name: str
    encoding: str
    definition: str


class Part(Protocol):
    """One file of a bag."""

    channels: dict[int, Channel]
    counts: Mapping[int, int]

    def records(self, wanted: Wanted) -> Iterator[Record]:
        """Return the wanted channels' messages, by receive time."""


class Block(NamedTuple):
    """A stretch of a file that is read at once."""

    earliest: int
    offset: int
    size: int
    compression: str = ""
    checksum: int = 0


def in_time_order(
    blocks: Iterable[Block], load: Callable[[Block], list[Record]]
) -> Iterator[Record]:
    """Merge blocks by receive time, holding only those that overlap. Ties keep their order."""

    def batches() -> Iterator[list[Record]]:
        pending: list[Record] = []
        for block in sorted(blocks):
            ready = bisect_left(pending, block.earliest, key=_receive_time)
            yield pending[:ready]
            del pending[:ready]
            pending += load(block)
            pending.sort(key=_receive_time)
        yield pending

    return chain.from_iterable(batches())


def cut_short(offset: int) -> str:
    """Return the warning for a file that ends without its closing records."""
    return f"is cut short or damaged near byte {offset}; the messages before that are read"
