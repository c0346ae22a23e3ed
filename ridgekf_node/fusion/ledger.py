"""Accounts for every message: received = fused + dropped + queued."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field

from ridgekf_node.sensors import source
from ridgekf_node.sensors.source import Outcome

# The clock's notes on messages that are used all the same.
BACKWARD_STAMP = "backward_stamp"  # not among the counts, which the order of arrival leaves alone
CLOCK_STEP = "clock_step"
LATCHED = "latched"
OWN_CLOCK = "own_clock"
REPEATED_STAMP = "repeated_stamp"
ZERO_STAMP = "zero_stamp"


@dataclass(slots=True)
class Ledger:
    """What is known of one source's messages on arrival. The timeline knows the rest."""

    received: int = 0
    first_received: int = 0
    last_received: int = 0
    longest_silence: int = 0
    last_stamp: int = 0
    backward: int = 0  # stamps that are earlier than the one before
    clock_fault: str = ""  # what its own clock was last found to do, in words
    stamp_error: int = 0  # of the last stamp that was refused, against the clock
    dropped: Counter[str] = field(default_factory=Counter)
    notes: Counter[str] = field(default_factory=Counter)

    @property
    def period(self) -> float | None:
        """The mean time between its messages, less one outage, or None before the second."""
        span, gaps = self.last_received - self.first_received, self.received - 1
        if gaps >= 4:
            return (span - self.longest_silence) / (gaps - 1)
        return span / gaps if gaps > 0 else None


@dataclass(frozen=True)
class Counts:
    """What became of one source's messages."""

    received: int
    fused: int
    queued: int
    dropped: dict[str, int]  # by reason
    notes: dict[str, int]  # on messages that were used all the same


def counts_of(
    index: int, ledger: Ledger, outcomes: Counter[tuple[int, Outcome]], queued: int
) -> Counts:
    """Join a source's ledger with its outcomes on the timeline."""
    verdicts, notes = Counter(ledger.dropped), Counter(ledger.notes)
    notes[REPEATED_STAMP] -= verdicts[source.DUPLICATE]
    for (owner, outcome), count in outcomes.items():
        if owner == index:
            verdict, *remarks = outcome.split()
            verdicts[verdict] += count
            notes.update(dict.fromkeys(remarks, count))
    fused = verdicts.pop(source.FUSED, 0)
    return Counts(
        ledger.received,
        fused,
        queued,
        dict(sorted(verdicts.items())),
        dict(sorted((+notes).items())),
    )
