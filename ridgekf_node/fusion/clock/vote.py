"""Chooses the clock to follow, so that whoever speaks first cannot impose a wrong one."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from ridgekf_node.fusion.clock.arrival import Arrival
from ridgekf_node.fusion.clock.timebase import SHORTEST_LEAD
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
            is_vouched_for = arrival.message.stamp and _agrees(arrival, 0)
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
        if len(self.arrivals) == 1 < len(self._sources) and self.arrivals[0].origin.is_localiser:
            return False  # a latched pose says nothing of the time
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
        """Return the arrivals, and the clock to follow unless it is the first arrival's.

        That is the receive clock if a sensor is on it, and else the clock of most sensors.
        """
        votes = [
            a for own in self._heard.values() for a in own[:VOTES_PER_SOURCE] if a.message.stamp
        ]

        votes = [a for a in votes if not self._may_be_latched(a)] or votes

        def agreeing(vote: Arrival) -> list[Arrival]:
            return [other for other in votes if abs(other.skew - vote.skew) <= SAME_CLOCK]

        def rank(vote: Arrival) -> tuple[bool, int, int, bool]:
            sources = {other.origin for other in agreeing(vote)}
            is_on_receive_clock, is_past = abs(vote.skew) <= SAME_CLOCK, vote.skew <= SHORTEST_LEAD
            return is_on_receive_clock, len(sources), len(agreeing(vote)), is_past

        arrivals, self.arrivals = self.arrivals, []
        self._heard.clear()
        best = max(votes, key=rank, default=None)
        if best is None or (arrivals[0].message.stamp and _agrees(arrivals[0], best.skew)):
            return arrivals, None
        on_time = (other for other in agreeing(best) if other.skew - best.skew <= SHORTEST_LEAD)
        return arrivals, Choice(best.skew, {other.origin for other in on_time})

    def _may_be_latched(self, arrival: Arrival) -> bool:
        return arrival.origin.is_localiser and arrival is self._heard[arrival.origin][0]


def _agrees(first: Arrival, skew: int) -> bool:
    """Say whether the first message is on the clock that has this skew, and is not an old pose."""
    oldest = LONGEST_WAIT if first.origin.is_localiser else SAME_CLOCK
    return -oldest <= first.skew - skew <= SHORTEST_LEAD
