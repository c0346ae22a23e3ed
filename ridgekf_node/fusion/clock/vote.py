"""Chooses the clock to follow, so that whoever speaks first cannot impose a wrong one."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from ridgekf_node.fusion.clock.arrival import Arrival
from ridgekf_node.limits import MAX_HELD_MESSAGES
from ridgekf_node.messages import NANOSECONDS
from ridgekf_node.sensors.source import Source

LONGEST_WAIT = NANOSECONDS
VOTES_PER_SOURCE = 3
# Stamps this close, against their receive times, are on one clock.
SAME_CLOCK = 10 * NANOSECONDS


class Choice(NamedTuple):
    """A clock: its lead over the receive clock, and the sources that are on it."""

    skew: int
    sources: set[Source]


class ClockVote:
    """The first messages. They wait only if the receive clock cannot vouch for the very first."""

    def __init__(self, sources: Sequence[Source]) -> None:
        self.arrivals: list[Arrival] = []
        self._sources = sources
        self._heard: defaultdict[Source, list[Arrival]] = defaultdict(list)

    def holds(self, arrival: Arrival) -> bool:
        """Keep the arrival and return True, unless there is nothing to choose or to choose by."""
        if not self.arrivals:
            is_vouched_for = arrival.message.stamp and abs(arrival.skew) <= SAME_CLOCK
            has_stamps = any(origin.has_header for origin in self._sources if origin.is_sensor)
            if is_vouched_for or not (has_stamps and arrival.received):
                return False
        self.arrivals.append(arrival)
        self._heard[arrival.origin].append(arrival)
        return True

    def is_over(self, now: int) -> bool:
        """Say whether every sensor has had its say, or has had the time for it."""
        if not self.arrivals:
            return False
        voters = (origin for origin in self._sources if origin.is_sensor and origin.enabled)
        own = self._heard[self.arrivals[-1].origin][1:]
        return (
            all(len(self._heard[origin]) >= VOTES_PER_SOURCE for origin in voters)
            or abs(now - self.arrivals[0].received) >= LONGEST_WAIT
            # The receive clock may stand still.
            or (len(own) > VOTES_PER_SOURCE and own[-1].stamp - own[0].stamp >= LONGEST_WAIT)
            or len(self.arrivals) >= MAX_HELD_MESSAGES
        )

    def close(self) -> tuple[list[Arrival], Choice | None]:
        """Return the arrivals, and the clock of most sensors unless it is the first arrival's."""
        votes = [
            a for own in self._heard.values() for a in own[:VOTES_PER_SOURCE] if a.message.stamp
        ]

        def agreeing(vote: Arrival) -> list[Arrival]:
            return [other for other in votes if abs(other.skew - vote.skew) <= SAME_CLOCK]

        def rank(vote: Arrival) -> tuple[int, bool, int]:
            sources = {other.origin for other in agreeing(vote)}
            return len(sources), abs(vote.skew) <= SAME_CLOCK, len(agreeing(vote))

        arrivals, self.arrivals = self.arrivals, []
        self._heard.clear()
        best = max(votes, key=rank, default=None)
        if best is None or arrivals[0] in agreeing(best):
            return arrivals, None
        return arrivals, Choice(best.skew, {other.origin for other in agreeing(best)})
