"""Lets messages wait in their queues while no estimate can be due.

Waking for a message costs several times as much as fusing it, so the node wakes for estimates.
"""

from __future__ import annotations

from ridgekf_node.fusion.engine import Engine
from ridgekf_node.fusion.ledger import OWN_CLOCK
from ridgekf_node.messages import NANOSECONDS

LONGEST_NAP = 30_000_000  # ns
HIGHEST_RATE = 4000  # Hz, at which no queue may fill during a nap
FEWEST_MESSAGES = 2  # that a nap must be expected to gather
LAG_DRIFT = 20_000  # ns for each estimate, by which the shortest lag is forgotten


class Naps:
    """Says how long the node may sleep. All times are nanoseconds."""

    def __init__(self, engine: Engine, depths: list[int]) -> None:
        self._engine = engine
        self._period = round(NANOSECONDS / engine.config.frequency)
        self._longest = min(LONGEST_NAP, min(depths, default=0) * NANOSECONDS // HIGHEST_RATE)
        self._shortest = LONGEST_NAP + 1
        self._counted = 0, 0  # messages, and when
        self._lag: int | None = None  # the shortest lately, from a stamp to its arrival
        self._due = 0  # when the message that brings out the next estimate can come, at the soonest

    def review(self, steady: int) -> None:
        """Follow the rate of messages. Call it a few times a second."""
        ledgers = self._engine.ledgers
        count, (before, then) = sum(ledger.received for ledger in ledgers), self._counted
        self._counted = count, steady
        # Such a message is stamped by its arrival, which must then be seen.
        is_timed = any(
            ledger.received and (not ledger.last_stamp or ledger.notes[OWN_CLOCK])
            for ledger in ledgers
        )
        if is_timed or count <= before:
            self._shortest = LONGEST_NAP + 1
        else:
            self._shortest = FEWEST_MESSAGES * (steady - then) // (count - before)

    def note_estimate(self, stamp: int) -> None:
        """Plan for the estimate after this one."""
        clock = self._engine.clock
        lag = clock.newest_received - clock.newest
        if self._lag is not None and lag - self._lag < NANOSECONDS:  # else a clock has jumped
            lag = min(lag, self._lag + LAG_DRIFT)
        self._lag, self._due = lag, stamp + self._period + lag

    def length(self, now: int, until_tick: int) -> int:
        """Return the time to sleep for, or 0 where the node should wait for a message."""
        nap = min(self._due - now, until_tick, self._longest)
        return nap if nap >= self._shortest and self._due - now <= 2 * self._period else 0
