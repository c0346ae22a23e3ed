"""Keeps messages in stamp order with the belief after each, so that a late one can rewind."""

from __future__ import annotations

from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Any, NamedTuple

from ridgekf_node.sensors import source
from ridgekf_node.sensors.source import Outcome, Source


class Entry(NamedTuple):
    """A measurement. The first three fields order entries, whatever their order of arrival."""

    stamp: int
    source_index: int
    values: bytes
    origin: Source
    setup: Any  # what the source's `prepare` returned


# Told of each entry, its outcome and the belief after it, once no rewind can change them.
Observer = Callable[[Entry, Outcome, Any], None]
# The same in batches. The beliefs are the one before the first entry, and the one after each.
BatchObserver = Callable[[Sequence[Entry], Sequence[Outcome], Sequence[Any]], None]

FOREVER = 2**100
_TRIM_BATCH = 128
_source_index = attrgetter("source_index")


class Timeline:
    """Entries are fused only when a belief is asked for, so many late ones cost one rewind."""

    def __init__(
        self, belief: Any, begin: Callable[[Any, int], Any], history: int, capacity: int
    ) -> None:
        self.observers: list[Observer] = []
        self.batch_observers: list[BatchObserver] = []
        self._begin = begin
        self._history = history
        self._capacity = capacity
        self._entries: list[Entry] = []
        self._beliefs: list[Any] = []  # these two cover the entries that are fused so far
        self._outcomes: list[Outcome] = []
        self._final: Counter[tuple[int, Outcome]] = Counter()
        self._base = belief
        self._floor = self._newest = -FOREVER
        self._trim_at = _TRIM_BATCH

    def insert(self, entry: Entry) -> Outcome | None:
        """Add an entry, or return the reason why not."""
        entries, stamp = self._entries, entry.stamp
        if stamp > self._newest:
            self._newest = stamp
            entries.append(entry)
        elif stamp < self._floor:
            return source.TOO_OLD
        else:
            key = entry[:3]
            at = bisect_left(entries, key)
            while at < len(entries) and entries[at][:3] == key:
                if entry.origin.is_same_origin(entry.setup, entries[at].setup):
                    return source.DUPLICATE
                at += 1
            entries.insert(at, entry)
            del self._beliefs[at:], self._outcomes[at:]
        if len(entries) > self._trim_at:
            self.settle()
        return None

    def belief_at(self, stamp: int = FOREVER) -> Any:
        """Return the belief after every entry up to a stamp."""
        entries, beliefs = self._entries, self._beliefs
        count = bisect_left(entries, (stamp + 1,)) if self._newest > stamp else len(entries)
        fused = len(beliefs)
        if count <= fused:
            return beliefs[count - 1] if count else self._base
        belief = beliefs[-1] if fused else self._begin(self._base, entries[0].stamp)
        for entry in entries[fused:count]:
            belief, outcome = entry.origin.fuse(belief, entry.stamp, entry.setup, entry.values)
            beliefs.append(belief)
            self._outcomes.append(outcome)
        return belief

    def restart(self, belief: Any, keep_time: bool) -> None:
        """Make all entries final and go on from another belief, on this clock or on a new one."""
        self._finalise(len(self._entries))
        self._base = belief
        if not keep_time:
            self._floor = self._newest = -FOREVER

    def settle(self) -> None:
        """Make the entries final that are older than the history."""
        entries = self._entries
        expired = bisect_left(entries, (self._newest - self._history,))
        self._finalise(max(expired, len(entries) - self._capacity))
        self._trim_at = len(entries) + _TRIM_BATCH

    def outcomes(self) -> Counter[tuple[int, Outcome]]:
        """Fuse all that waits, and return the count of each source index and outcome."""
        self.belief_at()
        indices = (entry.source_index for entry in self._entries)
        return self._final + Counter(zip(indices, self._outcomes, strict=True))

    def _finalise(self, count: int) -> None:
        if not count:
            return
        self.belief_at(self._entries[count - 1].stamp)
        before, self._base = self._base, self._beliefs[count - 1]
        entries, outcomes = self._entries[:count], self._outcomes[:count]
        self._floor = entries[-1].stamp
        self._final.update(zip(map(_source_index, entries), outcomes, strict=True))
        for batch_observer in self.batch_observers:
            batch_observer(entries, outcomes, [before, *self._beliefs[:count]])
        for observer in self.observers:
            for entry, outcome, belief in zip(entries, outcomes, self._beliefs, strict=False):
                observer(entry, outcome, belief)
        del self._entries[:count], self._beliefs[:count], self._outcomes[:count]
