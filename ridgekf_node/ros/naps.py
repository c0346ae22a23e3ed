"""Lets messages wait in their queues until the one that brings out an estimate should be there.

Waking for a message costs several times as much as fusing it, so the node wakes for estimates.
"""

from __future__ import annotations

from ridgekf_node.fusion.engine import Engine
from ridgekf_node.fusion.ledger import OWN_CLOCK
from ridgekf_node.messages import NANOSECONDS

LONGEST_NAP = 30_000_000  # ns
LONGEST_OVERSTAY = 5_000_000  # past an estimate's stamp, for a message that is only expected
HIGHEST_RATE = 4000  # Hz, at which no queue may fill during a nap
FEWEST_MESSAGES = 2  # that a nap must be expected to gather
# A nap hides when a message came. So each is shorter than the last, until one is too short.
SHORTENING, LENGTHENING = 20_000, 300_000


class Naps:
    """Says how long the node may sleep. All times are nanoseconds."""

    def __init__(self, engine: Engine, depths: list[int]) -> None:
        self._engine = engine
        self._period = round(NANOSECONDS / engine.config.frequency)
        self._longest = min(LONGEST_NAP, min(depths, default=0) * NANOSECONDS // HIGHEST_RATE)
        self._shortest = LONGEST_NAP + 1
        self._reviewed = 0
        self._seen = [(0, 0)] * len(engine.ledgers)  # each source's count and last stamp, by then
        self._steps: list[tuple[int, int]] = []  # a source's index, and the step of its stamps
        self._lag: int | None = None  # from a stamp to its arrival
        self._end = 0  # of the next nap

    def review(self, steady: int) -> None:
        """Follow the rates of the messages. Call it a few times a second."""
        ledgers, before = self._engine.ledgers, self._seen
        self._seen = [(ledger.received, ledger.last_stamp) for ledger in ledgers]
        news = [(a - c, b - d) for (a, b), (c, d) in zip(self._seen, before, strict=True)]
        self._steps = [
            (i, span // count) for i, (count, span) in enumerate(news) if 0 < count < span
        ]
        count = sum(count for count, _ in news)
        # Such a message is stamped by its arrival, which must then be seen.
        is_timed = any(
            ledger.received and (not ledger.last_stamp or ledger.notes[OWN_CLOCK])
            for ledger in ledgers
        )
        if is_timed or count <= 0:
            self._shortest = LONGEST_NAP + 1
        else:
            self._shortest = FEWEST_MESSAGES * (steady - self._reviewed) // count
        self._reviewed = steady

    def plan(self, stamp: int, has_waited: bool) -> None:
        """Plan for the estimate after this one, which has come out after a wait or after a nap."""
        engine = self._engine
        lag = engine.clock.newest_received - engine.clock.newest
        if self._lag is not None and lag - self._lag < NANOSECONDS:  # else a clock has jumped
            lag = min(lag + LENGTHENING, self._lag + (LENGTHENING if has_waited else -SHORTENING))
        due, overstay = stamp + self._period, LONGEST_OVERSTAY
        for index, step in self._steps:
            last = engine.ledgers[index].last_stamp + engine.sources[index].time_offset
            overstay = min(overstay, (last - due) % step)
        self._lag, self._end = lag, due + overstay + lag

    def length(self, now: int, until_tick: int) -> int:
        """Return the time to sleep for, or 0 where the node should wait for a message."""
        nap = min(self._end - now, until_tick, self._longest)
        is_soon = self._end - now <= self._period + LONGEST_NAP
        return nap if nap >= self._shortest and is_soon else 0
